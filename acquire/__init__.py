"""Campaigns, recordings, import and export.

The public names are listed in `__init__.pyi`. Each is imported on first use, so that `sounder --help` does not
wait for NumPy.
"""

import lazy_loader

from sounder_moved import with_submodules

_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = with_submodules(__name__, _public)
