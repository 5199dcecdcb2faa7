"""How the rig changes with time, from one position that is measured again and again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from acquire.processing.quality import peak_and_noise
from analysis.core.sweeps import Complex, Real

LEAST_SIGNAL_SHARE = 0.01  # keeps the gain finite where the noise estimate exceeds all the power
LAGS_IN_BAND = 8  # a long lag makes the delay precise; this one is unambiguous up to 4 / bandwidth
NOISE_ALLOWANCE = 1.3  # the noise is itself an estimate, and must not pass for a change


@dataclass(frozen=True)
class Drift:
    """The phase is that at the band's centre. `change` is the power of the difference, less noise, over 1."""

    gain_db: float = 0.0
    phase_deg: float = 0.0
    delay_s: float = 0.0
    change: float = 0.0


def measure_drift(frequency_hz: Real, before: Complex, after: Complex) -> Drift:
    weights = np.hanning(len(before) + 2)[1:-1] ** 2  # those of the noise estimate
    weights /= weights.sum()
    noise = [peak_and_noise(s21)[1] for s21 in (before, after)]
    totals = [float(weights @ np.abs(s21) ** 2) for s21 in (before, after)]
    old, new = (
        max(total - part, LEAST_SIGNAL_SHARE * total, 1e-300) for total, part in zip(totals, noise, strict=True)
    )
    cross = after * before.conj()
    lag = max(len(cross) // LAGS_IN_BAND, 1)
    turn = np.angle(np.vdot(cross[:-lag], cross[lag:]))
    delay_s = float(-turn / (2 * np.pi * (frequency_hz[lag] - frequency_hz[0])))
    phase = np.angle(cross @ np.exp(2j * np.pi * (frequency_hz - frequency_hz.mean()) * delay_s))
    change = max(float(weights @ np.abs(after - before) ** 2) - NOISE_ALLOWANCE * sum(noise), 0.0) / old
    return Drift(10 * math.log10(new / old), math.degrees(phase), delay_s, change)


def drift_response(history: Sequence[tuple[float, Drift]], times: Real, frequency_hz: Real) -> Complex:
    """The rig's response (N, F) at these times, linear between checks and constant after the last."""
    checked = [time for time, _ in history]
    gain_db = np.interp(times, checked, [drift.gain_db for _, drift in history])
    phase = np.interp(times, checked, np.unwrap(np.radians([drift.phase_deg for _, drift in history])))
    delay_s = np.interp(times, checked, [drift.delay_s for _, drift in history])
    angle = phase[:, None] - 2 * np.pi * np.outer(delay_s, frequency_hz - frequency_hz.mean())
    return np.asarray(10 ** (gain_db[:, None] / 20) * np.exp(1j * angle))
