"""The two levels and `sccn apply`, each from the settings to the published files."""
