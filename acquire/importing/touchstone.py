"""One parameter of a Touchstone file. The format itself is in `containers.touchstone`."""

from acquire.importing.single_files import read_touchstone

__all__ = ["read_touchstone"]
