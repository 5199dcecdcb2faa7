"""What a link's designer asks of a channel: how it fades and decays, and how many taps hold its energy.

These figures use all the energy above the noise. No threshold cuts them, and they take no window but their own.
"""

import numpy as np

from analysis.reading.decay import tail_decay_s
from analysis.reading.record import Record
from analysis.reading.transform import envelope_power, noise_bandwidth
from analysis.responses.k_factor import fading_over_frequency, k_factor_db
from analysis.responses.taps import FRONT_SHARE, Synchronised, open_share, synchronised
from analysis.sweeps import Mask, Real

FINGERS = (1, 4, 16)
HELD_SHARE = 0.85
CLEAR_OF_NOISE = 15.0  # sorting favours the taps that noise lifts; at this margin a count is a tenth too low
TAPS_IN_A_PATH = 3  # between two dips of a Hann-windowed profile, on average
COUNTS = ("paths_85_percent", "taps_85_percent")
CAPTURES = tuple(f"rake_{which}_{fingers}" for which in ("strongest", "first") for fingers in FINGERS)


def link_figures(record: Record, first_s: Real, floor: Real, groups: Mask) -> tuple[dict[str, Real], dict[str, Real]]:
    """The figures of each position (N,), and of each group (G,) of the positions that `groups` (G, N) marks.

    A group's K is from its mean variance, and its decay from its mean profile. The rest are means over its positions.
    """
    sweeps = record.sweeps
    each = {name: np.full(len(sweeps), np.nan) for name in ("fading", "decay_ns", *COUNTS, *CAPTURES)}
    profiles = np.zeros((len(groups), record.circle.samples))
    for block in synchronised(record, first_s, floor):
        power = envelope_power(sweeps.frequency_hz, block.s21, "hann")
        profiles += groups[:, block.rows] @ power
        found = {
            "fading": fading_over_frequency(sweeps.frequency_hz, np.abs(block.s21) ** 2),
            "decay_ns": _decay_ns(record, power, first_s[block.rows]),
            "paths_85_percent": _fewest_paths(record, power, block.tap_noise),
        }
        for name, values in (found | _of_taps(block, open_share(sweeps))).items():
            each[name][block.rows] = values
    arrived = groups & np.isfinite(first_s)
    means = {name: _means(values, arrived) for name, values in each.items()}
    means["decay_ns"] = _decay_ns(record, profiles, np.nan_to_num(_means(first_s, arrived)))
    return _named(each), _named(means)


def _named(found: dict[str, Real]) -> dict[str, Real]:
    return {"k_factor_db": k_factor_db(found["fading"])} | {n: found[n] for n in ("decay_ns", *COUNTS, *CAPTURES)}


def _means(values: Real, groups: Mask) -> Real:
    """Over each group's known values; NaN unless most are known, as the rest would then be a biased few."""
    known = (groups & np.isfinite(values)).sum(axis=1)
    return np.asarray(groups @ np.nan_to_num(values) / np.where(2 * known > groups.sum(axis=1), known, np.nan))


def _decay_ns(record: Record, power: Real, first_s: Real) -> Real:
    sweeps, circle = record.sweeps, record.circle
    length = round(circle.samples * open_share(sweeps))
    if sweeps.delays_s:  # the gate's silence is no noise floor: go on from its end at its start
        after = np.arange(length)
        gated = after >= (sweeps.delays_s[1] - first_s[:, None]) / circle.step_s
        power = np.take_along_axis(power, after + gated * (circle.samples - length), axis=1)
    tail = power[:, : round(length * (1 - FRONT_SHARE))]
    return 1e9 * tail_decay_s(tail, circle.step_s, float(np.ptp(sweeps.frequency_hz)))


def _of_taps(block: Synchronised, noisy_share: float) -> dict[str, Real]:
    power, noise = np.abs(block.taps()) ** 2, block.tap_noise[:, None]
    total = _without_noise(power, noise * power.shape[1] * noisy_share)
    strongest, first = np.sort(power, axis=1)[:, ::-1] - noise, power[:, : max(FINGERS)] - noise
    found = {"taps_85_percent": _fewest(strongest, total, noise)}
    for which, taps in (("strongest", strongest), ("first", first)):
        for fingers in FINGERS:  # the noise is subtracted on average only, so a lone path could come to 101 %
            found[f"rake_{which}_{fingers}"] = np.clip(taps[:, :fingers].sum(axis=1) / total[:, 0], 0.0, 1.0)
    return found


def _fewest_paths(record: Record, power: Real, tap_noise: Real) -> Real:
    """A path is a peak of the profile, and its energy that between the dips on either side."""
    samples, points = record.circle.samples, record.circle.points
    power, noise = np.roll(power, round(FRONT_SHARE * samples), axis=1), tap_noise * noise_bandwidth("hann", points)
    total = _without_noise(power, noise[:, None] * samples * open_share(record.sweeps))
    dips = np.ones(power.shape, bool)
    dips[:, 1:] = False
    dips[:, 1:-1] = (power[:, 1:-1] < power[:, :-2]) & (power[:, 1:-1] <= power[:, 2:])
    counts = dips.sum(axis=1, keepdims=True)
    energies = np.zeros((len(power), counts.max()))
    energies[np.arange(counts.max()) < counts] = np.add.reduceat((power - noise[:, None]).ravel(), np.flatnonzero(dips))
    path_noise = noise[:, None] * TAPS_IN_A_PATH * samples / points
    return _fewest(np.sort(energies, axis=1)[:, ::-1], total, path_noise)


def _without_noise(power: Real, noise_energy: Real) -> Real:
    """Each row's energy (K, 1); NaN where most of it is noise, whose own scatter would then spoil every share."""
    energy = power.sum(axis=1, keepdims=True) - noise_energy
    return np.where(energy > noise_energy, energy, np.nan)


def _fewest(falling: Real, total: Real, noise: Real) -> Real:
    """How many of each row's falling energies hold 85 % of its total; NaN if the last of them is lost in noise."""
    enough = np.cumsum(falling, axis=1) >= HELD_SHARE * total
    last = enough.argmax(axis=1, keepdims=True)
    clear = enough.any(axis=1, keepdims=True) & (np.take_along_axis(falling, last, axis=1) > CLEAR_OF_NOISE * noise)
    return np.where(clear, last + 1.0, np.nan)[:, 0]
