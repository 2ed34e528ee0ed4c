from sccn_bids.extraction.series.reuse import would_extract_same as would_extract_same  # noqa  # MOVED
