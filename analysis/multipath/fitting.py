"""Fitting one wave to the residual by Gauss-Newton steps, and judging it against the tail in its own beam."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.multipath.aperture import Aperture, Tile
from analysis.multipath.background import Level, level_at, without_outliers
from analysis.multipath.envelopes import Band, Envelopes
from analysis.multipath.waves import LIGHT_M_PER_S, Wave
from analysis.sweeps import Index, Mask, Real

LARGEST_TURN = 0.8  # radians RMS in one step, which stays on the main lobe
SETTLED_TURN = 0.003  # radians RMS: a wave that moves less leaves under -50 dB of itself
GROWTH = 1.6  # of the radius from one fit to the next: the curvature's error then grows less than threefold
LOOSE_DIRECTION = 1.0  # standard deviations of weak priors about 0, which hold what the aperture cannot tell
LOOSE_CURVATURE_PER_M = 0.5
BEAM_CELLS = 96  # on each side of a wave: the tail's share in its beam is then known to a tenth
BEAM_DEPTH = 30.0  # delays this far under the wave's own level hold another kind of residual: noise
SIDES_DIFFER = 1.5  # more than chance makes two sides differ
OWN_CELLS = 1.5  # the fit empties the beam this near to the wave


@dataclass(frozen=True, eq=False)
class Parameters:
    """A wave's free parameters on an aperture: c times the delay, the direction along each axis, and the curvature."""

    gradients: Real  # (P, N): of the path's length at each position
    mean: Real  # (P,): of the gradients, weighted by the wave's power
    stiffness: Real  # (P, P): the squared phase that a step turns, after the gain has been fitted anew
    prior: Real  # (P,): the priors' precision

    @classmethod
    def of(cls, wave: Wave, offset_m: Real, amplitude: Real, axes: Real, band: Band) -> "Parameters":
        full = wave.gradients(offset_m)
        gradients = np.vstack([full[0], axes @ full[1:3], full[3]])
        weighted = gradients * (amplitude**2 / (amplitude @ amplitude))
        mean, moments = weighted.sum(axis=1), weighted @ gradients.T
        stiffness = band.spread_hz**2 * moments + band.mean_hz**2 * (moments - np.outer(mean, mean))
        prior = np.array([0, *[LOOSE_DIRECTION**-2] * len(axes), LOOSE_CURVATURE_PER_M**-2])
        return cls(gradients, mean, (2 * np.pi / LIGHT_M_PER_S) ** 2 * stiffness, prior)


def refined(
    residual: Envelopes, aperture: Aperture, wave: Wave, clarity: float, steps: int, rows: Index | None = None
) -> Wave:
    """The wave that takes most power from a residual which still holds it. `clarity` is its power over the tail's."""
    offset_m, axes = aperture.offset_m if rows is None else aperture.offset_m[rows], aperture.axes
    for remaining in range(steps, -1, -1):
        delay_s, amplitude = wave.front(offset_m)
        value, weighted_hz = residual.read(delay_s, rows)
        share = amplitude / max(float(amplitude @ amplitude), 1e-300)
        wave = replace(wave, gain=complex(share @ value))
        if not remaining or not wave.gain:
            break
        free = Parameters.of(wave, offset_m, amplitude, axes, residual.band)
        now = np.array([wave.delay_s * LIGHT_M_PER_S, *axes @ wave.direction, wave.curvature_per_m])
        holding = free.prior / (2 * clarity)
        pull = -2 * np.pi / LIGHT_M_PER_S * free.gradients @ (share * (weighted_hz / wave.gain).imag) - holding * now
        step = _step(free.stiffness + np.diag(holding), pull, least_last=-wave.curvature_per_m)
        turn = math.sqrt(max(float(step @ free.stiffness @ step), 0.0))
        if turn < SETTLED_TURN:
            break
        length_m, *along, curvature = (now + step * min(1.0, LARGEST_TURN / turn)).tolist()
        ux, uy = (along @ axes).tolist()
        wave = replace(wave, delay_s=length_m / LIGHT_M_PER_S, direction=(ux, uy), curvature_per_m=curvature)
    return wave


def _step(stiffness: Real, pull: Real, least_last: float) -> Real:
    """Newton's step, held back where it would make the wavefront hollow."""
    step = np.linalg.solve(stiffness, pull)
    if step[-1] >= least_last:
        return step
    return np.append(np.linalg.solve(stiffness[:-1, :-1], pull[:-1] - stiffness[:-1, -1] * least_last), least_last)


def grown(residual: Envelopes, aperture: Aperture, tile: Tile, wave: Wave, clarity: float) -> Wave:
    """A plane wave at the tile's centre, fitted on ever wider parts of the aperture and described at its middle."""
    around = replace(aperture, offset_m=aperture.offset_m - tile.centre_m)
    distance_m = np.hypot(*around.offset_m.T)
    wave = refined(residual, around, wave, clarity, 2, tile.rows)
    radius_m = max(float(distance_m[tile.rows].max()), aperture.wavelength_m)
    while (radius_m := radius_m * GROWTH) < distance_m.max():
        rows = np.union1d(tile.rows, aperture.sample[distance_m[aperture.sample] <= radius_m])
        wave = refined(residual, around, wave, clarity, 2, rows)
    return refined(residual, aperture, wave.seen_from(-tile.centre_m), clarity, 3, aperture.sample)


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The tail as a wave's own beam sees it. `level` is the variance of the wave's gain.

    `pulls` (P, M) are M samples of the pull that this tail gives the wave's parameters, times its gain.
    """

    level: Level
    pulls: np.ndarray


def surroundings(
    residual: Envelopes, wave: Wave, offset_m: Real, decay: float, free: Parameters | None = None
) -> Surroundings:
    """Read from a residual that the wave has been taken out of, along wavefronts parallel to its own.

    The tail's power at one position changes quickly with delay. The share of it that a beam collects does not, but
    depends on the direction, and on how alike neighbouring positions are. So both are measured, each by itself.
    """
    per_cell, (first_s, last_s) = residual.per_cell, residual.span_s
    delay_s, amplitude = wave.front(offset_m)
    reach = math.ceil(BEAM_CELLS * per_cell)
    before = int(np.clip((wave.delay_s - first_s) / residual.step_s, 0, reach))
    offsets = range(-before, int(np.clip((last_s - wave.delay_s) / residual.step_s, 0, reach)) + 1)
    share = amplitude / (amplitude @ amplitude)
    weights = share[None] if free is None else share * free.gradients  # the first gradient is 1
    value, weighted_hz, power = residual.along(delay_s, offsets, weights)
    power = np.maximum(power, 1e-300)
    collected = np.abs(value[0]) ** 2 / power
    near = power[max(before - round(per_cell), 0) : before + round(per_cell) + 1].mean()
    usable = (np.abs(offsets) > OWN_CELLS * per_cell) & (power > near / BEAM_DEPTH)
    if not usable.any():
        return Surroundings(Level(math.inf, 1.0), np.zeros((len(weights), 1)))
    usable = _louder_side(collected, usable, np.array(offsets) > 0, per_cell)
    usable &= collected <= without_outliers(collected[usable], 1.0).max()
    beam_gain = max(float(collected[usable].mean()), 1e-300)
    independent = max(float(share.sum() ** 2 / (share @ share)) / beam_gain, 1.0)
    each = level_at(power, before, per_cell, decay, independent)
    # With few independent positions, the beam's share is nearly fixed, however few delays give it.
    share_looks = max(usable.sum() / per_cell, 1.0) / max(1 - 1 / independent, 1e-3)
    level = Level(max(each.power * beam_gain, 1e-300), 1 / (1 / each.looks + 1 / share_looks))
    mean = np.ones(1) if free is None else free.mean
    pulls = (weighted_hz - residual.band.mean_hz * np.outer(mean, value[0])) * np.sqrt(each.power / power)
    return Surroundings(level, 2 * np.pi / LIGHT_M_PER_S * pulls[:, usable])


def _louder_side(collected: Real, usable: Mask, later: Mask, per_cell: float) -> Mask:
    """Both sides, unless one has clearly more in the beam, as where noise comes before the tail."""
    sides = [side for side in (usable & later, usable & ~later) if side.sum() > BEAM_CELLS / 4 * per_cell]
    if len(sides) < 2:
        return usable
    (quieter, _), (louder, at) = sorted((np.median(collected[side]), at) for at, side in enumerate(sides))
    return sides[at] if louder > SIDES_DIFFER * quieter else usable
