from sccn_bids.settings import all_stated as all_stated  # MOVED
from sccn_bids.settings import with_brain_defaults as with_brain_defaults  # MOVED
