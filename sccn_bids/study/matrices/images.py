from sccn_bids.study.matrices.read_region_images import RegionImage as RegionImage  # noqa  # MOVED
