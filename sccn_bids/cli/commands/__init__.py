from sccn_bids.cli.tools import regions as regions  # noqa  # MOVED
