"""From a run's image to its stored series.

`plan` decides which runs to extract, and `reuse` what need not or must not be done again. `extract` takes one
run all the way: it opens the image (`bold`), reads the regions' nodes (`sampling`), denoises their series and
writes them (`stored`). `earlier_formats` knows what earlier releases wrote differently.
"""
