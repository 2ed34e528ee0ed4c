from sccn_bids.report.pages import write_contents as write_contents  # noqa  # MOVED
