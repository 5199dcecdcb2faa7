"""`about`: the JSON text in which each of our array files says what it holds and where that comes from."""

import json
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from analysis.saving import head

SOFTWARE = "uwb-sounder"
SIDECAR = "about.json"  # the same for a folder


def parsed_about(text: str | bytes) -> dict[str, Any] | None:
    """None unless we wrote it."""
    try:
        about = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return about if isinstance(about, dict) and str(about.get("software")).startswith(SOFTWARE) else None


def read_about(path: Path) -> dict[str, Any] | None:
    """That of a .npz, .mat or .nc file, also once another tool has saved it again. None for any other file."""
    start = head(path)
    if b"\x89HDF" in (start[:4], start[512:516]):
        reader = _hdf5
    elif start.startswith(b"PK"):
        reader = _numpy
    elif start.startswith(b"MATLAB 5"):
        reader = _matlab
    elif start.startswith(b"# Created by Octave"):
        reader = _octave_text
    else:
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return parsed_about(reader(path))
    except Exception:  # it has no `about`, or is damaged; each library raises its own kinds
        return None


def _numpy(path: Path) -> str:
    import numpy as np

    with zipfile.ZipFile(path) as archive, archive.open("about.npy") as member:
        return str(np.lib.format.read_array(member, allow_pickle=False).item())


def _matlab(path: Path) -> str:
    from scipy.io import loadmat

    return str(loadmat(str(path), variable_names=["about"])["about"].item())


def _hdf5(path: Path) -> str | bytes:
    import h5py

    with h5py.File(path, "r") as file:
        if "about" in file.attrs:
            text = file.attrs["about"]
            return text if isinstance(text, str | bytes) else text.item()
        return "".join(map(chr, file["about"][()].ravel()))  # MATLAB 7.3 stores a number for each letter


def _octave_text(path: Path) -> bytes:
    found = re.search(rb"# name: about\s+(?:#.*\n)+(.*)", path.read_bytes())
    return found[1] if found else b""
