"""The sweeps of one text table. The format itself is in `containers.tables`."""

from acquire.importing.single_files import read_table

__all__ = ["read_table"]
