from sccn_bids.api.table_model import frame_participants as frame_participants  # noqa  # MOVED
