from sccn_bids.extraction.regions.cohort_regions import CohortRegion as CohortRegion  # noqa  # MOVED
from sccn_bids.extraction.regions.cohort_regions import rest_of_brain as rest_of_brain  # noqa  # MOVED
from sccn_bids.extraction.regions.region import BRAIN as BRAIN  # noqa  # MOVED
from sccn_bids.extraction.regions.region import EXTRACT_AGAIN as EXTRACT_AGAIN  # noqa  # MOVED
from sccn_bids.extraction.regions.region import Region as Region  # noqa  # MOVED
from sccn_bids.extraction.regions.region import check_version as check_version  # noqa  # MOVED
from sccn_bids.extraction.regions.region import is_whole_brain as is_whole_brain  # noqa  # MOVED
from sccn_bids.extraction.regions.region import surface_path as surface_path  # noqa  # MOVED
