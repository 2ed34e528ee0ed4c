from sccn_bids.extraction.series.stored import file_checksum as file_checksum  # noqa  # MOVED
from sccn_bids.extraction.series.sampling import first_volume_checksum as first_volume_checksum  # noqa  # MOVED
