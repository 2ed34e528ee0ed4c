"""The analysis from Python, of images and a pandas table."""
