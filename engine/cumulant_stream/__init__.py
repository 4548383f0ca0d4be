"""Moment and cumulant tensors of any order in a sliding window over a multivariate stream."""

import lazy_loader

from .old_pickles import allow_old_paths

__version__ = "0.4.0"

# The names in __init__.pyi load on first use, so that the command can set up signals and threads before NumPy starts.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

allow_old_paths()
