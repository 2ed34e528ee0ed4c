from sccn_bids.report.directions import RELATIVE_MEANS as RELATIVE_MEANS  # noqa  # MOVED
from sccn_bids.report.directions import is_relative as is_relative  # noqa  # MOVED
from sccn_bids.report.directions import reversal as reversal  # noqa  # MOVED
