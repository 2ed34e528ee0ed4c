"""A reader for each kind of input: it names the runs, and knows the files that belong to each."""
