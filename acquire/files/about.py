"""`about`: the JSON text in which each of our array files says what it holds and where that comes from."""

import hashlib
import json
import re
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from analysis.core.saving import head

SOFTWARE = "uwb-sounder"
SIDECAR = "about.json"  # the same for a folder
T = TypeVar("T")


def parsed_about(text: str | bytes) -> dict[str, Any] | None:
    """None unless we wrote it."""
    try:
        about = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return about if isinstance(about, dict) and str(about.get("software")).startswith(SOFTWARE) else None


def read_about(path: Path) -> dict[str, Any] | None:
    """That of a .npz, .mat or .nc file, also once another tool has saved it again. None for any other file."""
    return parsed_about(_read(path, _numpy_about, _matlab_about, _hdf5_about, _octave_about) or "")


def declared_coordinates(about: dict[str, Any] | None) -> dict[str, tuple[str, bool]]:
    """For each array or column in which an export holds a coordinate: that one's name, and whether it is text."""
    listed = (about or {}).get("coordinates")
    return {
        str(entry.get("array", name)): (name, entry.get("kind") == "text")
        for name, entry in (listed.items() if isinstance(listed, dict) else ())
        if isinstance(entry, dict)
    }


def variable_names(path: Path) -> list[str]:
    """Those at the top of such a file, without reading their values."""
    return _read(path, _numpy_names, _matlab_names, _hdf5_names, _octave_names) or []


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def _read(path: Path, *readers: Callable[[Path], T]) -> T | None:
    """`readers` are for NumPy, MATLAB 5, HDF5 and Octave's text."""
    start = head(path)
    is_hdf5 = b"\x89HDF" in (start[:4], start[512:516])
    is_matlab = not is_hdf5 and start[126:128] in (b"IM", b"MI")
    kinds = (start.startswith(b"PK"), is_matlab, is_hdf5, start.startswith(b"# Created by Octave"))
    if not any(kinds):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return readers[kinds.index(True)](path)
    except Exception:  # it has no `about`, or is damaged; each library raises its own kinds
        return None


def _numpy_names(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        return [name.removesuffix(".npy") for name in archive.namelist()]


def _numpy_about(path: Path) -> str:
    import numpy as np

    with zipfile.ZipFile(path) as archive, archive.open("about.npy") as member:
        return str(np.lib.format.read_array(member, allow_pickle=False).item())


def _matlab_names(path: Path) -> list[str]:
    from scipy.io import loadmat, whosmat

    try:
        return [name for name, _, _ in whosmat(str(path))]
    except TypeError:  # it fails on objects such as a datetime
        return list(loadmat(str(path)))


def _matlab_about(path: Path) -> str:
    from scipy.io import loadmat

    return str(loadmat(str(path), variable_names=["about"])["about"].item())


def _hdf5_names(path: Path) -> list[str]:
    import h5py

    with h5py.File(path, "r") as file:
        return [*file, *file.attrs]


def _hdf5_about(path: Path) -> str:
    import h5py

    with h5py.File(path, "r") as file:
        if "about" in file.attrs:
            text = file.attrs["about"]
            return text.decode() if isinstance(text, bytes) else str(text)
        return "".join(map(chr, file["about"][()].ravel()))  # MATLAB 7.3 stores a number for each letter


def _octave_names(path: Path) -> list[str]:
    return [name.decode() for name in re.findall(rb"(?m)^# name: (\w+)", path.read_bytes())]


def _octave_about(path: Path) -> str:
    return str(re.findall(rb"# name: about\s+(?:#.*\n)+(.*)", path.read_bytes())[0].decode())
