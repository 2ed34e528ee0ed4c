from sccn_bids.files.tables.cell_values import is_missing as is_missing  # noqa  # MOVED
from sccn_bids.files.tables.cell_values import is_number as is_number  # noqa  # MOVED
