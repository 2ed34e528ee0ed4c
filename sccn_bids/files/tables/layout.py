from sccn_bids.files.tables.rows import keyed_header as keyed_header  # noqa  # MOVED
from sccn_bids.files.tables.cell_values import plain_name as plain  # noqa  # MOVED
