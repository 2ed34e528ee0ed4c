from sccn_bids.study.design.term_contrasts import Factor as Factor  # noqa  # MOVED
from sccn_bids.study.design.term_contrasts import contrast_names as contrast_names  # noqa  # MOVED
from sccn_bids.study.design.term_contrasts import term_contrasts as contrasts_asked  # noqa  # MOVED
