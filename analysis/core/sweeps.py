"""The input of every analysis: calibrated sweeps on one frequency axis."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike, NDArray

from analysis.core.beam import Beam, wrapped_deg
from analysis.core.errors import AnalysisError
from analysis.core.summaries import Summarised, Summary

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

FEWEST_POINTS = 8  # fewer leave no delays beside the window's main lobe
UNEVENNESS = 0.005  # of a step: 1.8 degrees at the longest delay, and room for rounded text
CHUNK_SAMPLES = 1 << 19  # 8 MB of complex values, which stay in the cache
LOWEST_TOP_HZ = 2e5  # no radio band ends lower, and 200 GHz in megahertz reaches this
ROWS_AT_ONCE = 64
POINTING_ANGLES = ("azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg")
SAME_ANGLE_DEG = 0.1  # more than an encoder's jitter, and less than the step of any scan


class Rows(Protocol):
    """An array of shape (N, F), or anything that hands out slices of one."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Any: ...


class ComputedRows(NDArrayOperatorsMixin):
    """A read-only complex array (N, F) whose rows are computed when they are asked for.

    A slice or a list of rows computes only those. Arithmetic, NumPy's functions and an array's attributes work
    on the whole, and give plain arrays. `compute` turns row numbers (K,) into rows (K, F).
    """

    ndim, dtype = 2, np.dtype(complex)

    def __init__(self, shape: tuple[int, int], compute: Callable[[Index], Complex]) -> None:
        self.shape, self._compute = shape, compute

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple):
            return self[:][key]
        numbers = np.arange(len(self))[key]
        wanted = np.ravel(numbers)
        rows = np.empty((len(wanted), self.shape[1]), complex)
        for start in range(0, len(wanted), ROWS_AT_ONCE):
            rows[start : start + ROWS_AT_ONCE] = self._compute(wanted[start : start + ROWS_AT_ONCE])
        return rows.reshape(*np.shape(numbers), self.shape[1])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(target, ComputedRows) for target in options.get("out", ())):
            raise TypeError("these sweeps are read-only; take a copy with np.asarray")
        arrays = (np.asarray(value) if isinstance(value, ComputedRows) else value for value in inputs)
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
        whole = np.asarray(self)
        whole.flags.writeable = False  # sorting or filling a passing copy would seem to work
        return getattr(whole, name)

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} complex values, computed on demand>"


def rows_at(s21: Rows, numbers: Index) -> Complex:
    """These rows (K, F), from anything that hands out slices."""
    if isinstance(s21, np.ndarray | ComputedRows):
        return np.asarray(s21[numbers], complex)
    return np.array([s21[number : number + 1][0] for number in numbers], complex)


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
        Caveats, which are handed on to every result.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency_hz", np.asarray(self.frequency_hz, float))
        if self.position_m is not None and np.shape(self.position_m) != (len(self), 2):
            raise AnalysisError(f"position_m must have the shape ({len(self)}, 2)")
        object.__setattr__(self, "coords", {name: np.asarray(values) for name, values in self.coords.items()})
        for name, values in self.coords.items():
            if values.shape != (len(self),):
                raise AnalysisError(f"the coordinate {name} must have one value for each of the {len(self)} sweeps")
        shape = len(self), len(self.frequency_hz)
        if self.ungated is not None and (len(self.ungated), *np.shape(self.ungated[:0])[1:]) != shape:
            raise AnalysisError("gated sweeps cannot change their shape: choose the band first, and rows with take")
        if not isinstance(self.s21, ComputedRows):  # a recording may hold any axis, and still be exported
            self._require_hertz()
            _require_phase(np.asarray(self.s21[:1]))

    def _require_hertz(self) -> None:
        if self.frequency_hz.size and (top := self.frequency_hz.max()) < LOWEST_TOP_HZ:
            raise AnalysisError(
                f"the frequencies end at {top:g} Hz, which is no radio band. frequency_hz is in hertz: "
                "multiply GHz by 1e9, or MHz by 1e6"
            )

    def summary(self) -> Summary:
        known = "" if np.isfinite(self.coordinates_m).all() else " without coordinates"
        start_hz, stop_hz = self.band_hz
        return Summary(
            f"Sweeps: {len(self)} positions{known}, {start_hz / 1e9:g} to {stop_hz / 1e9:g} GHz in "
            f"{len(self.frequency_hz)} points",
            [(f"region {name}", f"{mask.sum()} positions") for name, mask in self.regions.items()],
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
        """The names of the `coords` in which the sweeps differ. Unknown values do not count."""
        known = {name: v[v != ""] if v.dtype.kind in "UO" else v[~np.isnan(v)] for name, v in self.coords.items()}
        return tuple(name for name, values in known.items() if (values != values[:1]).any())

    @cached_property
    def is_turned(self) -> bool:
        """True if the sweeps differ in where an antenna points."""
        angles = (self.coords[name] for name in POINTING_ANGLES if name in self.varying)
        known = (angle[~np.isnan(angle)] for angle in angles if angle.dtype.kind in "fiu")
        return any(np.abs(wrapped_deg(angle - angle[0])).max() > SAME_ANGLE_DEG for angle in known)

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
        return np.asarray(self.centre_m or (self.coordinates_m.min(axis=0) + self.coordinates_m.max(axis=0)) / 2)

    def take(self, rows: ArrayLike) -> Self:
        """Some of the sweeps, chosen by a mask (N,) or by their numbers, with all that is known of them."""
        numbers = np.arange(len(self))[np.asarray(rows)]

        def part_of(s21: Rows) -> ComputedRows:
            return ComputedRows((len(numbers), len(self.frequency_hz)), lambda some: rows_at(s21, numbers[some]))

        rank = np.arange(len(self)) if self.measured_order is None else np.argsort(self.measured_order)
        return replace(
            self,
            s21=part_of(self.s21),
            ungated=None if self.ungated is None else part_of(self.ungated),
            position_m=None if self.position_m is None else self.coordinates_m[numbers],
            regions={name: mask[numbers] for name, mask in self.regions.items()},
            measured_order=np.argsort(rank[numbers], kind="stable"),
            coords={name: values[numbers] for name, values in self.coords.items()},
        )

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


def _require_phase(first_row: NDArray[Any]) -> None:
    """Only a path at exactly zero delay is real, and that is not negative throughout."""
    if first_row.size < 2 or not np.isfinite(first_row).all() or first_row.imag.any() or not np.ptp(first_row.real):
        return
    if not np.iscomplexobj(first_row) or (first_row.real < 0).all():
        raise AnalysisError(
            "s21 holds real values, such as decibels or magnitudes, and delays need the phase. It must be complex "
            "and linear: 10 ** (dB / 20) * exp(1j * radians)"
        )
