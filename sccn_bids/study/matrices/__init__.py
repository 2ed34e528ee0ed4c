"""Ready connectivity matrices, as a cohort."""
