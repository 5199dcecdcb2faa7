"""Campaigns, recordings, import and export.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that `sounder --help` does not
wait for NumPy.
"""

import lazy_loader

from acquire.moved import MOVED
from analysis.moved import keep_importable

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = keep_importable(__name__, MOVED, _public)
