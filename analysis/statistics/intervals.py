"""Confidence intervals, whose ends may be open."""

import math

Interval = tuple[float | None, float | None]


def interval(low: float, high: float) -> Interval:
    return (float(low) if math.isfinite(low) else None, float(high) if math.isfinite(high) else None)


def decay_interval(rate_per_ns: float, half_width: float) -> Interval:
    """The interval of a time constant, from that of its rate."""
    slowest = rate_per_ns - half_width
    return interval(1 / (rate_per_ns + half_width), 1 / slowest if slowest > 0 else math.inf)
