"""What the BIDS standard decides: file names, the runs of a dataset, and the files of a derivative."""
