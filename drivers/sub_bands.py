"""How many points each sweep gets when a band is split into equal sub-bands that share their edges."""

import math

from drivers.protocols import Limits

# Where only some point counts exist, the last sub-band overlaps the one before. Fewer sub-bands mean fewer seams, so
# some overlap is accepted, but a run should not take much longer for it.
LARGEST_OVERLAP = 0.25


def sweep_points(band_points: int, limits: Limits) -> int:
    """The points of each sub-band, for a band of `band_points` evenly spaced frequencies.

    It takes the fewest sub-bands, and then the fewest points. Of an analyser's `point_counts` only those are
    considered that sweep at most a quarter of the band twice or, failing that, the one that sweeps least twice.
    A band that is shorter than the analyser's shortest sweep gets that sweep's count, for the caller to refuse.

    >>> sweep_points(1501, Limits(max_points=1001))
    751
    >>> counts = Limits(point_counts=(101, 201, 401, 801, 1601))
    >>> sweep_points(1501, counts), sweep_points(1001, counts)
    (801, 401)
    """
    steps = band_points - 1

    def sub_bands(points: int) -> int:
        return math.ceil(steps / (points - 1))

    def overlap(points: int) -> float:
        return sub_bands(points) * (points - 1) / steps - 1

    if limits.fixed_points:
        return limits.max_points
    if not limits.point_counts:
        return math.ceil(steps / sub_bands(limits.max_points)) + 1
    fitting = [points for points in limits.point_counts if points <= min(band_points, limits.max_points)]
    if not fitting:
        return min(limits.point_counts)
    return min(fitting, key=lambda points: (max(overlap(points), LARGEST_OVERLAP), sub_bands(points), points))
