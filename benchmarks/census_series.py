"""Time series with known answers: blockages, still rooms, and a weak echo that moves.

python -m benchmarks.census_series [DRAWS [FIRST_SEED]]
"""

import sys

import numpy as np

import analysis

GAIN = 1e-3  # of the direct path


def gaussian(random, *shape):
    return (random.standard_normal(shape) + 1j * random.standard_normal(shape)) / np.sqrt(2)


class Room:
    """A direct path over echoes that start a few delay cells later, swept at even intervals."""

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        start_hz, bandwidth_hz = random.uniform(2e9, 6e9), random.uniform(0.5e9, 4e9)
        self.frequency_hz = np.linspace(start_hz, start_hz + bandwidth_hz, random.choice([101, 201, 401]))
        self.cell_s, self.interval_s = 1 / bandwidth_hz, 10 ** random.uniform(-2, 0)
        self.time_s = np.arange(random.integers(60, 300)) * self.interval_s
        self.first_s = random.uniform(8, 20) * self.cell_s
        excess_s = (2.5 + random.exponential(8, 40)) * self.cell_s
        self.echoes = gaussian(random, 40) @ self.paths(self.first_s + excess_s) * np.sqrt(random.uniform(0.1, 2) / 40)

    def paths(self, delay_s):
        return np.exp(-2j * np.pi * np.outer(delay_s, self.frequency_hz))

    def sweeps(self, loss_db, snr_db, more=0.0):
        """`snr_db` is that of the unblocked direct path in its delay cell."""
        s21 = np.outer(10 ** (-loss_db * np.ones_like(self.time_s) / 20), self.paths([self.first_s])) + self.echoes
        noise = gaussian(self.random, *s21.shape) * np.sqrt(len(self.frequency_hz) / 1.5) * 10 ** (-snr_db / 20)
        return analysis.Sweeps(self.frequency_hz, GAIN * (s21 + more + noise), time_s=self.time_s)


def marked(found, key):
    return any(key in each.affects for each in found.warnings)


def blockage(seed):
    """Whether one with steep, sloped or round sides is found within 1.5 dB and two sweeps; and whether it is marked."""
    room = Room(seed)
    random, count = room.random, len(room.time_s)
    depth_db, width = random.uniform(5, 30), random.uniform(5, 0.4 * count)
    middle = random.uniform(width, count - width)
    aside = np.abs(np.arange(count) - middle) / width
    shape = [aside < 0.5, np.clip((0.65 - aside) / 0.3, 0, 1), 0.5 ** ((2 * aside) ** 2)][seed % 3]
    found = analysis.metrics(room.sweeps(depth_db * shape, depth_db + random.uniform(20, 35)), link_figures=False)
    errors = [
        (
            abs(b.depth_db - depth_db),
            abs(b.start_s / room.interval_s - middle + width / 2),
            abs(b.duration_s / room.interval_s - width),
        )
        for b in found.time.blockages
    ]
    return len(errors) == 1 and bool(np.less_equal(errors[0], (1.5, 2, 2)).all()), marked(found, "blockages")


def still(seed):
    """Whether a still room, from barely over the noise to far over it, shows no blockage and no Doppler spread."""
    room = Room(seed)
    found = analysis.metrics(room.sweeps(0.0, room.random.uniform(10, 50)), link_figures=False)
    is_still = not found.time.blockages and found.time.values()["doppler_spread_hz"] < 0.02 / room.interval_s
    return is_still, marked(found, "blockages") or marked(found, "doppler_spread_hz")


def mover(seed, cycles=(0.05, 0.3)):
    """Whether an echo 30 dB under the room has its Doppler shift within 5 %, once the mean is subtracted."""
    room = Room(seed)
    doppler_hz = room.random.choice([-1, 1]) * room.random.uniform(*cycles) / room.interval_s
    delay_s = 50 * room.cell_s - doppler_hz / room.frequency_hz.mean() * (room.time_s - room.time_s.mean())
    echo = room.paths(delay_s) * np.sqrt(1e-3 * (1 + np.mean(np.abs(room.echoes) ** 2)))
    found = analysis.metrics(analysis.without_background(room.sweeps(0.0, 55, echo)), link_figures=False)
    error = abs(found.time.values()["mean_doppler_hz"] / doppler_hz - 1)
    return error < 0.05, marked(found, "mean_doppler_hz") or np.isnan(error)  # a withheld value misleads nobody


def fast_mover(seed):
    """The same where the echo is too fast for the sweeps."""
    return mover(seed, (0.55, 1.6))


def tally(case, seeds):
    right, is_marked = np.array([case(seed) for seed in seeds]).T
    return {
        "right": int(right.sum()),
        "marked": int((right & is_marked).sum()),
        "silent": int((~right & ~is_marked).sum()),
    }


if __name__ == "__main__":
    draws, first = [*map(int, sys.argv[1:]), *(300, 20_000)[len(sys.argv) - 1 :]]
    for case in (blockage, still, mover, fast_mover):
        print(f"{case.__name__}, of {draws}:", tally(case, range(first, first + draws)), flush=True)
