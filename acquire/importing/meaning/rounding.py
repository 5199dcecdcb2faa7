"""Restores an even axis that was printed with too few digits."""

from decimal import Decimal, InvalidOperation

import numpy as np

from analysis.core.sweeps import Real

FEWEST_POINTS = 16  # a shorter list of round numbers fits some even axis by chance
SLACK = 1 + 1e-6  # a value exactly between two numerals may go either way
# Where fewer of the steps than this are odd, they may be lost rows, or the shared edges of sub-bands.
PLAINLY_ROUNDED = 0.1
A_PATTERN = 3  # so many odd steps do not fall where rounding would put them by chance


def last_digit(values: Real) -> Real:
    """What the last digit of each value is worth, if all have as many decimals, or as many significant digits."""
    size = np.abs(values)
    decade = 10.0 ** np.floor(np.log10(np.where(size > 0, size, size.max() or 1.0)) + 1e-12)

    def coarsest(scale: Real) -> Real:
        units = (scale * 10.0**-digits for digits in range(12))
        return next((u for u in units if np.abs(size / u - np.round(size / u)).max() < 1e-3), 0 * scale)

    worth = np.maximum(coarsest(decade), coarsest(np.full(len(size), decade.max())))
    single = size.astype(np.float32)
    return np.maximum(worth, np.spacing(single)) if (single == size).all() else worth


def restored(values: Real, last_printed: str = "") -> Real | None:
    """The even axis that rounds to exactly these values, or None. `last_printed` is the text of the last one."""
    steps = np.diff(values)
    if len(values) < FEWEST_POINTS or not ((steps >= 0).all() or (steps <= 0).all()) or (steps != 0).sum() < 2:
        return None
    digit = last_digit(values)
    if not digit.any():  # every digit is there, so nothing was rounded
        return None
    error = np.linspace(values[0], values[-1], len(values)) - values
    has_true_ends = (np.abs(error) <= SLACK * digit / 2).all()
    in_digits = np.round(np.abs(steps) / digit.max())
    if (odd := (in_digits != 1).sum()) < PLAINLY_ROUNDED * len(steps):
        # Two of three signs must then agree. The edges of equal sub-bands make a pattern, but not with these ends.
        only_skips = in_digits.all() and _shown_digit(last_printed) >= digit[-1] / SLACK
        if sum([has_true_ends, odd >= A_PATTERN, only_skips]) < 2:
            return None
    was_truncated = ((error >= (1 - SLACK) * digit) & (error <= SLACK * digit)).all()
    return values + error if has_true_ends or was_truncated else _fitted(values, digit)


def _shown_digit(numeral: str) -> float:
    """0.001 for 3.010 and 1 for 3010000000. Values that were never printed lost no digit."""
    try:
        return 10.0 ** int(Decimal(numeral.replace(",", ".")).as_tuple().exponent)
    except (InvalidOperation, ValueError, OverflowError):
        return 0.0


def _fitted(values: Real, digit: Real) -> Real | None:
    """Where the ends were rounded too: the even axis that keeps furthest from rounding to anything else."""
    from scipy.optimize import minimize_scalar

    share = np.linspace(0, 1, len(values))
    residual = values - np.linspace(values[0], values[-1], len(values))

    def offsets(tilt: float) -> tuple[float, float]:
        """The lowest and the highest offset at which a line of this tilt rounds to the values."""
        left = residual - tilt * share
        return float((left - SLACK * digit / 2).max()), float((left + SLACK * digit / 2).min())

    reach = float(digit.max())
    search = {"bounds": (-reach, reach), "method": "bounded", "options": {"xatol": 1e-9 * reach}}
    tilt = minimize_scalar(lambda tilt: np.subtract(*offsets(tilt)), **search).x
    lowest, highest = offsets(tilt)
    return values - residual + tilt * share + (lowest + highest) / 2 if lowest <= highest else None
