"""Find the sub-areas of two brain regions whose connectivity follows a diagnosis or a score."""

import lazy_loader

# The names in __init__.pyi load on first use, so that `sccn-bids --help` does not wait for NumPy and numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
