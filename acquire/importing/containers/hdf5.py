"""HDF5 files, among them MATLAB 7.3 and netCDF-4, and the older netCDF-3 with the same conventions."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from acquire.files import limits

NETCDF_FILL = 15 * 2.0**119  # 9.97e36, which netCDF leaves wherever no number was written


class Attributes(NamedTuple):
    """What HDF5 and netCDF say of a variable beside its values."""

    unit: str = ""
    dimensions: tuple[str, ...] = ()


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
