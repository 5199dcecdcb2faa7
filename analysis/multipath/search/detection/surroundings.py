"""The diffuse tail in a wave's own beam, which decides whether the wave is a path and how well it is known.

The tail's power at one position changes quickly with delay. The share of it that a beam collects does not, but depends
on the direction, and on how alike neighbouring positions are. So both are measured, each by itself.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.multipath.search.aperture import Aperture
from analysis.multipath.search.detection.background import Level, level_at, without_outliers
from analysis.multipath.search.envelopes import Envelopes
from analysis.multipath.search.estimation.fitting import Parameters
from analysis.multipath.search.waves import LIGHT_M_PER_S, Wave
from analysis.sweeps import Complex, Mask, Real

BEAM_CELLS = 96  # on each side of a wave: the tail's share in its beam is then known to a tenth
BEAM_DEPTH = 30.0  # delays this far under the wave's own level hold another kind of residual: noise
SIDES_DIFFER = 1.5  # more than chance makes two sides differ
OWN_CELLS = 1.5  # the fit empties the beam this near to the wave
# A tail that sets in just after a path comes from near its direction, and gradients harder than its power there says.
ONSET_CELLS, ONSET_SHARE = 8, 0.25
OWN_DELAY_CHANCE = 0.025  # that an even tail alone raises the level in that way
FEW_CELLS = 30  # a narrow band spreads the tail over fewer, and the next beams must help to measure it
NEXT_BEAMS = (-2.4, -1.2, 1.2, 2.4)  # far enough apart to be independent


@dataclass(frozen=True, eq=False)
class Surroundings:
    """`level` is the variance that the tail gives the wave's gain.

    `gradients` (P, M) are M samples of the gradient that it gives the wave's parameters, times the gain.
    """

    level: Level
    gradients: Complex


def surroundings(
    residual: Envelopes, aperture: Aperture, wave: Wave, decay: float, free: Parameters | None = None
) -> Surroundings:
    """Read along wavefronts parallel to the wave's own, in a residual that it has been taken out of."""
    per_cell, offsets = residual.per_cell, _offsets(residual, wave)
    own = -offsets.start
    delay_s, amplitude = wave.front(aperture.offset_m)
    share = amplitude / (amplitude @ amplitude)
    weights = share[None] if free is None else share * free.jacobian  # the first gradient is 1
    value, weighted_hz, power = residual.along(delay_s, offsets, weights)
    power = np.maximum(power, 1e-300)
    collected = np.abs(value[0]) ** 2 / power

    near = power[max(own - round(per_cell), 0) : own + round(per_cell) + 1].mean()
    usable = (np.abs(offsets) > OWN_CELLS * per_cell) & (power > near / BEAM_DEPTH)
    if not usable.any():
        return Surroundings(Level(math.inf, 1.0), np.zeros((len(weights), 1), complex))
    usable = _louder_side(collected, usable, np.array(offsets) > 0, per_cell)
    usable &= collected <= without_outliers(collected[usable], 1.0).max()
    beam_gain, cells = max(float(collected[usable].mean()), 1e-300), usable.sum() / per_cell
    if cells < FEW_CELLS and len(steerings := _next_beams(aperture, wave)):
        beside = (np.abs(residual.along(delay_s, offsets, share * steerings)[0]) ** 2 / power)[:, usable]
        pooled = without_outliers(np.append(beside, collected[usable]), 1.0)
        beam_gain, cells = max(beam_gain, float(pooled.mean())), len(pooled) / per_cell

    independent = max(float(share.sum() ** 2 / (share @ share)) / beam_gain, 1.0)
    each = level_at(power, own, per_cell, decay, independent)
    next_power = float(power[own : own + round(ONSET_CELLS * per_cell)].mean())
    # Errors of position or phase scatter a strong path into every direction, but only at its own delay.
    scattered = float(power[own]) * independent / special.gammainccinv(independent, OWN_DELAY_CHANCE)
    each = Level(max(each.power, ONSET_SHARE * next_power, scattered), each.looks)
    # With few independent positions, the beam's share is nearly fixed, however few delays give it.
    beam_looks = max(cells, 1.0) / max(1 - 1 / independent, 1e-3)
    level = Level(max(each.power * beam_gain, 1e-300), 1 / (1 / each.looks + 1 / beam_looks))
    mean = np.ones(1) if free is None else free.mean
    gradients = (weighted_hz - residual.band.mean_hz * np.outer(mean, value[0])) * np.sqrt(each.power / power)
    return Surroundings(level, 2 * np.pi / LIGHT_M_PER_S * gradients[:, usable])


def _offsets(residual: Envelopes, wave: Wave) -> range:
    """The samples around the wave, as far as the search goes."""
    reach, (first_s, last_s) = math.ceil(BEAM_CELLS * residual.per_cell), residual.span_s
    before, after = np.clip(np.array([wave.delay_s - first_s, last_s - wave.delay_s]) / residual.step_s, 0, reach)
    return range(-int(before), int(after) + 1)


def _next_beams(aperture: Aperture, wave: Wave) -> Complex:
    """The phases (B, N) that turn the wave's beam to its neighbours, where those point at real directions."""
    widths = aperture.wavelength_m / (math.sqrt(12) * np.std(aperture.offset_m @ aperture.axes.T, axis=0))
    turns = np.multiply.outer(NEXT_BEAMS, aperture.axes * widths[:, None]).reshape(-1, 2)
    turns = turns[np.hypot(*(wave.direction + turns).T) < 1 + widths.min() / 2]
    return np.asarray(np.exp(-2j * np.pi * turns @ aperture.offset_m.T / aperture.wavelength_m))


def _louder_side(collected: Real, usable: Mask, later: Mask, per_cell: float) -> Mask:
    """Both sides, unless one has clearly more in the beam, as where noise comes before the tail."""
    sides = [side for side in (usable & later, usable & ~later) if side.sum() > BEAM_CELLS / 4 * per_cell]
    if len(sides) < 2:
        return usable
    (quieter, _), (louder, at) = sorted((np.median(collected[side]), at) for at, side in enumerate(sides))
    return sides[at] if louder > SIDES_DIFFER * quieter else usable
