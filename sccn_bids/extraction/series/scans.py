from sccn_bids.extraction.series.bold import open_bold as open_scan  # noqa  # MOVED
