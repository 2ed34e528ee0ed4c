"""Nipype interfaces for the stages of an analysis. The commands' own graphs are made of them.

`ExtractVoxels` gives each run's series, and `PairRegions` gathers everyone's into a region pair. `FitEdges`
fits the model to its edges, `PartitionRegions` searches them with the observed labels, `Permute` repeats that
search with permuted ones, and `Infer` compares the two. docs/python.md has a whole workflow.
"""

import lazy_loader

# The names in __init__.pyi load on first use, so that the participant level's workers do without numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
