from sccn_bids.stats.search.seed_means import STRIP_VALUES as STRIP_VALUES  # MOVED
