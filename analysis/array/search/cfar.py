"""The detection threshold at a stated false-alarm probability (CFAR), over the diffuse power around a delay.

The tail, not the noise, makes false paths. Its level is read from the residual on both sides of the peak, and the
threshold allows for the error of that estimate, as in a radar's constant false alarm rate.

On an array, the tail in a wave's own beam decides whether the wave is a path and how well it is known.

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
from scipy import ndimage, special

from analysis.array.search.aperture import Aperture
from analysis.array.search.envelopes import Envelopes
from analysis.array.search.fitting import Parameters
from analysis.array.search.waves import LIGHT_M_PER_S, Wave, matched_to
from analysis.core.rows import Complex, Mask, Real

LOOKS_FOR_LEVEL = 100  # independent values on each side: the level is then known to a tenth
WINDOW_DECAYS = 2.0  # a tail is taken as exponential for no longer than this
FEWEST_CELLS = 8  # on a side, however fast the tail decays
OUTLIER_CHANCE = 1e-3  # a value this rare is another path, and no part of the level
TYPICAL_CELLS = 33  # a running median of this length ignores paths, and follows any tail

BEAM_CELLS = LOOKS_FOR_LEVEL  # on each side of a wave; a beam gives one look in each cell
BEAM_DEPTH = 30.0  # delays this far under the wave's own level hold another kind of residual: noise
SIDES_DIFFER = 1.5  # more than chance makes two sides differ
OWN_CELLS = 1.5  # the fit empties the beam this near to the wave
# A tail that sets in just after a path comes from near its direction, and disturbs it more than its power there says.
ONSET_CELLS, ONSET_FRACTION = 8, 0.25
NEXT_BEAMS = (-2.4, -1.2, 1.2, 2.4)  # far enough apart to be independent


@dataclass(frozen=True)
class Level:
    """A mean power, and the number of independent values that it rests on."""

    power: float
    looks: float


def typical(profile: Real, per_cell: float) -> Real:
    """The profile's running median."""
    return np.asarray(ndimage.median_filter(profile, round(TYPICAL_CELLS * per_cell) | 1, mode="reflect"))


def median(values: Real) -> float:
    """Of a few hundred finite values, on which `np.median` spends most of its time checking."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def without_outliers(power: Real, looks: float) -> Real:
    """The values, each a mean of `looks` exponential ones, that belong to their own bulk."""
    limit = max(special.gammainccinv(looks, OUTLIER_CHANCE) / special.gammainccinv(looks, 0.5), 2.0)
    return power[power <= limit * median(power)]


def level_at(profile: Real, at: int, per_cell: float, decay: float, looks: float, fewest_cells: float = 1.0) -> Level:
    """The level at sample `at` of a profile whose values average `looks`, and are NaN where they say nothing.

    Each side is corrected for the tail's decay, and the higher one counts: a tail may begin at any delay.
    """
    longest = max(WINDOW_DECAYS * decay, FEWEST_CELLS * per_cell)
    reach = math.ceil(min(max(LOOKS_FOR_LEVEL / looks, fewest_cells) * per_cell, longest))
    if at + reach / 2 > len(profile):  # the earlier side must stand alone, and may be noise, which does not decay
        decay = math.inf
    sides = []
    for first, last in ((at - reach, at), (at, at + reach)):
        samples = np.arange(max(first, 0), min(last + 1, len(profile)))
        levelled = profile[samples] * np.exp(np.clip((samples - at) / decay, -WINDOW_DECAYS, WINDOW_DECAYS))
        levelled = levelled[np.isfinite(levelled)]
        if len(levelled):
            kept = without_outliers(levelled, looks)
            sides.append(Level(float(kept.mean()), looks * max(len(kept) / per_cell, 1.0)))
    # A side that the end of the search cuts short would only raise the threshold.
    enough = max((side.looks for side in sides), default=0.0) / 2
    return max((side for side in sides if side.looks >= enough), key=lambda side: side.power, default=Level(np.inf, 1))


def peak_threshold(sizes: Real, chance: float, looks: float = 1.0) -> float:
    """The factor over its mean power that a noise field exceeds anywhere with this chance.

    `sizes` holds, for each dimension searched, the RMS phase in radians that a wave turns from end to end. Rice's
    formula gives the peaks over a high threshold T: each dimension multiplies them by size * sqrt(T / pi).
    A mean of several `looks` at the field is Gamma distributed.
    """
    threshold = 10.0
    for _ in range(6):
        excess = max(looks * (threshold - 1) ** 2 / threshold, 1.0) if looks > 1 else threshold
        trials = float(np.prod(1 + sizes * math.sqrt(excess / math.pi)))
        threshold = float(special.gammainccinv(looks, chance / trials)) / looks
    return threshold


def allowing_for(level_looks: float, threshold: float, looks: float = 1.0) -> float:
    """The threshold with the same chance over a level that is itself estimated, from Fisher's F distribution."""
    fraction = float(special.betaincinv(level_looks, looks, special.gammaincc(looks, looks * threshold)))
    return (1 / max(fraction, 1e-300) - 1) * level_looks / looks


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
    delay_s, amplitude = aperture.front(wave)
    matched = matched_to(amplitude)
    weights = matched[None] if free is None else matched * free.jacobian  # the Jacobian's first row is 1
    beams, weighted_hz, power = residual.along(delay_s, offsets, weights)
    power = np.maximum(power, 1e-300)
    gains = np.abs(beams[0]) ** 2 / power

    usable = _tail_samples(gains, power, offsets, per_cell)
    if not usable.any():
        return Surroundings(Level(math.inf, 1.0), np.zeros((len(weights), 1), complex))
    beam_gain, cells = max(float(gains[usable].mean()), 1e-300), usable.sum() / per_cell
    # A narrow band spreads the tail over few cells, and the next beams must help to measure it.
    if cells < BEAM_CELLS / 3 and len(steerings := _next_beams(aperture, wave)):
        beside = (np.abs(residual.along(delay_s, offsets, matched * steerings)[0]) ** 2 / power)[:, usable]
        pooled = without_outliers(np.append(beside, gains[usable]), 1.0)
        beam_gain, cells = max(beam_gain, float(pooled.mean())), len(pooled) / per_cell

    independent = max(float(np.abs(matched).sum() / np.linalg.norm(matched)) ** 2 / beam_gain, 1.0)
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
    """P(0): the highest of three estimates."""
    beside = level_at(power, own, per_cell, decay, independent)
    onset = ONSET_FRACTION * float(power[own : own + round(ONSET_CELLS * per_cell)].mean())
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
