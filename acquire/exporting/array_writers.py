"""Named arrays and the sweeps' coordinates into .npz, .mat and .nc files, a block of rows at a time."""

import io
import json
import re
import struct
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.errors import SounderError
from acquire.files.outputs import arrays_like, claim
from analysis.core.rows import Rows
from analysis.core.sweeps import Sweeps
from analysis.core.vocabulary import TIME, own_coordinate, stored_as

BLOCK_VALUES = 1 << 19  # 8 MB at a time, so that an export needs little memory
LARGEST_MATLAB_VARIABLE = 2**31 - 1024  # the format's limit, less room for the variable's header
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS, _COMPLEX_FLAG = 1, 5, 6, 9, 14, 6, 0x800
Arrays = Mapping[str, NDArray[Any]]
# What some export calls its own arrays, columns or dimensions. A coordinate of such a name gets a trailing underscore.
_TAKEN = {
    *(
        name + part
        for name in ("s21", "h", "reference", "reference_path", "isolation")
        for part in ("", "_real", "_imag")
    ),
    *("frequency_hz", "position_m", "delay_ns", "sub_band", "carrier_hz", "tap_gain", "a", "tau", "about"),
    *("file", "position", "source", "channel", "axis", "one", "allow_pickle", "x_m", "y_m"),
}


@dataclass(frozen=True, eq=False)
class Variable:
    """One or two `dimensions` name the axes in netCDF."""

    values: Rows
    dimensions: tuple[str, ...]
    unit: str = "1"

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.values), *np.shape(self.values[:1])[1:])

    @property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.values[:1]))

    @property
    def is_text(self) -> bool:
        return np.asarray(self.values[:1]).dtype.kind == "U"

    def blocks(self) -> Iterator[tuple[slice, NDArray[Any]]]:
        size, kind = (max(BLOCK_VALUES // int(np.prod(self.shape[1:])), 1), "<c16" if self.is_complex else "<f8")
        for start in range(0, len(self.values), size):
            rows = slice(start, min(start + size, len(self.values)))
            yield rows, np.ascontiguousarray(self.values[rows], kind)


def array_format(path: Path, given: str | None = None) -> str:
    name = (given or path.suffix).lower().lstrip(".").replace("netcdf", "nc")
    if name not in _WRITERS:
        raise SounderError(f"{path} needs the suffix .npz, .mat or .nc")
    return name


def write_arrays(path: Path, variables: Mapping[str, Variable], about: str, format: str | None = None) -> None:
    """`about` is JSON text that says where the numbers come from, and so which kind of file may be replaced."""
    write = _WRITERS[array_format(path, format)]
    with claim(path, arrays_like(json.loads(about))).writing() as partial:
        write(partial, variables, about)


def _npz(path: Path, variables: Mapping[str, Variable], about: str) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, variable in variables.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                if variable.is_text:
                    np.save(member, np.asarray(variable.values))
                    continue
                kind = "<c16" if variable.is_complex else "<f8"
                header = {"descr": kind, "fortran_order": False, "shape": variable.shape}
                np.lib.format.write_array_header_1_0(member, header)
                for _, block in variable.blocks():
                    member.write(block.tobytes())
        with archive.open("about.npy", "w") as member:
            np.save(member, about)


def _element(kind: int, payload: bytes) -> bytes:
    return struct.pack("=II", kind, len(payload)) + payload + bytes(-len(payload) % 8)


def _mat(path: Path, variables: Mapping[str, Variable], about: str) -> None:
    """SciPy would hold three copies of a large matrix, so matrices are appended here, one part at a time."""
    from scipy.io import savemat

    matrices = {name: variable for name, variable in variables.items() if len(variable.shape) == 2}
    vectors: dict[str, Any] = {
        name: np.asarray(variable.values, object) if variable.is_text else variable.values  # text as a cell array
        for name, variable in variables.items()
        if name not in matrices
    }
    with path.open("wb") as file:
        savemat(file, vectors | {"about": about})
        for name, variable in matrices.items():
            parts = ("real", "imag") if variable.is_complex else ("real",)
            size = 8 * variable.shape[0] * variable.shape[1]
            if size * len(parts) > LARGEST_MATLAB_VARIABLE:
                raise SounderError(f"{name} is over the 2 GB that a .mat variable can hold; export to .nc")
            head = _element(_UINT32, struct.pack("=II", _DOUBLE_CLASS | _COMPLEX_FLAG * variable.is_complex, 0))
            head += _element(_INT32, struct.pack("=ii", *variable.shape)) + _element(_INT8, name.encode())
            file.write(struct.pack("=II", _MATRIX, len(head) + len(parts) * (8 + size)) + head)
            by_column = np.empty(variable.shape[::-1])
            for part in parts:
                for rows, block in variable.blocks():
                    by_column[:, rows] = getattr(block, part).T
                file.write(struct.pack("=II", _DOUBLE, size))
                file.write(by_column.data)


class _PatientFile(io.FileIO):
    """Keeps a failed write from HDF5, which cannot close a file after one and then crashes the program."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        view = memoryview(data).cast("B")
        written = 0
        try:
            while written < len(view) and not self.failure:
                written += super().write(view[written:])
        except OSError as error:
            self.failure = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0

    def raise_failure(self) -> None:
        if self.failure:
            raise self.failure


def _netcdf(path: Path, variables: Mapping[str, Variable], about: str) -> None:
    """netCDF has no complex type, so `s21` becomes `s21_real` and `s21_imag`."""
    import h5netcdf
    import h5py

    if positions := variables.get("position_m"):
        table, along = np.asarray(positions.values), positions.dimensions[:1]
        coordinates = {f"{axis}_m": Variable(table[:, i], along, "m") for i, axis in enumerate("xy")}
        variables = {name: v for name, v in variables.items() if name != "position_m"} | coordinates
    of_each_row = [name for name, v in variables.items() if v.dimensions in (("position",), ("channel",))]
    with _PatientFile(path, "w+") as disk, h5netcdf.File(disk, "w") as file:
        file.attrs["about"] = about
        file.dimensions = {d: n for v in variables.values() for d, n in zip(v.dimensions, v.shape, strict=True)}
        for name, variable in variables.items():
            if variable.is_text:
                text = file.create_variable(name, variable.dimensions, h5py.string_dtype())
                text[:] = np.asarray(variable.values, object)
                continue
            parts = {f"{name}_real": "real", f"{name}_imag": "imag"} if variable.is_complex else {name: "real"}
            for stored in parts:
                attributes = file.create_variable(stored, variable.dimensions, float).attrs
                attributes["units"] = variable.unit
                if of_each_row and len(variable.dimensions) == 2:
                    attributes["coordinates"] = " ".join(of_each_row)
            for rows, block in variable.blocks():
                for stored, part in parts.items():
                    file.variables[stored][rows] = getattr(block, part)
                disk.raise_failure()
    disk.raise_failure()


_WRITERS = {"npz": _npz, "mat": _mat, "nc": _netcdf}


def coordinates_of(sweeps: Sweeps) -> dict[str, NDArray[Any]]:
    """The named ones as numbers or text, and the times if any is known."""

    def plain(values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype.kind == "m":
            return np.asarray(values / np.timedelta64(1, "s"))
        return values.astype(float if values.dtype.kind in "biuf" else str)

    times = {TIME: sweeps.time_s} if np.isfinite(sweeps.time_s).any() else {}
    return {name: plain(values) for name, values in (times | dict(sweeps.coords)).items()}


def by_array_name(coords: Arrays) -> dict[str, NDArray[Any]]:
    """In their order, under names that every format can hold."""
    arrays: dict[str, NDArray[Any]] = {}
    for name, values in coords.items():
        stored = name if re.fullmatch(r"[A-Za-z]\w{,59}", name, re.ASCII) else own_coordinate(name).name
        while stored in _TAKEN or stored in arrays:
            stored += "_"
        arrays[stored] = np.asarray(values)
    return arrays


def as_variables(coords: Arrays, rows: str = "position") -> dict[str, Variable]:
    units = {"m": "m", "deg": "degree", "s": "s"}
    return {
        name: Variable(values, (rows,), units.get(stored_as(name).unit or "", "1"))
        for name, values in by_array_name(coords).items()
    }


def described(coords: Arrays) -> dict[str, Any]:
    """The key `coordinates` of `about`, by which an import knows them whatever their names."""
    listed = {
        name: {"array": stored, "kind": "text" if values.dtype.kind == "U" else "number"}
        for name, (stored, values) in zip(coords, by_array_name(coords).items(), strict=True)
    }
    return {"coordinates": listed} if listed else {}
