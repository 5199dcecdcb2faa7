"""The variables of MATLAB, Octave, NumPy, HDF5 and netCDF files, by dotted name. Nothing is unpickled."""

import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.errors import ImportProblem, SounderError
from acquire.files import limits
from acquire.files.about import declared_coordinates, read_about
from acquire.files.text import read_text
from acquire.importing.containers.blocks import Block, Field
from acquire.importing.meaning.times import seconds_of
from analysis.core.vocabulary import coordinate_named
from analysis.diagnostics.catalogue import importing as catalogue

SUFFIXES = (".mat", ".npz", ".npy", ".nc", ".h5", ".hdf5")
DEEPEST = 8  # structs within structs; no file of sweeps has more
_NETCDF_3 = (b"CDF\x01", b"CDF\x02")
_UNIT = re.compile(r"[kmgt]?hz|[pnum]?s|[cmu]?m|db|deg(rees?)?|rad(ians?)?", re.IGNORECASE)
_SECONDS = {"day": 86400.0, "hour": 3600.0, "minute": 60.0, "second": 1.0} | {
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
_COMPRESSED = 15  # the type of a compressed element of a MATLAB 5 file
Variables = dict[str, NDArray[Any]]
NETCDF_FILL = 15 * 2.0**119  # 9.97e36, which netCDF leaves wherever no number was written


class Attributes(NamedTuple):
    """What HDF5 and netCDF say of a variable beside its values."""

    unit: str = ""
    dimensions: tuple[str, ...] = ()


def starts_like_one(head: bytes) -> bool:
    """Whether the first 520 bytes of a file are those of an array file."""
    marks = (b"\x89HDF", b"\x93NUMPY", b"MATLAB 5", b"MATLAB 7", b"# Created by Octave", *_NETCDF_3)
    return head.startswith(marks)


def read_block(path: Path) -> Block:
    attributes: dict[str, Attributes] = {}
    variables = _numbers_and_texts(path, attributes)
    declared = tuple(
        Field(name, variables.pop(stored))
        for stored, (name, _) in declared_coordinates(read_about(path)).items()
        if stored in variables
    )
    fields = [_field(name, array, attributes.get(name, Attributes()), path) for name, array in variables.items()]
    remarks = tuple(
        catalogue.COORDINATE_UNUSED(finding=f"{field.full_name} holds Python objects, which are never opened").changed(
            remedy="Save it as numbers or with .astype(str)."
        )
        for field in fields
        if field.values.dtype == object and coordinate_named(field.name)
    )
    numbers = [field for field in fields if field.values.dtype.kind not in "UO"]
    texts = tuple(field for field in fields if field.values.dtype.kind == "U")
    return Block(numbers, is_table=False, remarks=remarks, texts=texts, declared=declared)


def _field(name: str, array: NDArray[Any], attributes: Attributes, path: Path) -> Field:
    group, _, leaf = name.removesuffix(".value").rpartition(".")
    unit = attributes.unit.strip()
    if array.dtype.kind == "m":
        array, unit = array / np.timedelta64(1, "s"), "s"
    elif (counted := re.fullmatch(r"(\w+?)s? since (.+)", unit)) and counted[1] in _SECONDS:  # netCDF's dates
        with suppress(ValueError):
            array, unit = array * _SECONDS[counted[1]] + seconds_of([counted[2]])[0], "s"
    elif unit.removesuffix("s") in _SECONDS and coordinate_named(leaf):
        array, unit = array * _SECONDS[unit.removesuffix("s")], "s"
    adds_unit = _UNIT.fullmatch(unit) and not leaf.lower().endswith(f"_{unit.lower()}")
    error = f"{path} holds text in {name}, where numbers are needed" if array.dtype.kind == "U" else ""
    return Field(leaf, array, group, unit if adds_unit else "", error=error, dimensions=attributes.dimensions)


def read_variables(path: Path) -> Variables:
    """The numeric ones."""
    return {name: array for name, array in _numbers_and_texts(path, {}).items() if array.dtype.kind not in "UO"}


def _numbers_and_texts(path: Path, described: dict[str, Attributes]) -> Variables:
    """`described` hears of the attributes of HDF5 and netCDF variables."""
    limits.require_size(path, limits.ARRAY_BYTES)
    with path.open("rb") as file:
        head = file.read(520)
    if b"\x89HDF" in (head[:4], head[512:516]):
        arrays = read_hdf5(path, described)
    elif head.startswith(_NETCDF_3):
        arrays = read_netcdf_3(path, described)
    elif head.startswith((b"PK", b"\x93NUMPY")):
        arrays = _numpy(path)
    elif head.startswith(b"# "):
        arrays = _octave_text(path)
    elif path.suffix.lower() == ".mat" or head.startswith(b"MATLAB"):
        arrays = _matlab(path)
    else:
        raise ImportProblem(f"{path} is not a NumPy, MATLAB, HDF5 or netCDF file")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            members = (member for name, array in arrays for member in _records_apart(name, array))
            return {name: _decoded(array) for name, array in members if array.dtype.kind in "biufcUSOMm" and array.size}
    except SounderError:
        raise
    except Exception as error:  # each library raises its own kinds
        raise ImportProblem(f"{path} is damaged, or of a kind that cannot be read: {error}") from error


def _decoded(array: NDArray[Any]) -> NDArray[Any]:
    """Truth values as numbers; dates and bytes as text, without the spaces that MATLAB pads it with."""
    if array.dtype.kind == "b":
        return array.astype(np.uint8)
    if array.dtype.kind == "M":
        return np.where(np.isnat(array), "", np.datetime_as_string(array))
    if array.dtype.kind == "S":
        array = np.char.decode(array, "utf-8", "replace")
    return np.asarray(np.char.rstrip(array)) if array.dtype.kind == "U" else array


def _records_apart(name: str, array: NDArray[Any]) -> list[tuple[str, NDArray[Any]]]:
    """A table with named columns, as NumPy and HDF5 store one."""
    return [(f"{name}.{column}", array[column]) for column in array.dtype.names or ()] or [(name, array)]


def _numpy(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    if not zipfile.is_zipfile(path):
        yield "array", np.load(path, allow_pickle=False, mmap_mode="r")
        return
    with zipfile.ZipFile(path) as archive:
        limits.require_unpacked(sum(member.file_size for member in archive.infolist()), path)
    with np.load(path, allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                yield name, np.asarray(arrays[name])
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                yield name, np.array(None)  # Python objects stay unopened


def _matlab(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    from scipy.io import loadmat

    limits.require_unpacked(_unpacked_bytes(path), path)
    for name, value in loadmat(str(path), simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _members(name, value, 0)


def _unpacked_bytes(path: Path) -> int:
    """The sizes that the variables of a MATLAB 5 file state. SciPy's `whosmat` fails on objects such as a datetime."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(min(size, 4096)), 8))[1]
            total += size
            file.seek(end)
    return total


def _members(name: str, value: Any, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
    """A struct's fields. Cell and struct arrays whose members are alike are stacked."""
    if depth > DEEPEST or type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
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
        array = np.asarray(value)
        yield name, np.array("") if array.dtype.kind == "U" and not array.size else array


def _octave_text(path: Path) -> Iterator[tuple[str, NDArray[Any]]]:
    """What Octave's `save` writes by default."""
    for part in read_text(path, limits.TEXT_FILE_BYTES).split("# name: ")[1:]:
        header = dict(re.findall(r"(?m)^# (\w+): (.*)$", part))
        name, _, body = re.sub(r"(?m)^#.*\n", "", part).partition("\n")
        if not re.fullmatch(r"(float )?(complex )?matrix|u?int\d+ matrix|(double_)?range", header.get("type", "")):
            continue
        numbers = np.array(re.sub(r"[(),]", " ", body).split(), float)
        if header["type"].endswith("range"):
            limits.require_unpacked(round((numbers[1] - numbers[0]) / numbers[2]) * 8, path)
            yield name, np.arange(numbers[0], numbers[1] + numbers[2] / 2, numbers[2])
            continue
        shape, numbers = np.split(numbers, [int(header.get("ndims", 0))])
        values = numbers.view(complex) if "complex" in header["type"] else numbers
        if "ndims" in header:
            yield name, np.squeeze(values.reshape(shape.astype(int), order="F"))
        else:
            yield name, np.squeeze(values.reshape(int(header["rows"]), int(header["columns"])))


def read_hdf5(path: Path, described: dict[str, Attributes]) -> Iterator[tuple[str, NDArray[Any]]]:
    import h5py

    with h5py.File(path, "r") as file:
        datasets: dict[str, Any] = {}
        file.visititems(lambda name, item: datasets.update({name: item} if isinstance(item, h5py.Dataset) else {}))
        limits.require_unpacked(sum(dataset.nbytes for dataset in datasets.values()), path)
        for name, dataset in datasets.items():
            placeholder = b"not a netCDF variable" in bytes(str(dataset.attrs.get("NAME", "")), "utf-8")
            if name.startswith("#") or placeholder or dataset.external or dataset.is_virtual:
                continue
            unit = dataset.attrs.get("units", dataset.attrs.get("unit", ""))
            unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
            described[name.replace("/", ".")] = Attributes(unit, _dimensions(dataset))
            yield (
                name.replace("/", "."),
                _of_matlab_7_3(dataset) if "MATLAB_class" in dataset.attrs else _of_hdf5(dataset),
            )


def _dimensions(dataset: Any) -> tuple[str, ...]:
    """netCDF-4 keeps each as a dimension scale of HDF5."""
    if dataset.is_scale:
        return (dataset.name,)
    return tuple(scales[0].name for scales in dataset.dims) if dataset.ndim and all(map(len, dataset.dims)) else ()


def _values(dataset: Any) -> NDArray[Any]:
    array = np.asarray(dataset[()])
    if array.dtype.names in (("real", "imag"), ("r", "i")):
        return np.asarray(array[array.dtype.names[0]] + 1j * array[array.dtype.names[1]])
    return array


def _of_hdf5(dataset: Any) -> NDArray[Any]:
    import h5py

    if not h5py.check_string_dtype(dataset.dtype):
        return _unpacked(_values(dataset), dataset.attrs)
    return _joined(_values(dataset)) if dataset.dtype == "S1" else np.array(dataset.asstr("utf-8", "replace")[()], str)


def _of_matlab_7_3(dataset: Any) -> NDArray[Any]:
    """MATLAB stores its dimensions in reverse, a number for each letter, and a reference for each cell."""
    kind, array = dataset.attrs["MATLAB_class"], _values(dataset).T
    if kind == b"char":
        rows = [[]] if "MATLAB_empty" in dataset.attrs else np.atleast_2d(array).tolist()
        return np.squeeze(["".join(map(chr, row)) for row in rows])
    if kind == b"cell" and array.dtype == object:
        members = [dataset.file[reference] for reference in array.flat]
        if all(member.attrs.get("MATLAB_class") == b"char" for member in members):
            array = np.array([" ".join(_of_matlab_7_3(member).flat) for member in members]).reshape(array.shape)
    return np.squeeze(array)


def _joined(letters: NDArray[Any]) -> NDArray[Any]:
    """netCDF's oldest form of text has a last dimension of single bytes."""
    letters = np.ascontiguousarray(letters)
    return letters.view(f"S{letters.shape[-1]}")[..., 0] if letters.size else letters


def _unpacked(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    """By the CF conventions: a fill value is no number, and the others are stored * scale_factor + add_offset."""
    if stored.dtype.kind not in "iufc":
        return stored
    fills = [np.ravel(attributes[name]) for name in ("_FillValue", "missing_value") if name in attributes]
    is_missing = np.isin(stored, np.concatenate(fills)) if fills else stored.real == NETCDF_FILL
    values = stored
    if stored.dtype.kind == "i" and attributes.get("_Unsigned") in ("true", b"true"):
        values = stored.view(stored.dtype.str.replace("i", "u"))
    if "scale_factor" in attributes or "add_offset" in attributes:
        scale, offset = (np.ravel(attributes.get(*named))[0] for named in (("scale_factor", 1), ("add_offset", 0)))
        values = values.astype(np.result_type(values, float)) * float(scale) + float(offset)
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def read_netcdf_3(path: Path, described: dict[str, Attributes]) -> Iterator[tuple[str, NDArray[Any]]]:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        for name, variable in file.variables.items():
            unit, is_text = getattr(variable, "units", b"").decode(errors="replace"), variable.typecode() == "c"
            described[name] = Attributes(unit, variable.dimensions[: -1 if is_text else None])
            yield name, _joined(variable.data) if is_text else _unpacked(variable.data, vars(variable)).astype(float)
