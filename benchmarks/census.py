"""How often `metrics` is wrong in silence, or marks a right value: a census of channels with known answers.

    python benchmarks/census.py [COUNT [FIRST_SEED]]

Seeds under 800,000 were used for tuning; the default run takes 2000 from there on. The channels and their truths
share no code with the analysis. Each is a direct path or none, and rays with Gaussian gains under an exponential
profile. The truths are those of that process, not of the sweeps drawn from it, and without the window's own width.
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal
from tally import CELLS, Tally, judge

import analysis

FIRST_UNTUNED_SEED, COUNT = 800_000, 2000
LIGHT_M_PER_S, THRESHOLD = 299_792_458.0, 10**-2.5
RAYS_PER_CELL = 4


@dataclass
class Channel:
    """Delays in `delay` and `first` are in cells of 1 / bandwidth. `s21` is what the rig measures."""

    frequency_hz: np.ndarray
    s21: np.ndarray
    first: float
    noise: float
    truth: dict
    distance_m: float | None = None
    fault: str = ""

    @property
    def cell_s(self):
        return 1 / np.ptp(self.frequency_hz)

    def delayed(self, cells):
        return np.exp(-2j * np.pi * self.frequency_hz * cells * self.cell_s)


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] / np.sqrt(2)


def healthy(rng):
    bandwidth_hz, points = log_uniform(rng, 10e6, 40e9), round(log_uniform(rng, 101, 10_001))
    count, cells = round(log_uniform(rng, 0.7, 100)), points - 1  # the delay range
    frequency_hz = bandwidth_hz * (log_uniform(rng, 0.3, 30) + np.linspace(0, 1, points))
    decay, first = log_uniform(rng, 0.3, 1.5 * cells), rng.uniform(0.03, 0.25) * cells
    k = 10 ** (rng.uniform(-5, 15) / 10) if rng.random() < 0.5 else 0.0

    # Rays beyond the delay range add to those within it, as they do in a sweep.
    power = np.exp(-np.arange(int(12 * decay * RAYS_PER_CELL) + 8) / RAYS_PER_CELL / decay)
    power /= power.sum() * (1 + k)
    folded = np.bincount(np.arange(len(power)) % (RAYS_PER_CELL * cells), power)
    rays = gaussian(rng, count, len(folded)) * np.sqrt(folded)
    rays[:, 0] += np.sqrt(k / (1 + k)) * np.exp(2j * np.pi * rng.random(count))
    s21 = fft.fft(rays, RAYS_PER_CELL * cells)[:, :points] * np.exp(-2j * np.pi * np.arange(points) * first / cells)
    s21 *= 10 ** (-rng.uniform(40, 90) / 20) * (frequency_hz / frequency_hz[0]) ** -rng.uniform(0, 1)
    power[0] += k / (1 + k)

    spread, coherence, peak = profile_truths(power)
    gain = np.mean(np.abs(s21) ** 2)
    truth = {
        "first_arrival_ns": first / bandwidth_hz * 1e9,
        "path_gain_db": 10 * np.log10(gain),
        "rms_delay_spread_ns": spread / bandwidth_hz * 1e9,
        "decay_ns": decay / bandwidth_hz * 1e9,
        "k_factor_db": 10 * np.log10(k) if k else -np.inf,
        "coherence_bandwidth_hz": coherence * bandwidth_hz,
    }
    noise = gain * peak * 10 ** (-rng.uniform(40, 80) / 10) * points / 1.5  # a floor so far under the profile's peak
    distance_m = first / bandwidth_hz * LIGHT_M_PER_S if rng.random() < 0.5 else None
    return Channel(frequency_hz, s21, first, noise, truth, distance_m)


def profile_truths(power):
    """In cells: the delay spread of the rays that a Hann-windowed profile shows within 25 dB of its peak, the shift
    at which the correlation falls to 0.5 (infinite if it never does), and that peak."""
    offset = np.arange(-8 * RAYS_PER_CELL, 8 * RAYS_PER_CELL + 1) / RAYS_PER_CELL
    pulse = (np.sinc(offset) + np.sinc(offset - 1) / 2 + np.sinc(offset + 1) / 2) ** 2
    shown = signal.fftconvolve(power, pulse)[len(offset) // 2 :][: len(power)]
    delay, kept = np.arange(len(power)) / RAYS_PER_CELL, power * (shown > THRESHOLD * shown.max())
    spread = np.sqrt(np.cov(delay, aweights=kept, ddof=0))
    length = fft.next_fast_len(16 * len(power), real=True)
    correlation = np.abs(fft.rfft(power, length))
    at = np.argmax(correlation < 0.5)
    crossing = np.interp(0.5, correlation[[at, at - 1]], [at, at - 1]) if at else np.inf
    return spread, crossing * RAYS_PER_CELL / length, shown.max()


def some_rows(channel, rng):
    """All the sweeps, or one."""
    return slice(None) if rng.random() < 0.5 else rng.integers(len(channel.s21), size=1)


def level(channel):
    return 10 ** (channel.truth["path_gain_db"] / 20)


def low_power(channel, rng):
    channel.noise *= 10 ** (rng.uniform(20, 40) / 10)


def spikes(channel, rng):
    rows = some_rows(channel, rng)
    for point in rng.integers(len(channel.frequency_hz), size=rng.integers(1, 10)):
        channel.s21[rows, point] += level(channel) * 10 ** (rng.uniform(10, 35) / 20) * np.exp(6j * rng.random())


def level_jump(channel, rng):
    start = round(rng.uniform(0.15, 0.85) * len(channel.frequency_hz))
    channel.s21[:, start:] *= 10 ** (rng.choice([-1, 1]) * rng.uniform(3, 20) / 20)


def phase_jump(channel, rng):
    start = round(rng.uniform(0.15, 0.85) * len(channel.frequency_hz))
    channel.s21[:, start:] *= np.exp(1j * np.radians(rng.uniform(30, 330)))


def crosstalk(channel, rng):
    channel.s21 += level(channel) * 10 ** (-rng.uniform(5, 25) / 20)


def reversed_phase(channel, rng):
    channel.s21 = channel.s21.conj()


def cable_declared_short(channel, rng):
    """Only the distance can show this."""
    channel.distance_m = channel.first * channel.cell_s * LIGHT_M_PER_S
    channel.s21 *= channel.delayed(-rng.uniform(0.3, 1.5) * channel.first)


def dead_sweeps(channel, rng):
    channel.s21[rng.permutation(len(channel.s21))[: round(rng.uniform(0.1, 0.5) * len(channel.s21))]] = 0


def loose_cable(channel, rng):
    """From some sweep on, but not from the first: no data could show that."""
    channel.s21[max(round(rng.uniform(0.5, 0.9) * len(channel.s21)), 1) :] *= 10 ** (-rng.uniform(10, 30) / 20)


def interference(channel, rng):
    row = rng.integers(len(channel.s21))
    channel.s21[row] += level(channel) * 10 ** (rng.uniform(-10, 15) / 20) * gaussian(rng, len(channel.frequency_hz))


def stuck_positioner(channel, rng):
    channel.truth["path_gain_db"] = 10 * np.log10(np.mean(np.abs(channel.s21[0]) ** 2))
    channel.s21[:] = channel.s21[0]


def no_reference(channel, rng):
    channel.s21 *= 10 ** (rng.uniform(3, 30) / 20) / level(channel)
    channel.noise *= np.mean(np.abs(channel.s21) ** 2) / level(channel) ** 2
    channel.s21 *= channel.delayed(rng.uniform(0.05, 0.3) * len(channel.frequency_hz))


FAULTS = (
    *(low_power, spikes, level_jump, phase_jump, crosstalk, reversed_phase, cable_declared_short),
    *(dead_sweeps, loose_cable, interference, stuck_positioner, no_reference),
)


def drawn(seed):
    """Odd seeds have a fault of the rig."""
    rng = np.random.default_rng(seed)
    channel = healthy(rng)
    if seed % 2:
        fault = FAULTS[rng.integers(len(FAULTS))]
        fault(channel, rng)
        channel.fault = fault.__name__
    channel.s21 = channel.s21 + np.sqrt(channel.noise) * gaussian(rng, *channel.s21.shape)
    return channel


def measured(channel):
    """None where the sweeps are refused."""
    try:
        return analysis.metrics(analysis.Sweeps(channel.frequency_hz, channel.s21, distance_m=channel.distance_m))
    except analysis.AnalysisError:
        return None


def judged(channel, result):
    for key, truth in channel.truth.items():
        found, warnings = (result.mean_profile[key], result.warnings) if result else (None, ())
        if result and np.isinf(truth):  # there is no such value, so none is right
            yield judge(key, found, truth, warnings, right=bool(np.isnan(found)))
        else:
            yield judge(key, found, truth, warnings, CELLS * channel.cell_s * 1e9 if "arrival" in key else None)


def census(seeds):
    """The tally, and for each value how often its interval holds the truth, on a healthy rig and without a mark."""
    tally, covered = Tally(), {}
    for seed in seeds:
        result = measured(channel := drawn(seed))
        tally.add(f"{seed} {channel.fault}", judgements := list(judged(channel, result)), healthy=not channel.fault)
        for each in judgements:
            if (
                result
                and not (channel.fault or each.codes)
                and each.key in result.intervals
                and np.isfinite(each.truth)
            ):
                low, high = np.array(result.intervals[each.key], float)  # an open end is NaN, and excludes nothing
                covered.setdefault(each.key, []).append(not (each.truth < low or each.truth > high))
    return tally, covered


if __name__ == "__main__":
    from common import finish, verdict

    count, first_seed = map(int, [*sys.argv[1:], *(COUNT, FIRST_UNTUNED_SEED)[len(sys.argv) - 1 :]])
    tally, covered = census(range(first_seed, first_seed + count))
    print(tally.table())
    print(f"Withheld: {tally.withheld_rate:.1%}. Marks on right values: {dict(tally.false_alarms.most_common())}")
    print("Intervals that hold the truth:", ", ".join(f"{key} {np.mean(held):.0%}" for key, held in covered.items()))
    for name, wrong in tally.silent.items():
        print(f"Silent: {name}:", ", ".join(f"{each.key} {each.found:.4g} for {each.truth:.4g}" for each in wrong))
    finish(*(verdict(*each) for each in tally.verdicts()))
