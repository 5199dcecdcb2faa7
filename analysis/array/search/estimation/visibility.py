"""Paths that only part of the grid sees: behind an obstacle, or past the end of a reflector."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from analysis.array.search.aperture import Aperture
from analysis.array.search.envelopes import Envelopes
from analysis.array.search.waves import Visibility, Wave
from analysis.core.sweeps import Complex, Real

SEEN_LEVEL = 0.5  # of the amplitude, which is what the edge of a shadow gets
EVEN_LEVEL = 0.7  # a wave that nowhere falls 3 dB under its best is seen by all
MOST_KNOTS = 12  # a shadow's edge is a Fresnel zone wide, so finer steps would follow only the tail
POSITIONS_PER_KNOT = 6
AXES_TRIED = 18  # 10 degrees apart
RIM_GAIN = 3.0  # a level beam collects this much more of the tail than the average beam
EVIDENCE = 40.0  # twelve free levels gain 6 times the tail's power in the beam by chance, and 25 once in a million


def with_visibility(residual: Envelopes, aperture: Aperture, wave: Wave, signal_to_tail: float) -> Wave:
    """The wave with the visibility that a residual, which still holds it, calls for: mostly none."""
    even = replace(wave, visibility=None)
    knots = min(MOST_KNOTS, len(aperture.offset_m) // POSITIONS_PER_KNOT)
    if knots < 2 or not wave.gain:
        return even
    delay_s, amplitude = even.front(aperture.offset_m)
    value = residual.read(delay_s)[0] / wave.gain
    if not (visibility := _fading(aperture, knots, value, amplitude, signal_to_tail)):
        return even
    if aperture.geometry == "plane":
        amplitude = amplitude * visibility.at(aperture.offset_m)
        visibility = replace(visibility, across=_fading(aperture, knots, value, amplitude, signal_to_tail))
    level = visibility.at(aperture.offset_m)
    full = float(np.median(level[level >= SEEN_LEVEL * level.max()]))
    levels = tuple(level / full for level in visibility.levels)
    return replace(wave, gain=wave.gain * full, visibility=replace(visibility, levels=levels))


def _fading(
    aperture: Aperture, knots: int, value: Complex, amplitude: Real, signal_to_tail: float
) -> Visibility | None:
    """The factor along one axis that best turns the amplitudes (N,) into the values (N,), if they clearly need one."""
    axes, along_m, strips = _strips(aperture, knots)
    in_phase = value.real
    even_power = (amplitude @ in_phase) ** 2 / (amplitude @ amplitude)
    # The power that the wave takes if it has a gain of its own in each strip.
    matched, norm = strips @ (amplitude * in_phase), strips @ amplitude**2
    stepped_power = (np.maximum(matched, 0) ** 2 / np.maximum(norm, 1e-300)).reshape(-1, knots).sum(axis=1)
    best = int(stepped_power.argmax())
    # An even wave leaves much of a partly seen one, which raises the tail's level. What the steps leave does not.
    left_power = max(float(np.sum(np.abs(value) ** 2) - stepped_power[best]), 1e-300)
    signal_to_tail = max(signal_to_tail, stepped_power[best] / left_power * aperture.patches / RIM_GAIN)
    if not stepped_power[best] or signal_to_tail * (1 - even_power / stepped_power[best]) < EVIDENCE:
        return None
    knots_m = np.linspace(along_m[best].min(), along_m[best].max(), knots)
    levels = _levels(along_m[best], knots_m, amplitude, in_phase)
    level = np.interp(along_m[best], knots_m, levels)
    if level.min() >= EVEN_LEVEL * level.max():
        return None
    x, y = axes[best].tolist()
    return Visibility((x, y), tuple(knots_m.tolist()), tuple(levels.tolist()))


@lru_cache(maxsize=1)
def _strips(aperture: Aperture, count: int) -> tuple[Real, Real, sparse.csr_array]:
    """The axes (A, 2) to try, each position's place along them (A, N), and who is in which strip (A x count, N)."""
    turns = np.arange(AXES_TRIED) * np.pi / AXES_TRIED
    axes = np.c_[np.cos(turns), np.sin(turns)] if aperture.geometry == "plane" else aperture.axes
    along_m = axes @ aperture.offset_m.T
    share = (along_m - along_m.min(axis=1, keepdims=True)) / np.ptp(along_m, axis=1, keepdims=True)
    axis, position = np.indices(share.shape).reshape(2, -1)
    strip = axis * count + np.minimum(share.ravel() * count, count - 1).astype(np.intp)
    return (
        axes,
        along_m,
        sparse.csr_array((np.ones(len(strip)), (strip, position)), (len(axes) * count, share.shape[1])),
    )


def _levels(along_m: Real, knots_m: Real, amplitude: Real, in_phase: Real) -> Real:
    """Least squares, with just enough smoothing to bridge knots that have no position near them."""
    hats = np.maximum(1 - np.abs(along_m[:, None] - knots_m) / (knots_m[1] - knots_m[0]), 0) * amplitude[:, None]
    steps = np.diff(np.eye(len(knots_m)), axis=0)
    smoothing = 0.1 * np.mean(amplitude**2) * steps.T @ steps
    return np.asarray(np.maximum(np.linalg.solve(hats.T @ hats + smoothing, hats.T @ in_phase), 0))
