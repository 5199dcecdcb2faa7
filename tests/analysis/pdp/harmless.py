"""Changes that physics says are harmless.

Each takes sweeps, their metrics and a generator. It gives the changed sweeps, the change that it makes to the first
arrival (ns) and the path gain (dB), and the words by which a warning may name the cause if the metrics move.
"""

from dataclasses import replace

import numpy as np

from analysis import gated, metrics
from analysis.diagnostics import marks
from tests.helpers import noise, paths

OF_THE_ORIGIN = ("modulo", "negative delay", "leakage", "wrapped round", "before distance")


def _changed(sweeps, s21, **more):
    return replace(sweeps, s21=np.asarray(s21), **more)


def level(sweeps, before, rng):
    gain_db = rng.uniform(-80, 20)
    return _changed(sweeps, sweeps.s21 * 10 ** (gain_db / 20) * np.exp(1j * rng.uniform(0, 6))), 0, gain_db, ()


def order(sweeps, before, rng):
    return sweeps.take(rng.permutation(len(sweeps))), 0, 0, ()


def rotated(sweeps, before, rng):
    cos, sin = np.cos(angle := rng.uniform(0, 6)), np.sin(angle)
    return replace(sweeps, position_m=sweeps.coordinates_m @ [[cos, sin], [-sin, cos]] + 3), 0, 0, ()


def _with_cable(sweeps, delay_ns):
    return _changed(sweeps, sweeps.s21 * paths([1], [delay_ns], sweeps.frequency_hz)), delay_ns, 0, OF_THE_ORIGIN


def cable_added(sweeps, before, rng):
    return _with_cable(sweeps, rng.uniform(0, 0.75e9 / sweeps.step_hz - before.positions["first_arrival_ns"].max()))


def cable_removed(sweeps, before, rng):
    return _with_cable(sweeps, -before.positions["first_arrival_ns"].min() - rng.uniform(0, 0.15e9) / sweeps.step_hz)


def gate_round_everything(sweeps, before, rng):
    start_s = before.positions["first_arrival_ns"].min() * 1e-9 - rng.uniform(4, 8) / np.ptp(sweeps.frequency_hz)
    return gated(sweeps, (start_s, start_s + rng.uniform(0.93, 1) / sweeps.step_hz)), 0, 0, ("instead of",)


def noise_40_db_down(sweeps, before, rng):
    count, points = np.shape(sweeps.s21)
    added = np.sqrt(1e-4 * before.profile.max() * points / 1.5) * noise(rng, count, points)
    return _changed(sweeps, sweeps.s21 + added), 0, 0, ("noise floor",)


def _with_one_more(sweeps, s21, words):
    """A further sweep, at the first one's place."""
    position_m = np.r_[sweeps.coordinates_m, sweeps.coordinates_m[:1]]
    return _changed(sweeps, np.r_[sweeps.s21, [s21]], position_m=position_m), 0, 0, words


def dead_sweep(sweeps, before, rng):
    floor = 10 ** (before.mean_profile["noise_floor_db"] / 20) * rng.choice([0, 10])
    return _with_one_more(sweeps, floor * noise(rng, len(sweeps.frequency_hz)), ("no path",))


def _with_spike(sweeps, spike, words):
    return _changed(sweeps, sweeps.s21 + np.outer(np.arange(len(sweeps)) == 0, spike)), 0, 0, words


def spike_in_frequency(sweeps, before, rng):
    spike = np.zeros(len(sweeps.frequency_hz))
    spike[rng.integers(len(spike))] = np.abs(sweeps.s21[0]).max() * 10 ** rng.uniform(0.5, 2)
    return _with_spike(sweeps, spike, ("spike",))


def spike_in_delay(sweeps, before, rng):
    """In a few sweeps, nothing tells it from an echo."""
    gain = np.sqrt(before.profile.max()) * rng.uniform(0.1, 0.5) * (len(sweeps) >= 8)
    spike = paths([gain], [rng.uniform(0, 1e9) / sweeps.step_hz], sweeps.frequency_hz)
    return _with_spike(sweeps, spike, ("spike", "first arrival"))


CHANGES = (
    *(level, order, rotated, cable_added, cable_removed, gate_round_everything),
    *(noise_40_db_down, dead_sweep, spike_in_frequency, spike_in_delay),
)


def moved_without_warning(sweeps, change, seed, before=None):
    """The metrics of the mean profile that this change moves, as {name: (expected, found)}, unless it is warned of."""
    before = before or metrics(sweeps)
    changed, later_ns, louder_db, words = change(sweeps, before, np.random.default_rng(seed))
    after = metrics(changed)
    if any(word in warning for word in words for warning in (*after.warnings, *before.warnings)):
        return {}
    expected = dict(before.mean_profile)
    expected["first_arrival_ns"] += later_ns
    expected["path_gain_db"] += louder_db
    cell_ns, spread_ns = 1e9 / np.ptp(sweeps.frequency_hz), expected["rms_delay_spread_ns"]
    # Such noise is 18 % of the amplitude at the threshold, and hides the late tail. A spike adds real power.
    noisy = change in (noise_40_db_down, spike_in_delay)
    allowed = {
        "first_arrival_ns": max(cell_ns, 0.1 * spread_ns),
        "rms_delay_spread_ns": (0.2 if noisy else 0.1) * spread_ns,
        "path_gain_db": 0.3,
        "decay_ns": (0.25 if noisy else 0.1) * expected["decay_ns"],
        "k_factor_db": 2.0 if 0 < expected["k_factor_db"] < 20 else np.inf,  # outside, a sweep hardly shows it
    }
    found = after.mean_profile
    if change is noise_40_db_down:  # noise widens the decay's interval, and may leave it marked
        low_ns, high_ns = (end or np.inf for end in after.intervals.get("decay_ns", (None, None)))
        if "decay_ns" in marks(after.warnings) or low_ns <= expected["decay_ns"] <= high_ns:
            del allowed["decay_ns"]
    return {n: (expected[n], found[n]) for n, most in allowed.items() if abs(found[n] - expected[n]) > most}
