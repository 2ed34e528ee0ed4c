from sccn_bids.study.design.relatives import UNRELATED as UNRELATED  # noqa  # MOVED
from sccn_bids.study.design.relatives import FAMILY_NAMES as FAMILY_NAMES  # noqa  # MOVED
