"""Find the sub-areas of two brain regions whose connectivity follows a diagnosis or a score."""

from typing import TYPE_CHECKING

from sccn_bids._utils.lazy import lazy_names
from sccn_bids._version import __version__

if TYPE_CHECKING:
    from sccn_bids.api import analyze, analyze_pairs
    from sccn_bids.from_images.analysis import analyze_images
    from sccn_bids.stats.connectivity import Difference, Slope, TimeSeries
    from sccn_bids.stats.job import RegionPair
    from sccn_bids.stats.result import Finding
    from sccn_bids.store.result import Result
    from sccn_bids.store.stages import load_result

__all__ = [
    "Difference",
    "Finding",
    "RegionPair",
    "Result",
    "Slope",
    "TimeSeries",
    "__version__",
    "analyze",
    "analyze_images",
    "analyze_pairs",
    "load_result",
]

# Loaded on first use, so that `sccn-bids --help` does not wait for NumPy and numba.
_HOMES = {
    "Difference": "stats.connectivity",
    "Finding": "stats.result",
    "RegionPair": "stats.job",
    "Result": "store.result",
    "Slope": "stats.connectivity",
    "TimeSeries": "stats.connectivity",
    "analyze": "api",
    "analyze_images": "from_images.analysis",
    "analyze_pairs": "api",
    "load_result": "store.stages",
}
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
