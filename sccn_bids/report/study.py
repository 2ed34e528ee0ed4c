from sccn_bids.report.saved.study import SavedStudy as SavedStudy  # noqa  # MOVED
