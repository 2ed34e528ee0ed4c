from sccn_bids.replication.counterparts import find_counterparts as find_counterparts  # noqa  # MOVED
