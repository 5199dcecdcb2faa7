"""The diffuse tail in a wave's own beam, which decides whether the wave is a path and how well it is known.

Let x_n(t) be the residual at position n, t after the wavefront, and s_n the weights that give the wave's gain. Then

    beam(t) = sum_n s_n x_n(t),    P(t) = sum_n s_n^2 |x_n(t)|^2,    beam gain = mean over t of |beam(t)|^2 / P(t).

The tail gives the gain the variance P(0) * beam gain. P changes quickly with delay, but averages many positions. The
beam gain (1 for independent positions) is one noisy value at each delay, but changes slowly. So P is read close to the
wave and the beam gain over a long stretch, each with its own count of independent values, or looks:

    1 / looks = 1 / looks of P + 1 / looks of the beam gain.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.array.search.aperture import Aperture
from analysis.array.search.detection.background import LOOKS_FOR_LEVEL, Level, level_at, median, without_outliers
from analysis.array.search.envelopes import Envelopes
from analysis.array.search.estimation.fitting import Parameters
from analysis.array.search.waves import LIGHT_M_PER_S, Wave
from analysis.core.sweeps import Complex, Mask, Real

BEAM_CELLS = LOOKS_FOR_LEVEL  # on each side of a wave; a beam gives one look in each cell
BEAM_DEPTH = 30.0  # delays this far under the wave's own level hold another kind of residual: noise
SIDES_DIFFER = 1.5  # more than chance makes two sides differ
OWN_CELLS = 1.5  # the fit empties the beam this near to the wave
# A tail that sets in just after a path comes from near its direction, and disturbs it more than its power there says.
ONSET_CELLS, ONSET_SHARE = 8, 0.25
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
    delay_s, amplitude = wave.front(aperture.offset_m)
    share = amplitude / (amplitude @ amplitude)
    weights = share[None] if free is None else share * free.jacobian  # the Jacobian's first row is 1
    beams, weighted_hz, power = residual.along(delay_s, offsets, weights)
    power = np.maximum(power, 1e-300)
    gains = np.abs(beams[0]) ** 2 / power

    usable = _tail_samples(gains, power, offsets, per_cell)
    if not usable.any():
        return Surroundings(Level(math.inf, 1.0), np.zeros((len(weights), 1), complex))
    beam_gain, cells = max(float(gains[usable].mean()), 1e-300), usable.sum() / per_cell
    # A narrow band spreads the tail over few cells, and the next beams must help to measure it.
    if cells < BEAM_CELLS / 3 and len(steerings := _next_beams(aperture, wave)):
        beside = (np.abs(residual.along(delay_s, offsets, share * steerings)[0]) ** 2 / power)[:, usable]
        pooled = without_outliers(np.append(beside, gains[usable]), 1.0)
        beam_gain, cells = max(beam_gain, float(pooled.mean())), len(pooled) / per_cell

    independent = max(float(share.sum() ** 2 / (share @ share)) / beam_gain, 1.0)
    own = _power_at(power, -offsets.start, per_cell, decay, independent)
    # With few independent positions, the beam gain is nearly fixed, however few delays give it.
    beam_looks = max(cells, 1.0) / max(1 - 1 / independent, 1e-3)
    level = Level(max(own.power * beam_gain, 1e-300), 1 / (1 / own.looks + 1 / beam_looks))
    # The gradient of `fitting`, less the part that the gain takes, scaled to the tail's power at the wave.
    mean = np.ones(1) if free is None else free.mean
    gradients = (weighted_hz - residual.band.mean_hz * np.outer(mean, beams[0])) * np.sqrt(own.power / power)
    return Surroundings(level, 2 * np.pi / LIGHT_M_PER_S * gradients[:, usable])


def _offsets(residual: Envelopes, wave: Wave) -> range:
    """The samples around the wave, as far as the search goes."""
    reach, (first_s, last_s) = math.ceil(BEAM_CELLS * residual.per_cell), residual.span_s
    before, after = (min(max(s / residual.step_s, 0), reach) for s in (wave.delay_s - first_s, last_s - wave.delay_s))
    return range(-int(before), int(after) + 1)


def _tail_samples(gains: Real, power: Real, offsets: range, per_cell: float) -> Mask:
    """The samples that show the tail: not the wave's own, not mere noise, and not other paths."""
    own, after = -offsets.start, np.arange(offsets.start, offsets.stop)
    near = power[max(own - round(per_cell), 0) : own + round(per_cell) + 1].mean()
    usable: Mask = (np.abs(after) > OWN_CELLS * per_cell) & (power > near / BEAM_DEPTH)
    if not usable.any():
        return usable
    # Both sides count, unless one has clearly more in the beam, as where noise comes before the tail.
    sides = [side for side in (usable & (after > 0), usable & (after < 0)) if side.sum() > BEAM_CELLS / 4 * per_cell]
    medians = [median(gains[side]) for side in sides]
    if len(sides) == 2 and max(medians) > SIDES_DIFFER * min(medians):
        usable = sides[int(np.argmax(medians))]
    return np.asarray(usable & (gains <= without_outliers(gains[usable], 1.0).max()))


def _power_at(power: Real, own: int, per_cell: float, decay: float, independent: float) -> Level:
    """P(0): the highest of three readings."""
    beside = level_at(power, own, per_cell, decay, independent)
    onset = ONSET_SHARE * float(power[own : own + round(ONSET_CELLS * per_cell)].mean())
    # Errors of position or phase scatter a strong path into every direction, but only at its own delay. This is
    # the lower end of the 95 % interval of the power that is read there.
    scattered = float(power[own]) * independent / special.gammainccinv(independent, 0.025)
    return Level(max(beside.power, onset, scattered), beside.looks)


def _next_beams(aperture: Aperture, wave: Wave) -> Complex:
    """The phases (B, N) that turn the wave's beam to its neighbours, where those point at real directions."""
    widths = aperture.wavelength_m / (math.sqrt(12) * np.std(aperture.offset_m @ aperture.axes.T, axis=0))
    turns = np.multiply.outer(NEXT_BEAMS, aperture.axes * widths[:, None]).reshape(-1, 2)
    turns = turns[np.hypot(*(wave.direction + turns).T) < 1 + widths.min() / 2]
    return np.asarray(np.exp(-2j * np.pi * turns @ aperture.offset_m.T / aperture.wavelength_m))
