from sccn_bids.replication.applied_tables import design_table as design_table  # noqa  # MOVED
from sccn_bids.replication.applied_tables import summarise as summarise  # noqa  # MOVED
