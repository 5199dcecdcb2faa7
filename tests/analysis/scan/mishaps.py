"""What goes wrong in a scan. Each takes the sweeps, the noise (N, F) that they hold, and a random generator."""

from dataclasses import replace

import numpy as np

from analysis import Beam


def noise_like(s21, power, rng):
    return np.sqrt(power / 2) * (rng.standard_normal(s21.shape) + 1j * rng.standard_normal(s21.shape))


def changed(sweeps, rows, values):
    s21 = np.array(sweeps.s21)
    s21[rows] = values
    return replace(sweeps, s21=s21)


def power_of(sweeps):
    return np.mean(np.abs(sweeps.s21) ** 2, axis=1)


def near_the_best(sweeps, rng):
    """A pointing, drawn by its power."""
    return rng.choice(len(sweeps), p=power_of(sweeps) / power_of(sweeps).sum())


def interference(sweeps, noise, rng):
    """In one pointing, over a part of the band, from 15 dB under the best pointing's power to 10 dB over it."""
    row, points = rng.integers(len(sweeps)), len(sweeps.frequency_hz)
    length = max(int(points * rng.choice([0, 0.1, 1])), 1)
    burst = np.roll(np.arange(points) < length, rng.integers(points - length + 1)) * np.sqrt(points / length)
    power = power_of(sweeps).max() * 10 ** rng.uniform(-1.5, 1)
    return changed(sweeps, row, sweeps.s21[row] + burst * noise_like(burst, power, rng))


def cable_off(sweeps, noise, rng):
    rows = slice(int(len(sweeps) * rng.uniform(0.3, 0.85)), None)
    return changed(sweeps, rows, noise[rows])


def dropout(sweeps, noise, rng):
    row = near_the_best(sweeps, rng)
    return changed(sweeps, row, noise[row])


def gain_glitch(sweeps, noise, rng):
    row = near_the_best(sweeps, rng)
    return changed(sweeps, row, sweeps.s21[row] * 10 ** (rng.choice([10, 20]) / 20))


def stalled(sweeps, noise, rng):
    """The turntable stops, and the same direction is measured for the rest of the scan."""
    row = int(len(sweeps) * rng.uniform(0.3, 0.85))
    phases = np.exp(2j * np.pi * rng.random((len(sweeps) - row, 1)))
    return changed(sweeps, slice(row, None), (sweeps.s21 - noise)[row] * phases + noise[row:])


def gain_step(sweeps, noise, rng):
    """The source or a cable gains or loses 3 to 10 dB for the rest of the scan. The receiver's noise stays."""
    rows, step_db = slice(int(len(sweeps) * rng.uniform(0.15, 0.85)), None), rng.choice([-1, 1]) * rng.uniform(3, 10)
    return changed(sweeps, rows, (sweeps.s21 - noise)[rows] * 10 ** (step_db / 20) + noise[rows])


def crosstalk(sweeps, noise, rng):
    leak = np.sqrt(power_of(sweeps).max() * 10 ** rng.uniform(-2.5, -1))
    return replace(sweeps, s21=sweeps.s21 + leak * np.exp(-2j * np.pi * sweeps.frequency_hz * rng.uniform(0, 3e-9)))


def wrong_beamwidth(sweeps, noise, rng):
    """The half width is taken for the full one, or the reverse."""
    return replace(sweeps, beam=Beam(sweeps.beam.width_deg * rng.choice([0.5, 2])))


def cut_short(sweeps, noise, rng):
    return sweeps[: int(len(sweeps) * rng.uniform(0.3, 0.85))]


def coarse_steps(sweeps, noise, rng):
    return sweeps[::3]


EACH = interference, cable_off, dropout, gain_glitch, stalled, crosstalk, wrong_beamwidth, cut_short, coarse_steps
MISHAPS = {mishap.__name__.replace("_", " "): mishap for mishap in EACH}
