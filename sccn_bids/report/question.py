from sccn_bids.report.saved.question import Question as Question  # noqa  # MOVED
