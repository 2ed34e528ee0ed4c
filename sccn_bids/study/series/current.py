from sccn_bids.study.series.check_dataset import stored_tables as stored_tables  # noqa  # MOVED
