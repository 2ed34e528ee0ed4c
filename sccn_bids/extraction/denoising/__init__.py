"""From a run's confounds to its cleaned series."""
