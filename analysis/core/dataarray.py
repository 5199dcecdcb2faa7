"""`Sweeps` to and from xarray. Every column of their table is a coordinate, so xarray's own `sel` keeps them true."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from analysis.core.beam import Beam, Pattern
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Sweeps, fields_of_table
from analysis.core.table import optional
from analysis.diagnostics import as_dicts, from_dicts

DIMENSIONS = ("sweep", "frequency_hz")
ATTRIBUTE = "uwb_sounder"  # JSON text, as netCDF holds neither None nor mappings
_PLAIN = ("source", "distance_m", "centre_m", "delays_s", "antennas_removed")


def to_xarray(sweeps: Sweeps) -> Any:
    coords: dict[str, Any] = {name: ("sweep", values) for name, values in sweeps.table.items()}
    coords["frequency_hz"] = sweeps.frequency_hz
    if sweeps.ungated is not None:
        coords["ungated"] = (DIMENSIONS, np.asarray(sweeps.ungated[:]))
    about = {name: getattr(sweeps, name) for name in _PLAIN} | {
        "diagnostics": as_dicts(sweeps.warnings),
        "beam": sweeps.beam and asdict(sweeps.beam),
        "derived": sorted(sweeps.table.keys() - sweeps.coords.keys()),
    }
    text = json.dumps(about, default=lambda value: value.tolist() if hasattr(value, "tolist") else str(value))
    s21 = np.array(sweeps.s21[:], complex)
    return optional("xarray").DataArray(s21, coords, DIMENSIONS, name="s21", attrs={ATTRIBUTE: text})


def from_xarray(data: Any) -> Sweeps:
    xarray = optional("xarray")
    if isinstance(data, xarray.Dataset) and "s21" in data:
        data = data["s21"]
    if not isinstance(data, xarray.DataArray) or "frequency_hz" not in data.dims or "frequency_hz" not in data.coords:
        raise AnalysisError(
            "from_xarray takes a DataArray with the dimension and coordinate frequency_hz, as Sweeps.to_xarray gives; "
            "DataArray.rename gives a dimension that name"
        )
    data = data.transpose(..., "frequency_hz")
    each_sweep = data.isel(frequency_hz=0, drop=True)
    columns = {
        str(name): values.broadcast_like(each_sweep).transpose(*each_sweep.dims).values.ravel()
        for name, values in data.coords.items()
        if "frequency_hz" not in values.dims and name != "sweep"
    }
    columns = {name: values.astype(str) if values.dtype.kind in "OS" else values for name, values in columns.items()}
    about = json.loads(data.attrs.get(ATTRIBUTE, "{}"))
    derived = about.get("derived", ["x_m", "y_m", "time_s", "order"])
    plain: dict[str, Any] = {
        name: tuple(v) if isinstance(v, list) else v for name, v in about.items() if name in _PLAIN
    }
    shape = -1, data.sizes["frequency_hz"]
    return Sweeps(
        data["frequency_hz"].values,
        data.values.reshape(shape),
        **fields_of_table(columns, [name for name in columns if name not in derived]),
        **plain,
        warnings=from_dicts(about.get("diagnostics", ())),
        ungated=data["ungated"].transpose(*data.dims).values.reshape(shape) if "ungated" in data.coords else None,
        beam=_beam(about.get("beam")),
    )


def _beam(fields: dict[str, Any] | None) -> Beam | None:
    if fields is None:
        return None
    pattern = fields["pattern"] and Pattern(**{name: np.array(values) for name, values in fields["pattern"].items()})
    return Beam(fields["width_deg"], fields["elevation_width_deg"], _beam(fields["other"]), pattern)
