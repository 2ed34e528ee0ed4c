"""Stored series, as a cohort."""
