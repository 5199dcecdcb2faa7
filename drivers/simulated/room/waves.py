"""The phase of many delays at many frequencies."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]

LIGHT_M_PER_S = 299_792_458.0


def phasors(frequency_hz: Real, delay_s: Real) -> Complex:
    """exp(-j 2 pi f tau), shape (F, K). An even axis needs only 2 sqrt(F) exponentials for each delay."""
    count = len(frequency_hz)
    step_hz = (frequency_hz[-1] - frequency_hz[0]) / max(count - 1, 1)
    if np.abs(frequency_hz - frequency_hz[0] - step_hz * np.arange(count)).max() > 1e-3:
        return np.asarray(np.exp(-2j * np.pi * np.outer(frequency_hz, delay_s)))
    side = math.isqrt(count) + 1
    coarse = np.exp(-2j * np.pi * np.outer(frequency_hz[0] + step_hz * side * np.arange(side), delay_s))
    fine = np.exp(-2j * np.pi * np.outer(step_hz * np.arange(side), delay_s))
    return np.asarray(coarse[:, None] * fine).reshape(side * side, len(delay_s))[:count]
