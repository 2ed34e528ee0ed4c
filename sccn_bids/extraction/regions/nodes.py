from sccn_bids.extraction.regions.cohort_regions import NodeRegion as NodeRegion  # noqa  # MOVED
from sccn_bids.extraction.regions.cohort_regions import Nodes as Nodes  # noqa  # MOVED
from sccn_bids.extraction.regions.cohort_regions import filled_by as filled_by  # noqa  # MOVED
from sccn_bids.extraction.regions.cohort_regions import has_image as has_image  # noqa  # MOVED
from sccn_bids.extraction.regions.cohort_regions import unit_of as unit_of  # noqa  # MOVED
