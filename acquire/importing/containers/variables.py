"""The numeric variables of MATLAB, Octave, NumPy and netCDF files, by dotted name. Nothing is unpickled."""

import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem, SounderError
from acquire.files import limits
from acquire.files.text import read_text

SUFFIXES = (".mat", ".npz", ".npy", ".nc", ".h5", ".hdf5")
DEEPEST = 8
Variables = dict[str, NDArray[Any]]


def read_variables(path: Path) -> Variables:
    limits.require_size(path, limits.ARRAY_BYTES)
    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        reader = _hdf5
    elif head.startswith((b"PK", b"\x93NUMPY")):
        reader = _numpy
    elif head.startswith(b"# "):
        reader = _octave_text
    elif path.suffix.lower() == ".mat":
        reader = _matlab
    else:
        raise ImportProblem(f"{path} is not a NumPy, MATLAB or netCDF-4 file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return {name: array for name, array in reader(path) if array.dtype.kind in "iufc" and array.size}
    except SounderError:
        raise
    except Exception as error:  # each library raises its own kinds
        raise ImportProblem(f"{path} is damaged, or of a kind that cannot be read: {error}") from error


def _require_within_limit(size: int, path: Path) -> None:
    if size > limits.ARRAY_BYTES:
        raise ImportProblem(f"{path} unpacks to more than the limit of {limits.ARRAY_BYTES / 1e9:g} GB")


def _numpy(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    if not zipfile.is_zipfile(path):
        yield "array", np.load(path, allow_pickle=False, mmap_mode="r")
        return
    with zipfile.ZipFile(path) as archive:
        _require_within_limit(sum(member.file_size for member in archive.infolist()), path)
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                yield name, np.asarray(arrays[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):  # Python objects are no sweeps, and stay unopened
                    raise


def _matlab(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    from scipy.io import loadmat, whosmat

    _require_within_limit(sum(8 * math.prod(shape) for _, shape, _ in whosmat(str(path))), path)
    for name, value in loadmat(str(path), simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _members(name, value, 0)


def _members(name: str, value: Any, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """A struct's fields. Cell and struct arrays whose members are alike are stacked."""
    if depth > DEEPEST:
        return
    if isinstance(value, dict) or hasattr(value, "_fieldnames"):
        for key, member in (value if isinstance(value, dict) else vars(value)).items():
            yield from _members(f"{name}.{key}", member, depth + 1)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        elements = [dict(_members(name, element, depth + 1)) for element in value]
        for key in elements[0] if elements else ():
            if len({element[key].shape if key in element else None for element in elements}) == 1:
                yield key, np.array([element[key] for element in elements])
    else:
        yield name, np.asarray(value)


def _hdf5(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    import h5py

    with h5py.File(path, "r") as file:
        datasets: dict[str, Any] = {}
        file.visititems(lambda name, item: datasets.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        _require_within_limit(sum(dataset.nbytes for dataset in datasets.values()), path)
        for name, dataset in datasets.items():
            placeholder = b"not a netCDF variable" in bytes(str(dataset.attrs.get("NAME", "")), "utf-8")
            text = dataset.attrs.get("MATLAB_class") == b"char"
            if name.startswith("#") or placeholder or text or dataset.external or dataset.is_virtual:
                continue
            array = np.asarray(dataset[()])
            if array.dtype.names in (("real", "imag"), ("r", "i")):
                array = array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]]
            # MATLAB stores its dimensions in reverse.
            yield name.replace("/", "."), np.squeeze(array.T) if "MATLAB_class" in dataset.attrs else array


def _octave_text(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    """What Octave's `save` writes by default."""
    for part in read_text(path, limits.TEXT_FILE_BYTES).split("# name: ")[1:]:
        header = dict(re.findall(r"(?m)^# (\w+): (.*)$", part))
        name, _, body = re.sub(r"(?m)^#.*\n", "", part).partition("\n")
        if not re.fullmatch(r"(float )?(complex )?matrix|u?int\d+ matrix|(double_)?range", header.get("type", "")):
            continue
        numbers = np.array(re.sub(r"[(),]", " ", body).split(), float)
        if header["type"].endswith("range"):
            _require_within_limit(round((numbers[1] - numbers[0]) / numbers[2]) * 8, path)
            yield name, np.arange(numbers[0], numbers[1] + numbers[2] / 2, numbers[2])
            continue
        shape, numbers = np.split(numbers, [int(header.get("ndims", 0))])
        values = numbers.view(complex) if "complex" in header["type"] else numbers
        if "ndims" in header:
            yield name, np.squeeze(values.reshape(shape.astype(int), order="F"))
        else:
            yield name, np.squeeze(values.reshape(int(header["rows"]), int(header["columns"])))
