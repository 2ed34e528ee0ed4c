from sccn_bids.files.tables.opening import first_bytes as first_bytes  # noqa  # MOVED
from sccn_bids.files.tables.opening import is_workbook as is_workbook  # noqa  # MOVED
from sccn_bids.files.tables.opening import read_text as read_text  # noqa  # MOVED
from sccn_bids.files.tables.rows import Row as Row  # noqa  # MOVED
from sccn_bids.files.tables.cell_values import tidy as tidy  # noqa  # MOVED
