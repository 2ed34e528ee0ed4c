from sccn_bids.results.names import contrast_entities as contrast_entities  # MOVED
