from sccn_bids.study.series.settle_options import extracts as extracts  # noqa  # MOVED
from sccn_bids.study.series.settle_options import settle_denoising as settle_denoising  # noqa  # MOVED
from sccn_bids.study.series.settle_options import settle_whole_brain as settle_whole_brain  # noqa  # MOVED
