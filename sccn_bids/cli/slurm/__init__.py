"""A whole study as SLURM jobs."""
