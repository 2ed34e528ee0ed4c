"""The search for sub-area pairs. `run` starts either method, and `sccn` reads from top to bottom."""
