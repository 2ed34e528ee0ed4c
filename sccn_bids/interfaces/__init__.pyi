from .extraction import ExtractVoxels as ExtractVoxels
from .pairing import PairRegions as PairRegions
from .statistics import FitEdges as FitEdges
from .statistics import Infer as Infer
from .statistics import PartitionRegions as PartitionRegions
from .statistics import Permute as Permute
