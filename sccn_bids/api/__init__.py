"""The analysis from Python: of arrays, and of images with a pandas table."""
