"""A few distinct echoes, which give a drawn site its delay spread.

A delay spread counts only what is within a threshold of the peak. Under a strong first path in a wide band, a smooth
tail sinks below that threshold, whereas a real room's reflections stand above it. A first path and a tail alone would
then have far too small a spread. So some of the tail's power is gathered into echoes: as little as reaches the spread.
"""

import math

import numpy as np
from scipy import special

from analysis.core.sweeps import Real

ECHO_POWERS = 1 / np.arange(1, 7)  # a room has six faces, and a later reflection is the weaker
ECHO_POWERS /= ECHO_POWERS.sum()
SHARES = np.linspace(0, 0.9, 10)  # of the tail's power. A tenth always stays, so that the site keeps its decay
STRETCHES = np.geomspace(1 / 3, 3, 67)  # of the echoes' delays, against the decay time; in steps of 3 %
CLOSE_ENOUGH = 0.05  # in the logarithm of the spread; a measured one is known no better
CLEAR_CELLS = 4  # two pulses' half widths: an earlier echo would merge with the first path, and change K
HANN_CELLS = 1.5  # the window's noise bandwidth: a tail's profile holds the power of so many delay cells


def echoes(
    rng: np.random.Generator, rest: float, decay_ns: float, spread_ns: float, cell_ns: float, threshold_db: float
) -> tuple[Real, Real]:
    """Delays in nanoseconds (K,), and powers (K,) as shares of the site's. `rest` is the share beside the first path.

    The delays are those of the tail's own exponential distribution, one from each equally likely part of it.
    """
    count = len(ECHO_POWERS)
    unit_ns = -decay_ns * np.log1p(-(np.arange(count) + rng.uniform(0.25, 0.75, count)) / count)
    delay_ns = CLEAR_CELLS * cell_ns + STRETCHES[:, None] * unit_ns
    power = rest * SHARES[:, None, None] * ECHO_POWERS
    found_ns = _spreads_ns(1 - rest, delay_ns, power, decay_ns, cell_ns, threshold_db)
    error = np.abs(np.log(found_ns / spread_ns))
    share = int(np.argmax(error.min(axis=1) <= error.min() + CLOSE_ENOUGH))
    return (delay_ns[error[share].argmin()], power[share, 0]) if share else (np.zeros(0), np.zeros(0))


def _spreads_ns(
    first: float, delay_ns: Real, power: Real, decay_ns: float, cell_ns: float, threshold_db: float
) -> Real:
    """The mean profile's RMS delay spread (Q, S), for the echoes' delays (S, K) and powers (Q, 1, K)."""
    tail = 1 - first - power.sum(axis=2)
    tail_top = tail * HANN_CELLS * cell_ns / decay_ns
    level = np.maximum(np.maximum(first, power.max(axis=2)), tail_top) * 10 ** (-threshold_db / 10)
    decays = np.log(np.maximum(tail_top / level, 1.0))  # the tail counts for so many decay times
    # Of a nearly Gaussian pulse whose peak is r times the level, the share erf(sqrt(ln r)) lies above that level.
    over_level = (power + tail_top[..., None] * np.exp(-delay_ns / decay_ns)) / level[..., None]
    counted = power * special.erf(np.sqrt(np.log(np.maximum(over_level, 1.0))))
    total, mean, square = (
        first * (order == 0)
        + np.sum(counted * delay_ns**order, axis=2)
        + tail * decay_ns**order * math.factorial(order) * special.gammainc(order + 1, decays)
        for order in range(3)
    )
    pulse_ns = cell_ns / math.sqrt(3)  # the spread of one path under the Hann window
    return np.asarray(np.sqrt(square / total - (mean / total) ** 2 + pulse_ns**2))
