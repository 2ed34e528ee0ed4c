from sccn_bids.extraction.series.reuse import common_options as common_options  # noqa  # MOVED
from sccn_bids.extraction.series.reuse import regions_are_stored as regions_are_stored  # noqa  # MOVED
from sccn_bids.extraction.series.reuse import with_options as with_options  # noqa  # MOVED
