"""The search for sub-area pairs. `draws` runs either method, and `sccn` reads from top to bottom."""
