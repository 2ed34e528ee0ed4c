from sccn_bids.files.bids.selection import Pairing as Pairing  # noqa  # MOVED
