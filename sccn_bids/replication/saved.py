from sccn_bids.replication.original import Original as Original  # noqa  # MOVED
from sccn_bids.replication.original import SavedFinding as SavedFinding  # noqa  # MOVED
