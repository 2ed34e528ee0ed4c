"""Nipype interfaces for the stages of an analysis. The commands' own graphs are made of them.

`ExtractVoxels` gives each run's series, and `PairRegions` gathers everyone's into a region pair. `FitEdges`
fits the model to its edges, `PartitionRegions` searches them with the observed labels, `Permute` repeats that
search with permuted ones, and `Infer` compares the two. docs/nipype.md has a whole workflow.
"""

from typing import TYPE_CHECKING

from sccn_bids._utils.lazy import lazy_names

if TYPE_CHECKING:
    from sccn_bids.interfaces.extraction import ExtractVoxels
    from sccn_bids.interfaces.pairing import PairRegions
    from sccn_bids.interfaces.statistics import FitEdges, Infer, PartitionRegions, Permute

__all__ = ["ExtractVoxels", "FitEdges", "Infer", "PairRegions", "PartitionRegions", "Permute"]

# Loaded on first use, so that the participant level's workers do without numba and its memory.
_HOMES = dict.fromkeys(__all__, "statistics") | {"ExtractVoxels": "extraction", "PairRegions": "pairing"}
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
