"""The named coordinates in an export: an array or column for each, and their list in `about`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.coordinates import stored_as
from acquire.exporting.array_writers import Variable

Arrays = Mapping[str, NDArray[Any]]
# What some export calls its own arrays, columns or dimensions. A coordinate of such a name gets a trailing underscore.
_TAKEN = {
    *(
        name + part
        for name in ("s21", "h", "reference", "reference_path", "isolation")
        for part in ("", "_real", "_imag")
    ),
    *("frequency_hz", "position_m", "delay_ns", "sub_band", "carrier_hz", "tap_gain", "a", "tau", "about"),
    *("file", "position", "source", "channel", "axis", "one", "allow_pickle"),
}


def _array_name(name: str) -> str:
    return f"{name}_" if name in _TAKEN else name


def by_array_name(coords: Arrays) -> dict[str, NDArray[Any]]:
    return {_array_name(name): np.asarray(values) for name, values in coords.items()}


def as_variables(coords: Arrays, rows: str = "position") -> dict[str, Variable]:
    units = {"m": "m", "deg": "degree"}
    return {
        name: Variable(values, (rows,), units.get(stored_as(name).unit or "", "1"))
        for name, values in by_array_name(coords).items()
    }


def described(coords: Arrays) -> dict[str, Any]:
    """The key `coordinates` of `about`, by which an import knows them whatever their names."""
    listed = {
        name: {"array": _array_name(name), "kind": "text" if np.asarray(values).dtype.kind == "U" else "number"}
        for name, values in coords.items()
    }
    return {"coordinates": listed} if listed else {}
