from sccn_bids.report.shapes.scene import background as background  # noqa  # MOVED
