from sccn_bids.results.maps import write_maps as write_maps  # MOVED
from sccn_bids.results.maps import write_masks as write_masks  # MOVED
