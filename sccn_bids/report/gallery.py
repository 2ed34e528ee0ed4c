from sccn_bids.report.figures.gallery import Gallery as Gallery  # noqa  # MOVED
