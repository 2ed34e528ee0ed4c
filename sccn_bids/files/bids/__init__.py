"""What the BIDS standard decides: entities, the runs of a dataset, and a derivative's own files."""
