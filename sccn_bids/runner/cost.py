from sccn_bids.runner.estimate import USUAL_DRAWN as USUAL_DRAWN  # MOVED
