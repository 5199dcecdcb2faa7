"""`metrics` on a series of 100,000 sweeps of 201 points, against one of 10,000."""

from common import command, finish, scratch, verdict

# isort: split
import os

import numpy as np


def write_series(count, path):
    """A direct path that is blocked for 2 s in every 100, an echo and noise. This process stays small: a child
    inherits its peak of memory."""
    frequency_hz, time_s = np.linspace(3e9, 5e9, 201), np.arange(count) / 10
    direct, echo = np.exp(-2j * np.pi * np.outer([13e-9, 25e-9], frequency_hz)).astype(np.complex64)
    s21 = np.random.default_rng(1).standard_normal((count, 402), np.float32).view(np.complex64)
    s21 *= 0.01
    s21 += echo / 2 + direct
    s21[np.abs(time_s % 100 - 50) < 1] -= 0.9 * direct
    s21 *= 1e-3
    np.savez(path, frequency_hz=frequency_hz, time_s=time_s, s21=s21)


def measured(count, folder):
    """CPU seconds and megabytes."""
    write_series(count, folder / "series.npz")
    command("import", folder / "series.npz", "--out", folder / f"{count}.db")
    before_s = sum(os.times()[2:4])
    megabytes = command("metrics", folder / f"{count}.db")[1]
    return sum(os.times()[2:4]) - before_s, megabytes


with scratch() as folder:
    (small_s, _), (large_s, megabytes) = measured(10_000, folder), measured(100_000, folder)
text = f"10,000 sweeps: {small_s:.1f} s; 100,000: {large_s / small_s:.1f} times that, in {megabytes:.0f} MB"
finish(verdict(text, large_s / small_s <= 12 and megabytes < 600))
