from sccn_bids.workflows.engine.graphs import BATCH_POLL_SECONDS as BATCH_POLL_SECONDS  # noqa  # MOVED
from sccn_bids.workflows.engine.graphs import run_workflows as run_workflows  # noqa  # MOVED
