from sccn_bids.extraction.regions.pairs import check_apart as check_apart  # noqa  # MOVED
from sccn_bids.extraction.regions.placing import as_mask as as_mask  # noqa  # MOVED
from sccn_bids.extraction.regions.placing import check_touching as check_touching  # noqa  # MOVED
