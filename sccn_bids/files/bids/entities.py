from sccn_bids.files.bids.names import SPATIAL as SPATIAL  # noqa  # MOVED
from sccn_bids.files.bids.names import join_entities as join_entities  # noqa  # MOVED
from sccn_bids.files.bids.names import parse_entities as parse_entities  # noqa  # MOVED
from sccn_bids.files.bids.names import template_of as template_of  # noqa  # MOVED
from sccn_bids.files.bids.names import unpadded as unpadded  # noqa  # MOVED
