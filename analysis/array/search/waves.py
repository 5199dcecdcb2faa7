"""Spherical waves that cross the grid, and the sweeps that they give.

At the offset p from the grid's middle, a wave from the source R u has travelled d = |R u - p|. It arrives
(d - R) / c later than at the middle, and is R / d as strong.

Where the second antenna moves too, by q from its own middle, the same holds at that end. The path is then longer by

    (d(p) - R) + (d'(q) - R') + p' X q.

The coupling X is of the order 1 / R for a mirrored path, whose image moves with q, and zero behind a scatterer.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import DTypeLike

from analysis.core.rows import Complex, Index, Real
from analysis.core.sweeps import CHUNK_SAMPLES
from analysis.pdp.transform import LIGHT_M_PER_S as LIGHT_M_PER_S

DEPTH = 1e-4  # paths are sought to 40 dB under the strongest; no real wavefront is subtracted better
STRONG_FRACTION = 0.1  # of the strongest path's power: weaker ones hide no others
NEAREST_FRACTION = 0.01  # of the range: keeps the gain finite where a position lies on the source
EVEN_WITHIN_HZ = 1.0  # 0.004 degrees after 10 microseconds

# A path's own spectrum, B(f) = sum of gain * exp(-j 2 pi f delay), as pairs of delay in seconds and gain.
Taps = tuple[tuple[float, complex], ...]
FLAT: Taps = ((0.0, 1.0),)


@dataclass(frozen=True)
class Visibility:
    """A factor on a wave's amplitude: `levels` at `knots_m` along `axis`, straight between and level beyond.

    It is multiplied by `across`, for a wave that fades along both axes, as in the beam of a near horn.
    """

    axis: tuple[float, float]
    knots_m: tuple[float, ...]
    levels: tuple[float, ...]
    across: "Visibility | None" = None

    def at(self, offset_m: Real) -> Real:
        level = np.interp(offset_m @ self.axis, self.knots_m, self.levels)
        return np.asarray(level * self.across.at(offset_m) if self.across else level)


@dataclass(frozen=True)
class Departure:
    """A wave's `direction` and curvature at the second antenna, looking along the path; and X, row by row."""

    direction: tuple[float, float] = (0.0, 0.0)
    curvature_per_m: float = 0.0
    coupling_per_m: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)

    @property
    def coupling(self) -> Real:
        return np.reshape(self.coupling_per_m, (2, 2))


@dataclass(frozen=True)
class Wave:
    """One path at the grid's middle. `direction` is the part of u in the grid's plane, and the curvature is 1 / R.

    Offsets are p (N, 2), or p and q (N, 4). With several polarisations, `link_gains` holds a factor on the gain for
    each of the aperture's `links`, and their mean square over the sweeps is 1.
    """

    delay_s: float
    gain: complex
    direction: tuple[float, float] = (0.0, 0.0)
    curvature_per_m: float = 0.0
    visibility: Visibility | None = None
    taps: Taps = FLAT
    departure: Departure | None = None
    link_gains: tuple[complex, ...] = ()

    @classmethod
    def plane(cls, delay_s: float, direction: Sequence[float] | Real) -> Self:
        """With the gain 1. The direction is u, or u and v."""
        ux, uy, *other = map(float, direction)
        return cls(float(delay_s), 1.0, (ux, uy), departure=Departure((other[0], other[1])) if other else None)

    @property
    def shape(self) -> tuple[float, ...]:
        """The wavefront's parameters: the direction and the curvature at each end, and then X."""
        first, other = (*self.direction, self.curvature_per_m), self.departure
        return (*first, *other.direction, other.curvature_per_m, *other.coupling_per_m) if other else first

    def with_shape(self, delay_s: float, shape: Sequence[float]) -> "Wave":
        ux, uy, curvature, *other = shape
        departure = Departure((other[0], other[1]), other[2], tuple(other[3:])) if other else None
        return Wave(delay_s, self.gain, (ux, uy), curvature, self.visibility, self.taps, departure, self.link_gains)

    def at(self, offset_m: Real) -> tuple[Real, Complex]:
        """The delay (N,) and the gain (N,) at these offsets."""
        delay_s, amplitude = self.front(offset_m)
        return delay_s, self.gain * amplitude

    def front(self, offset_m: Real) -> tuple[Real, Real]:
        """The delay (N,), and the amplitude (N,) relative to the gain."""
        p, q = offset_m[:, :2], offset_m[:, 2:]
        detour_m, stretch = _detour(self, p)
        if self.departure and q.size:
            other_m, other_stretch = _detour(self.departure, q)
            detour_m = detour_m + other_m + np.einsum("ni,ni->n", p @ self.departure.coupling, q)
            stretch = stretch * other_stretch
        seen = self.visibility.at(p) if self.visibility else 1.0
        return self.delay_s + detour_m / LIGHT_M_PER_S, seen / stretch

    def gradients(self, offset_m: Real) -> Real:
        """How the path's length at each offset changes with c times the delay, and with each of `shape`."""
        p, q = offset_m[:, :2], offset_m[:, 2:]
        rows = [np.ones(len(p)), *_gradients(self, p)]
        if self.departure:
            rows += [*_gradients(self.departure, q), *(one * other for one in p.T for other in q.T)]
        return np.array(rows)

    def seen_from(self, offset_m: Real) -> "Wave":
        """The same wave, described at another middle."""
        (delay_s,), (amplitude,) = replace(self, visibility=None).front(offset_m[None])
        p, q, other = offset_m[:2], offset_m[2:], self.departure
        shape = _moved(self, p)
        if other and q.size:
            shape = np.r_[shape - np.r_[other.coupling @ q, 0], _moved(other, q) - np.r_[p @ other.coupling, 0]]
        moved = self.with_shape(float(delay_s), [*shape.tolist(), *self.shape[len(shape) :]])
        return replace(moved, gain=self.gain * amplitude)


def _detour(end: Wave | Departure, offset_m: Real) -> tuple[Real, Real]:
    """d - R and d / R, in a form that holds for a plane wave too."""
    x, y = offset_m.T
    bend_m = end.curvature_per_m * (x * x + y * y) - 2 * (end.direction[0] * x + end.direction[1] * y)
    stretch = np.sqrt(np.maximum(1 + end.curvature_per_m * bend_m, NEAREST_FRACTION**2))
    return bend_m / (1 + stretch), stretch


def _gradients(end: Wave | Departure, offset_m: Real) -> list[Real]:
    """Of d - R, by the direction and the curvature."""
    (detour_m, stretch), (x, y) = _detour(end, offset_m), offset_m.T
    return [-x / stretch, -y / stretch, (x * x + y * y - detour_m**2) / (2 * stretch)]


def _moved(end: Wave | Departure, offset_m: Real) -> Real:
    """The direction and the curvature at this offset (2,)."""
    unscaled = np.append(end.direction - end.curvature_per_m * offset_m, end.curvature_per_m)
    return np.asarray(unscaled / _detour(end, offset_m[None])[1])


@dataclass(frozen=True, eq=False)
class Track:
    """One path's delay (N,) and gain (N,) in every sweep."""

    delay_s: Real
    gain: Complex
    taps: Taps = FLAT

    @cached_property
    def size(self) -> Real:
        return np.abs(self.gain)

    @cached_property
    def power(self) -> float:
        return float(self.size @ self.size) / len(self.size)


def matched_to(amplitude: Real | Complex) -> Real | Complex:
    """The weights whose sum over the sweeps gives the gain of a wave with these amplitudes."""
    return amplitude.conj() / max(float(np.vdot(amplitude, amplitude).real), 1e-300)


def spectrum_of(taps: Taps, frequency_hz: Real) -> Complex:
    """B(f) at these frequencies."""
    delay_s, gain = zip(*taps, strict=True)
    return np.asarray(superpose(np.array([delay_s]), np.array([gain], complex), frequency_hz)[0])


def tracks_s21(tracks: Sequence[Track], rows: Index, frequency_hz: Real, dtype: DTypeLike = complex) -> Complex:
    """The sum of the tracks in these rows, without the pulse."""
    delay_s = [track.delay_s[rows] + lag_s for track in tracks for lag_s, _ in track.taps]
    gain = [track.gain[rows] * tap for track in tracks for _, tap in track.taps]
    shape = len(gain), len(rows)
    return superpose(np.reshape(delay_s, shape).T, np.reshape(gain, shape).T, frequency_hz, dtype)


def synthesise(waves: Sequence[Wave], offset_m: Real, frequency_hz: Real) -> Complex:
    """The waves' S21 (N, F) at these offsets (N, 2) from the grid's middle, without the pulse."""
    tracks = [Track(*wave.at(offset_m), wave.taps) for wave in waves]
    return tracks_s21(tracks, np.arange(len(offset_m)), frequency_hz)


def superpose(delay_s: Real, gain: Complex, frequency_hz: Real, dtype: DTypeLike = complex) -> Complex:
    """For each row of delays and gains (N, K), the sum of gain * exp(-j 2 pi f delay): shape (N, F).

    An even axis is cut into sqrt(F) runs of sqrt(F) points, which turns the sum into a matrix product. In
    single precision that is twice as fast, and good to -100 dB.
    """
    points = len(frequency_hz)
    step_hz = float(frequency_hz[-1] - frequency_hz[0]) / max(points - 1, 1)
    is_even = np.abs(frequency_hz - frequency_hz[0] - step_hz * np.arange(points)).max() <= EVEN_WITHIN_HZ
    run = math.isqrt(points) + 1
    s21 = np.empty((len(delay_s), points), dtype)
    rows_at_once = max(CHUNK_SAMPLES // (max(delay_s.shape[1], run) * (run if is_even else points)), 1)
    for start in range(0, len(delay_s), rows_at_once):
        rows = slice(start, start + rows_at_once)
        turns = -2j * np.pi * delay_s[rows]
        if is_even:
            run_starts = _powers(
                gain[rows] * np.exp(turns * frequency_hz[0]), np.exp(turns * step_hz * run), run, dtype
            )
            within_run = _powers(np.ones_like(turns), np.exp(turns * step_hz), run, dtype)
            sums = run_starts.transpose(1, 0, 2) @ within_run.transpose(1, 2, 0)
            s21[rows] = sums.reshape(len(turns), -1)[:, :points]
        else:
            s21[rows] = (gain[rows, None] @ np.exp(turns[:, :, None] * frequency_hz))[:, 0]
    return s21


def _powers(first: Complex, ratio: Complex, count: int, dtype: DTypeLike) -> Complex:
    """first * ratio ** i for each i under `count`, on a new first axis."""
    powers, ratio = np.empty((count, *first.shape), dtype), ratio.astype(dtype)
    powers[0] = first
    for i in range(1, count):
        np.multiply(powers[i - 1], ratio, out=powers[i])
    return powers
