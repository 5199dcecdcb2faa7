"""Paths that only part of the grid sees: behind an obstacle, or past the end of a reflector."""

from dataclasses import replace

import numpy as np

from analysis.multipath.search.aperture import Aperture
from analysis.multipath.search.envelopes import Envelopes
from analysis.multipath.search.waves import Visibility, Wave
from analysis.sweeps import Real

SEEN_LEVEL = 0.5  # of the amplitude, which is what the edge of a shadow gets
EVEN_LEVEL = 0.7  # a wave that nowhere falls 3 dB under its best is seen by all
MOST_KNOTS = 12  # a shadow's edge is a Fresnel zone wide, so finer steps would follow only the tail
POSITIONS_PER_KNOT = 6
AXES_TRIED = 18  # 10 degrees apart
RIM_GAIN = 3.0  # a level beam collects this much more of the tail than the average beam
EVIDENCE = 40.0  # twelve free levels gain 6 times the tail's power in the beam by chance, and 25 once in a million


def with_visibility(residual: Envelopes, aperture: Aperture, wave: Wave, clarity: float) -> Wave:
    """The wave with the visibility that a residual, which still holds it, calls for: mostly none."""
    even = replace(wave, visibility=None)
    delay_s, amplitude = even.front(aperture.offset_m)
    knots = min(MOST_KNOTS, len(amplitude) // POSITIONS_PER_KNOT)
    if knots < 2 or not wave.gain:
        return even
    value = residual.read(delay_s)[0] / wave.gain
    in_phase = value.real
    even_power = (amplitude @ in_phase) ** 2 / (amplitude @ amplitude)
    turns = np.arange(AXES_TRIED) * np.pi / AXES_TRIED
    axes = np.c_[np.cos(turns), np.sin(turns)] if aperture.geometry == "plane" else aperture.axes
    along_m = axes @ aperture.offset_m.T
    stepped_power = _power_in_steps(along_m, amplitude, in_phase, knots)
    best = int(stepped_power.argmax())
    # An even wave leaves much of a partly seen one, which dims its clarity. What the steps leave does not.
    left_power = max(float(np.sum(np.abs(value) ** 2) - stepped_power[best]), 1e-300)
    clarity = max(clarity, stepped_power[best] / left_power * aperture.patches / RIM_GAIN)
    if clarity * (1 - even_power / stepped_power[best]) < EVIDENCE:
        return even
    knots_m = np.linspace(along_m[best].min(), along_m[best].max(), knots)
    levels = _levels(along_m[best], knots_m, amplitude, in_phase)
    level = np.interp(along_m[best], knots_m, levels)
    if level.min() >= EVEN_LEVEL * level.max():
        return even
    full = float(np.median(level[level >= SEEN_LEVEL * level.max()]))
    x, y = axes[best].tolist()
    visibility = Visibility((x, y), tuple(knots_m.tolist()), tuple((levels / full).tolist()))
    return replace(wave, gain=wave.gain * full, visibility=visibility)


def _power_in_steps(along_m: Real, amplitude: Real, in_phase: Real, steps: int) -> Real:
    """For each axis, the power that a wave takes if it has a gain of its own in each of so many strips."""
    share = (along_m - along_m.min(axis=1, keepdims=True)) / np.ptp(along_m, axis=1, keepdims=True)
    strip = (np.minimum(share * steps, steps - 1).astype(np.intp) + steps * np.arange(len(share))[:, None]).ravel()
    matched, norm = (
        np.bincount(strip, np.tile(amplitude * values, len(share)), steps * len(share))
        for values in (in_phase, amplitude)
    )
    return np.asarray((np.maximum(matched, 0) ** 2 / np.maximum(norm, 1e-300)).reshape(-1, steps).sum(axis=1))


def _levels(along_m: Real, knots_m: Real, amplitude: Real, in_phase: Real) -> Real:
    """Least squares, with just enough stiffness to bridge knots that have no position near them."""
    hats = np.maximum(1 - np.abs(along_m[:, None] - knots_m) / (knots_m[1] - knots_m[0]), 0) * amplitude[:, None]
    steps = np.diff(np.eye(len(knots_m)), axis=0)
    stiffness = 0.1 * np.mean(amplitude**2) * steps.T @ steps
    return np.asarray(np.maximum(np.linalg.solve(hats.T @ hats + stiffness, hats.T @ in_phase), 0))
