from sccn_bids.report.text.methods.write_up import write_up as write_up  # noqa  # MOVED
