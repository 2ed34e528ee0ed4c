"""A reader for each kind of input: it names the runs, and knows the files that belong to each.

A new reader needs two subclasses, as `fmriprep.py` shows:

| Of        | It must provide                                                    |
| --------- | ------------------------------------------------------------------ |
| `Run`     | `HOW_TO_GIVE_TR`, `stem`, `tables` and `load_confounds`            |
| `Dataset` | `KIND`, `default_strategy`, `runs_of`, `run_at` and `_candidates`  |

The output of a pipeline is found without a flag. Its reader is a `PipelineOutput`, which adds `FOLDERS` and
`is_there` to that list, and has a place in `find.PIPELINES`.
"""
