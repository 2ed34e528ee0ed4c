from sccn_bids.report.pages import compile_templates as compile_templates  # noqa  # MOVED
