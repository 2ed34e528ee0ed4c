from sccn_bids.report.text.methods.data import origin as origin  # noqa  # MOVED
from sccn_bids.report.text.methods.data import participants as participants  # noqa  # MOVED
