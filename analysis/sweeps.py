"""The input of every analysis: calibrated sweeps on one frequency axis."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.errors import AnalysisError

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Mask = NDArray[np.bool_]
Index = NDArray[np.intp]

FEWEST_POINTS = 8
UNEVENNESS = 0.005  # of a step: 1.8 degrees at the longest delay, and room for rounded text
CHUNK_SAMPLES = 1 << 19


class Rows(Protocol):
    """An array of shape (N, F), or anything that hands out slices of one."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Any: ...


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


@dataclass(frozen=True, eq=False)
class Sweeps:
    """`s21` is (N, F); `position_m` is (N, 2), NaN or None where unknown; a region is a mask (N,).

    `source` and `warnings` are handed on to every result.
    """

    frequency_hz: Real
    s21: Rows
    position_m: Real | None = None
    regions: Mapping[str, Mask] = field(default_factory=dict)
    source: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency_hz", np.asarray(self.frequency_hz, float))
        if self.position_m is not None and np.shape(self.position_m) != (len(self), 2):
            raise AnalysisError(f"position_m must have the shape ({len(self)}, 2)")

    def __len__(self) -> int:
        return len(self.s21)

    @cached_property
    def step_hz(self) -> float:
        if len(self.frequency_hz) < FEWEST_POINTS:
            raise AnalysisError(
                f"an impulse response needs {FEWEST_POINTS} frequencies or more, not {len(self.frequency_hz)}"
            )
        return frequency_step(self.frequency_hz)

    @property
    def band_hz(self) -> tuple[float, float]:
        return float(self.frequency_hz[0]), float(self.frequency_hz[-1])

    @property
    def coordinates_m(self) -> Real:
        return np.full((len(self), 2), np.nan) if self.position_m is None else np.asarray(self.position_m)

    def chunks(self, samples_per_row: int = 0) -> Iterator[tuple[slice, Complex]]:
        """Blocks of rows, small enough that work of `samples_per_row` on each stays in the cache."""
        if not len(self):
            raise AnalysisError("there are no sweeps to analyse yet")
        size = max(CHUNK_SAMPLES // max(samples_per_row, 4 * len(self.frequency_hz)), 1)
        for start in range(0, len(self), size):
            rows = slice(start, min(start + size, len(self)))
            block = np.asarray(self.s21[rows], complex)
            if block.shape[1:] != self.frequency_hz.shape:
                raise AnalysisError(f"s21 must have the shape (N, {len(self.frequency_hz)})")
            if not np.isfinite(block).all():
                raise AnalysisError(f"sweep {start + np.isfinite(block).all(1).argmin()} has non-finite values")
            yield rows, block
