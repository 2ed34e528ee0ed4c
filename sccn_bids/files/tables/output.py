from sccn_bids.files.tables.tsv import read_tsv as read_tsv  # noqa  # MOVED
from sccn_bids.files.tables.tsv import write_tsv as write_tsv  # noqa  # MOVED
