from sccn_bids.interfaces.outputs import ParticipantReport as ParticipantReport  # noqa  # MOVED
