"""The input of every analysis: calibrated sweeps on one frequency axis."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.core.beam import Beam, wrapped_deg
from analysis.core.coordinates import (
    Columns,
    as_texts,
    column_name,
    common_distance_m,
    grouped_rows,
    known,
    repeats_another,
    selected_rows,
    whole_sites,
)
from analysis.core.errors import AnalysisError, require_types
from analysis.core.results import Summarised
from analysis.core.rows import Complex, ComputedRows, Index, Mask, Real, Rows, rows_at
from analysis.core.table import Table
from analysis.diagnostics import as_diagnostic

FEWEST_POINTS = 8  # fewer leave no delays beside the window's main lobe
UNEVENNESS = 0.005  # of a step: 1.8 degrees at the longest delay, and room for rounded text
CHUNK_SAMPLES = 1 << 19  # 8 MB of complex values, which stay in the cache
LOWEST_TOP_HZ = 2e5  # no radio band ends lower, and 200 GHz in megahertz reaches this
POINTING_ANGLES = ("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg")
ELEMENT = ("x_m", "y_m", "z_m", "port", "pol")  # of the first end of a link
OTHER_ELEMENT = tuple(f"other_{name}" for name in ELEMENT)
LINK = ("site", "distance_m", *ELEMENT, *OTHER_ELEMENT, *POINTING_ANGLES)  # all that tells one link from another
REGION = "region"  # as a name for `groupby`
IN_REGION = "in_"  # starts the name of a region's column
SAME_ANGLE_DEG = 0.1  # more than an encoder's jitter, and less than the step of any scan


def unevenness(axis: Real) -> str | None:
    """How an axis of two or more frequencies fails to be even and rising; None if it is both."""
    step = float(axis[-1] - axis[0]) / (len(axis) - 1)
    if step > 0 and np.abs(axis - axis[0] - step * np.arange(len(axis))).max() <= UNEVENNESS * step:
        return None
    steps = np.diff(axis)
    worst = int(np.argmax(np.abs(steps - np.median(steps))))
    return (
        f"the frequency axis is uneven: it steps by {steps[worst] / 1e6:g} MHz after "
        f"{axis[worst] / 1e9:g} GHz and typically by {np.median(steps) / 1e6:g} MHz"
    )


def frequency_step(frequency_hz: ArrayLike) -> float:
    """The step of an even, rising axis. Any other axis would give wrong delays, and is refused."""
    axis = np.asarray(frequency_hz, float)
    if axis.ndim != 1 or len(axis) < 2:
        raise AnalysisError("the frequency axis must be a list of at least two frequencies")
    if problem := unevenness(axis):
        raise AnalysisError(
            f"{problem}, which would give wrong delays. Choose an even part with --band, or ask for --resample"
        )
    return float(axis[-1] - axis[0]) / (len(axis) - 1)


@dataclass(frozen=True, eq=False, repr=False)
class Sweeps(Summarised):
    """Calibrated sweeps on one frequency axis: the input of every analysis.

    A sweep is a row, and all that is known of it is a coordinate in `table`. ``sweeps[rows]``, `sel` and `groupby`
    give parts; `assign` and `dataclasses.replace` give edited copies.

    Parameters
    ----------
    frequency_hz : (F,) array
        In hertz, rising. Delays need an even step.
    s21 : (N, F) complex array
        Linear voltage gains, a row for each position. Anything that hands out slices of rows will do.
    position_m : (N, 2) array, optional
        x and y in metres; NaN where unknown.
    regions : mapping of name to (N,) mask, optional
        Each is also analysed by itself.
    source : mapping, optional
        Where the sweeps come from. It is handed on to models and exports.
    warnings : tuple of str, optional
        Diagnostics, which are handed on to every result.
    distance_m : float, optional
        From the middle of the grid to the other antenna, in metres.
    centre_m : (x, y), optional
        That middle, where the positions do not span the whole grid.
    measured_order : (N,) array, optional
        The rows' numbers, first measured first. By default they were measured as they stand.
    coords : mapping of name to (N,) array, optional
        Further coordinates of each sweep, as numbers or text: `z_m`, `azimuth_deg`, `elevation_deg`, `distance_m`,
        `site`, `condition`, those of the second antenna after `other_`, or any name of your own. NaN or the empty
        text where unknown.
    delays_s : (start, stop), optional
        The delays that `analysis.gated` has left in these sweeps; None if all are there.
    ungated : (N, F) complex array, optional
        What `s21` was before a gate. The noise is read from it, so gate last, after any other change to `s21`.
    antennas_removed : bool, optional
        True if the antennas' response or gain is already divided out, so that it is not divided out twice.
    beam : Beam, optional
        The beam of the antenna that is turned, for a scan.
    time_s : (N,) array, optional
        Seconds since the first sweep; NaN where unknown. A part keeps the times of the whole. Default: from a
        `time_s` in `coords`.

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> Sweeps(frequency_hz, 1e-3 * np.exp(-2j * np.pi * np.outer([20e-9, 21e-9], frequency_hz)))
    Sweeps: 2 positions without coordinates, 3 to 5 GHz in 501 points
    """

    frequency_hz: Real
    s21: Rows
    position_m: Real | None = None
    regions: Mapping[str, Mask] = field(default_factory=dict)
    source: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    distance_m: float | None = None
    centre_m: tuple[float, float] | None = None
    measured_order: Index | None = None
    coords: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    delays_s: tuple[float, float] | None = None
    ungated: Rows | None = None
    antennas_removed: bool = False
    beam: Beam | None = None
    time_s: Real = field(default_factory=lambda: np.empty(0))

    def __post_init__(self) -> None:
        if not hasattr(self.s21, "__getitem__") or isinstance(self.s21, str) or isinstance(self.frequency_hz, str):
            raise AnalysisError("Sweeps takes the arrays frequency_hz and s21; acquire.load_sweeps reads a recording")
        require_types(self, "distance_m", "beam")
        object.__setattr__(self, "frequency_hz", np.asarray(self.frequency_hz, float))
        if self.position_m is not None and np.shape(self.position_m) != (len(self), 2):
            raise AnalysisError(f"position_m must have the shape ({len(self)}, 2)")
        if (dates := np.asarray(self.coords.get("time_s", ()))).dtype.kind == "M":
            object.__setattr__(self, "coords", {**self.coords, "time_s": dates - np.nanmin(dates)})
        object.__setattr__(self, "coords", {name: _as_column(values) for name, values in self.coords.items()})
        for name, values in self.coords.items():
            if values.shape != (len(self),):
                raise AnalysisError(f"the coordinate {name} must have one value for each of the {len(self)} sweeps")
        object.__setattr__(self, "time_s", self._checked_time_s())
        shape = len(self), len(self.frequency_hz)
        if self.ungated is not None and (len(self.ungated), *np.shape(self.ungated[:0])[1:]) != shape:
            raise AnalysisError("gated sweeps cannot change their shape: choose the band first, and rows with take")
        if not isinstance(self.s21, ComputedRows):  # a recording may hold any axis, and still be exported
            self._require_hertz()
            _require_phase(np.asarray(self.s21[:1]))

    def _checked_time_s(self) -> Real:
        time_s, stated_s = np.asarray(() if self.time_s is None else self.time_s), self.coords.get("time_s")
        if time_s.dtype.kind not in "fiu" or (time_s.shape not in ((len(self),), (0,)) and time_s.flags.writeable):
            raise AnalysisError(f"time_s must have a number of seconds for each of the {len(self)} sweeps")
        # Read-only times are another object's, which `replace` has handed on. With other rows they say nothing.
        time_s = time_s.astype(float) if time_s.shape == (len(self),) else np.full(len(self), np.nan)
        if stated_s is not None and stated_s.dtype.kind in "fiu" and (some := known(stated_s)).any():
            is_same_clock = np.ptp((stated_s - time_s)[some]) < 1e-6
            time_s = time_s if is_same_clock else stated_s.astype(float) - stated_s[some].min()
        time_s.flags.writeable = False
        return time_s

    def _require_hertz(self) -> None:
        if self.frequency_hz.size and (top := self.frequency_hz.max()) < LOWEST_TOP_HZ:
            raise AnalysisError(
                f"the frequencies end at {top:g} Hz, which is no radio band. frequency_hz is in hertz: "
                "multiply GHz by 1e9, or MHz by 1e6"
            )

    def summary(self) -> Table:
        placed = "" if np.isfinite(self.coordinates_m).all() else " without coordinates"
        start_hz, stop_hz = self.band_hz
        return Table(
            f"Sweeps: {len(self)} positions{placed}, {start_hz / 1e9:g} to {stop_hz / 1e9:g} GHz in "
            f"{len(self.frequency_hz)} points",
            [(f"region {name}", f"{mask.sum()} positions") for name, mask in self.regions.items()]
            + [(name, f"{len(np.unique(self.coords[name]))} values") for name in self.varying],
            warnings=self.warnings,
        )

    def __len__(self) -> int:
        return len(self.s21)

    @cached_property
    def step_hz(self) -> float:
        if len(self.frequency_hz) < FEWEST_POINTS:
            raise AnalysisError(
                f"an impulse response needs {FEWEST_POINTS} frequencies or more, not {len(self.frequency_hz)}"
            )
        self._require_hertz()
        return frequency_step(self.frequency_hz)

    @cached_property
    def readings(self) -> dict[tuple[str, float], Any]:
        """Where `analysis.pdp.estimating.estimate_pdp` keeps its results, by window and threshold."""
        return {}

    @cached_property
    def varying(self) -> tuple[str, ...]:
        """The names of the `coords` in which the sweeps differ, but for their time. Unknown values do not count.

        Nor does a second name of a coordinate, such as `rx_port` beside `port`.
        """
        names = [name for name in self.coords if name != "time_s" and not repeats_another(name, self.coords)]
        stated = {name: self.coords[name][known(self.coords[name])] for name in names}
        return tuple(name for name, values in stated.items() if (values != values[:1]).any())

    @cached_property
    def is_turned(self) -> bool:
        """True if the sweeps differ in where an antenna points."""
        angles = (self.coords[name] for name in POINTING_ANGLES if name in self.varying)
        stated = (angle[~np.isnan(angle)] for angle in angles if angle.dtype.kind in "fiu")
        return any(np.abs(wrapped_deg(angle - angle[0])).max() > SAME_ANGLE_DEG for angle in stated)

    @property
    def band_hz(self) -> tuple[float, float]:
        return float(self.frequency_hz[0]), float(self.frequency_hz[-1])

    @property
    def coordinates_m(self) -> Real:
        return np.full((len(self), 2), np.nan) if self.position_m is None else np.asarray(self.position_m)

    @cached_property
    def plane_m(self) -> Real:
        """`coordinates_m`; but on an upright grid or a mast, the height takes the place of a constant y or x."""
        plane_m = np.array(self.coordinates_m, float)
        if "z_m" in self.varying and (constant := np.flatnonzero(np.ptp(plane_m, axis=0) == 0)).size:
            plane_m[:, constant[-1]] = self.coords["z_m"]
        return plane_m

    @property
    def middle_m(self) -> Real:
        """The (x, y) that `distance_m` counts from: `centre_m`, or else the middle of the positions' bounding box."""
        return np.asarray(self.centre_m or _middle_m(self.coordinates_m))

    @cached_property
    def place_m(self) -> Real:
        """x, y and z (N, 3) of the antenna that is moved; NaN where unknown."""
        return self._numbers("x_m", "y_m", "z_m")

    @cached_property
    def other_place_m(self) -> Real:
        """The same of the second antenna."""
        return self._numbers("other_x_m", "other_y_m", "other_z_m")

    def _numbers(self, *names: str) -> Real:
        columns = (self.table.get(name, np.full(len(self), np.nan)) for name in names)
        return np.column_stack([c if c.dtype.kind in "fiu" else np.full(len(self), np.nan) for c in columns])

    @cached_property
    def table(self) -> Columns:
        """Every coordinate as a column (N,): `x_m` and `y_m` if there are positions, the `coords`, `time_s`,
        `order`, which counts the sweeps as they were measured, and a mask `in_NAME` for each region."""
        place = {} if self.position_m is None else dict(zip(("x_m", "y_m"), self.coordinates_m.T, strict=True))
        order = np.arange(len(self)) if self.measured_order is None else np.argsort(self.measured_order)
        views = {"time_s": self.time_s, "order": order}
        views |= {IN_REGION + name: np.asarray(mask) for name, mask in self.regions.items()}
        # A name of the user's comes first, and ours then gets an underscore.
        ours = [{name + "_" * (name in self.coords): v for name, v in part.items()} for part in (place, views)]
        return ours[0] | dict(self.coords) | ours[1]

    def take(self, rows: ArrayLike) -> Self:
        """Some of the sweeps, chosen by a mask (N,) or by their numbers, with all that is known of them.

        A part of a site keeps the middle and the distance of that whole site.
        """
        numbers = np.arange(len(self))[np.asarray(rows)]

        def part_of(s21: Rows) -> ComputedRows:
            return ComputedRows((len(numbers), len(self.frequency_hz)), lambda some: rows_at(s21, numbers[some]))

        return replace(
            self,
            s21=part_of(self.s21),
            ungated=None if self.ungated is None else part_of(self.ungated),
            warnings=self._warnings_of(numbers),
            **fields_of_table({name: values[numbers] for name, values in self.table.items()}, self.coords),
            **self._geometry_of(whole_sites(self.coords, numbers, len(self))),
        )

    def _geometry_of(self, sites: Mask) -> dict[str, Any]:
        """`distance_m` and `centre_m` for the rows of some whole sites."""
        distance_m, centre_m = self.distance_m, self.centre_m
        if not sites.all():
            distance_m = common_distance_m({name: values[sites] for name, values in self.coords.items()}, distance_m)
        if centre_m is None and distance_m is None:
            return {}
        if centre_m is None or np.allclose(centre_m, _middle_m(self.coordinates_m), rtol=0, atol=1e-9):
            middle_m = _middle_m(self.coordinates_m[sites])
            centre_m = (float(middle_m[0]), float(middle_m[1])) if np.isfinite(middle_m).all() else None
        return {"distance_m": distance_m, "centre_m": centre_m}

    def _warnings_of(self, numbers: Index) -> tuple[str, ...]:
        """Those that concern these rows, with the rows' new numbers."""
        sites = set(self.coords["site"][numbers].tolist()) if "site" in self.coords else None
        kept = []
        for found in map(as_diagnostic, self.warnings):
            rows = np.flatnonzero(np.isin(numbers, found.rows))
            if (len(rows) or not found.rows) and (found.site is None or sites is None or found.site in sites):
                kept.append(found.changed(rows=rows))
        return tuple(kept)

    def __getitem__(self, rows: int | slice | ArrayLike) -> Self:
        """One sweep, or a slice, a list or a mask of them, as `Sweeps`."""
        wanted = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        if isinstance(rows, tuple) or (
            not isinstance(wanted, slice) and wanted.size and wanted.dtype.kind not in "biu"
        ):
            raise AnalysisError(
                "sweeps[rows] takes row numbers, a slice or a mask. sweeps.sel(name=value) chooses by a coordinate, "
                "sweeps.table[name] gives one, and sweeps.s21[rows, columns] the values"
            )
        return self.take(np.arange(len(self))[wanted if np.size(rows) else slice(0)])  # type: ignore[arg-type]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.s21[:], dtype, copy=copy)

    def sel(self, *texts: str, **selections: Any) -> Self:
        """The sweeps with these coordinates, by the rules of `--select`.

        In `selections`, a tuple is a range with both ends, and a list holds alternatives; ``region="los"`` names a
        region. `texts` are written as for the flag, such as ``"x=0cm:9cm"``. A value that matches no sweep is refused.

        Examples
        --------
        >>> sweeps = Sweeps(np.linspace(3e9, 5e9, 11), np.ones((3, 11), complex), coords={"azimuth_deg": [0, 90, 180]})
        >>> sweeps.sel(azimuth_deg=(0, 90)).coords["azimuth_deg"].tolist()
        [0, 90]
        """
        if not all(isinstance(text, str) for text in texts):
            raise AnalysisError('sel takes coordinates by name, as in sel(site="lab") or sel(**mapping)')
        if REGION in selections and REGION not in self.table:
            selections[f"{IN_REGION}{selections.pop(REGION)}"] = True
        if not (select := (*texts, *as_texts(selections))):
            return self
        return self.take(selected_rows(self.table, select, "these sweeps", "sel"))

    def groups(self, *names: str) -> list[tuple[Any, Index]]:
        """What `groupby` gives for these `names`, with the rows' numbers in place of the `Sweeps`."""
        if not names or not all(isinstance(name, str) for name in names):
            raise AnalysisError('groupby takes the names of coordinates, as in groupby("site", "pol")')
        if REGION in names and REGION not in self.table:  # regions may overlap, so they are no one column
            if not self.regions:
                raise AnalysisError("these sweeps have no regions; name some with `regions`")
            at, others = names.index(REGION), [name for name in names if name != REGION]
            if not others:
                return [(name, np.flatnonzero(mask)) for name, mask in self.regions.items()]
            parts = [(label if others[1:] else (label,), rows) for label, rows in self.groups(*others)]
            return [
                ((*label[:at], name, *label[at:]), rows[mask[rows]])
                for name, mask in self.regions.items()
                for label, rows in parts
                if mask[rows].any()
            ]
        columns = [self.table[column_name(name, self.table, "these sweeps")] for name in names]
        labelled = [(tuple(values.item(rows[0]) for values in columns), rows) for rows in grouped_rows(columns)]
        return [(label if names[1:] else label[0], rows) for label, rows in labelled]

    def groups_by_any(self, names: Collection[str]) -> list[Index]:
        """The rows that agree in those of these coordinates that the sweeps have."""
        return grouped_rows([np.zeros(len(self)), *(self.table[name] for name in names if name in self.table)])

    @cached_property
    def repeats(self) -> list[Index]:
        """For a time series, the rows of each link in the order of time; otherwise empty.

        Sweeps are a series if their times are known, and the typical link was swept more than once.
        """
        if not np.isfinite(self.time_s).all() or not len(self) or not np.ptp(self.time_s):
            return []
        links = self.groups_by_any(LINK)
        if np.median([len(rows) for rows in links]) < 2:
            return []
        return [rows[np.argsort(self.time_s[rows], kind="stable")] for rows in links]

    def groupby(self, *names: str) -> list[tuple[Any, Self]]:
        """Pairs of a label and the sweeps that have it, in the order of their first rows.

        One of `names` gives a plain label, and several a tuple. ``"region"`` gives the regions. Sweeps that lack a
        coordinate form a group too, under NaN or the empty text.

        Examples
        --------
        >>> sweeps = Sweeps(np.linspace(3e9, 5e9, 11), np.ones((3, 11), complex), coords={"pol": ["V", "H", "V"]})
        >>> [(pol, len(part)) for pol, part in sweeps.groupby("pol")]
        [('V', 2), ('H', 1)]
        """
        return [(label, self.take(rows)) for label, rows in self.groups(*names)]

    def assign(self, **coordinates: ArrayLike) -> Self:
        """A copy with these `coordinates` added or replaced. Each is one value, or one for each sweep."""
        columns = {name: np.full(len(self), v) if np.ndim(v) == 0 else np.asarray(v) for name, v in coordinates.items()}
        if wrong := [name for name, values in columns.items() if values.shape != (len(self),)]:
            raise AnalysisError(f"the coordinate {wrong[0]} must have one value for each of the {len(self)} sweeps")
        ours = {"x_m", "y_m", *(name for name in columns if name.startswith(IN_REGION) and columns[name].dtype == bool)}
        named = [*self.coords, *(name for name in columns if name not in ours and name not in self.table)]
        return replace(self, **fields_of_table({**self.table, **columns}, named))

    def to_xarray(self) -> Any:
        """An `xarray.DataArray` with the dimensions `sweep` and `frequency_hz`, and every column of `table`."""
        from analysis.core.dataarray import to_xarray

        return to_xarray(self)

    @staticmethod
    def from_xarray(data: Any) -> "Sweeps":
        """The sweeps in `data`, a complex `xarray.DataArray` with the dimension `frequency_hz`.

        Its other dimensions, however many, become the rows, and its coordinates theirs.
        """
        from analysis.core.dataarray import from_xarray

        return from_xarray(data)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def chunks(self, samples_per_row: int = 0) -> Iterator[tuple[slice, Complex]]:
        """Blocks of rows, small enough that work of `samples_per_row` on each stays in the cache."""
        if not len(self):
            raise AnalysisError("there are no sweeps to analyse yet")
        size = max(CHUNK_SAMPLES // max(samples_per_row, 4 * len(self.frequency_hz)), 1)
        for start in range(0, len(self), size):
            rows = slice(start, min(start + size, len(self)))
            yield rows, self.checked(np.asarray(self.s21[rows], complex), np.arange(rows.start, rows.stop))

    def checked(self, block: Complex, numbers: Index) -> Complex:
        """The block of the rows with these numbers, if it can be analysed."""
        if block.shape[1:] != self.frequency_hz.shape:
            raise AnalysisError(f"s21 must have the shape (N, {len(self.frequency_hz)})")
        if not np.isfinite(block).all():
            raise AnalysisError(f"sweep {numbers[np.isfinite(block).all(1).argmin()]} has non-finite values")
        return block


def has_delays(sweeps: Sweeps) -> bool:
    """Whether their frequency axis gives an impulse response."""
    return len(sweeps.frequency_hz) >= FEWEST_POINTS and not unevenness(sweeps.frequency_hz)


def fields_of_table(table: Columns, named: Collection[str]) -> dict[str, Any]:
    """The reverse of `Sweeps.table`: the arguments of `Sweeps` that are views of it. `named` become the `coords`."""
    ours = {
        name[:-1] if name.endswith("_") and name[:-1] in named else name: values
        for name, values in table.items()
        if name not in named
    }
    unknown = np.full(len(next(iter(table.values()), ())), np.nan)
    place = [ours.get(name, unknown) for name in ("x_m", "y_m")]
    return {
        "position_m": np.column_stack(place) if ours.keys() & {"x_m", "y_m"} else None,
        "coords": {name: table[name] for name in named},
        "regions": {name.removeprefix(IN_REGION): mask for name, mask in ours.items() if name.startswith(IN_REGION)},
        "measured_order": np.argsort(ours["order"], kind="stable") if "order" in ours else None,
        "time_s": ours.get("time_s", unknown),
    }


def _as_column(values: ArrayLike) -> NDArray[Any]:
    """Numbers or text. A duration becomes seconds, and a date or any other object its text."""
    column = np.asarray(values)
    if column.dtype.kind == "m":
        return np.asarray(column / np.timedelta64(1, "s"))
    if column.dtype.kind == "M":
        return np.where(np.isnat(column), "", column.astype(str))
    if column.dtype.kind == "O" and not all(isinstance(value, str) for value in column.flat):
        stated = [value for value in column.flat if value is not None and value == value]
        if all(isinstance(value, int | float) for value in stated):
            return column.astype(float)
        return np.array(["" if value is None or value != value else str(value) for value in column.flat])
    return column.astype(str) if column.dtype.kind == "S" else column


def _middle_m(position_m: Real) -> Real:
    """Of their bounding box."""
    return np.asarray((position_m.min(axis=0) + position_m.max(axis=0)) / 2) if len(position_m) else np.full(2, np.nan)


def _require_phase(first_row: NDArray[Any]) -> None:
    """Only a path at exactly zero delay is real, and that is not negative throughout."""
    if first_row.size < 2 or not np.isfinite(first_row).all() or first_row.imag.any() or not np.ptp(first_row.real):
        return
    if not np.iscomplexobj(first_row) or (first_row.real < 0).all():
        raise AnalysisError(
            "s21 holds real values, such as decibels or magnitudes, and delays need the phase. It must be complex "
            "and linear: 10 ** (dB / 20) * exp(1j * radians)"
        )
