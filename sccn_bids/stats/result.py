from sccn_bids.stats.findings import ContrastResult as ContrastResult  # MOVED
from sccn_bids.stats.findings import Finding as Finding  # MOVED
from sccn_bids.stats.findings import HeldOut as HeldOut  # MOVED
from sccn_bids.stats.findings import Inference as Inference  # MOVED
from sccn_bids.stats.findings import MeanTest as MeanTest  # MOVED
from sccn_bids.stats.findings import Partition as Partition  # MOVED
