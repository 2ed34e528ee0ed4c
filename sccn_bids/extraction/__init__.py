"""The participant level: from a dataset, its regions and its confounds to stored series."""
