"""How the rig changes with time, from one position, or the reference path, that is measured again.

The later sweep is modelled as the earlier one times g * exp(j * (phase - 2 pi (f - centre) * delay)).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acquire.processing.quality import peak_and_noise
from analysis.core.rows import Complex, Real

LEAST_SIGNAL_FRACTION = 0.01  # keeps the gain finite where the noise estimate exceeds all the power
LAGS_IN_BAND = 8  # a long lag makes the delay precise; this one is unambiguous up to 4 / bandwidth
NOISE_ALLOWANCE = 1.3  # the noise is itself an estimate, and must not pass for a change
LARGEST_DRIFT_DB = 5.0  # well beyond what amplifiers lose as they warm up, and under a forgotten 6 dB attenuator


@dataclass(frozen=True)
class Drift:
    """The phase is that at the band's centre. `change` is the power of the difference, less noise, over 1."""

    gain_db: float = 0.0
    phase_deg: float = 0.0
    delay_s: float = 0.0
    change: float = 0.0


def is_broken(drift: Drift) -> bool:
    """Whether this is a step, such as a cable that came off, which interpolation would spread over the whole run."""
    return abs(drift.gain_db) > LARGEST_DRIFT_DB


@dataclass(frozen=True)
class Outage:
    """From the last check before a step of `gain_db`, to the first that is back in line, if the fault was mended."""

    start: float
    end: float
    gain_db: float


def split_at_steps(history: Sequence[tuple[float, Drift]]) -> tuple[list[tuple[float, Drift]], list[Outage]]:
    """The checks that show steady drift, and the times that the others leave in doubt."""
    steady, outages = [history[0]], list[Outage]()
    for time, drift in history[1:]:
        good_time, good = steady[-1]
        is_open = bool(outages) and outages[-1].start == good_time
        if not is_broken(step := Drift(drift.gain_db - good.gain_db)):
            steady.append((time, drift))
            if is_open:
                outages[-1] = replace(outages[-1], end=time)
        elif not is_open:
            outages.append(Outage(good_time, math.inf, step.gain_db))
    return steady, outages


def reference_drift(frequency_hz: Real, ratio: Complex) -> Drift:
    """From a closing reference sweep over the first. Its delay is precise enough to count the phase's whole turns."""
    drift = measure_drift(frequency_hz, np.ones_like(ratio), ratio, noisy=False)
    turns = round(-frequency_hz.mean() * drift.delay_s - drift.phase_deg / 360)
    return replace(drift, phase_deg=drift.phase_deg + 360 * turns)


def measure_drift(frequency_hz: Real, before: Complex, after: Complex, noisy: bool = True) -> Drift:
    weights = np.hanning(len(before) + 2)[1:-1] ** 2  # those of the noise estimate
    weights /= weights.sum()
    noise = [peak_and_noise(s21)[1] if noisy else 0.0 for s21 in (before, after)]
    totals = [float(weights @ np.abs(s21) ** 2) for s21 in (before, after)]
    old, new = (
        max(total - part, LEAST_SIGNAL_FRACTION * total, 1e-300) for total, part in zip(totals, noise, strict=True)
    )
    cross = after * before.conj()
    lag = max(len(cross) // LAGS_IN_BAND, 1)
    turn = np.angle(np.vdot(cross[:-lag], cross[lag:]))
    delay_s = float(-turn / (2 * np.pi * (frequency_hz[lag] - frequency_hz[0])))
    phase = np.angle(cross @ np.exp(2j * np.pi * (frequency_hz - frequency_hz.mean()) * delay_s))
    change = max(float(weights @ np.abs(after - before) ** 2) - NOISE_ALLOWANCE * sum(noise), 0.0) / old
    return Drift(10 * math.log10(new / old), math.degrees(phase), delay_s, change)


def drift_response(
    history: Sequence[tuple[float, Drift]], times: Real, frequency_hz: Real, wrapped: bool = True
) -> Complex:
    """The rig's response (N, F) at these times, linear between checks and constant after the last.

    `wrapped` phases are taken to change by less than half a turn from one check to the next.
    """
    checked = [time for time, _ in history]
    gain_db = np.interp(times, checked, [drift.gain_db for _, drift in history])
    phases = np.radians([drift.phase_deg for _, drift in history])
    phase = np.interp(times, checked, np.unwrap(phases) if wrapped else phases)
    delay_s = np.interp(times, checked, [drift.delay_s for _, drift in history])
    angle = phase[:, None] - 2 * np.pi * np.outer(delay_s, frequency_hz - frequency_hz.mean())
    return np.asarray(10 ** (gain_db[:, None] / 20) * np.exp(1j * angle))
