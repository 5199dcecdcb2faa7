"""A band, split into the sub-bands that an analyser can sweep."""

import math

from acquire.campaign.schema import Spec
from acquire.errors import CampaignError
from drivers import Limits, SettingRefused, SweepSettings, find_driver


class CampaignSettingRefused(CampaignError, SettingRefused):
    """A setting that the plan refuses ahead of the analyser. A program may catch it as either."""


def step_s(spec: Spec, analyser: Limits) -> float | None:
    """The time to set the source and the analyser to one frequency; None unless the PC does that."""
    source = spec.instruments.source
    source_s = find_driver("source", source.driver).limits.step_s if source else None
    return None if source_s is None or analyser.step_s is None else source_s + analyser.step_s


def split_band(spec: Spec, limits: Limits) -> tuple[SweepSettings, ...]:
    """Sub-bands of equal length that share their edges. The last overlaps more if the band ends early."""
    band, sweep = spec.band, spec.sweep
    steps = band.points - 1
    each = sweep_points(band.points, limits) - 1
    count = math.ceil(steps / each)
    if each > steps:
        raise CampaignError(
            f"this analyser sweeps at least {each + 1} points, and the band has {steps + 1}; "
            f"set `band.step` to {(band.stop - band.start) / each / 1e6:g} MHz"
        )
    overhead_s = limits.point_overhead_s * (sweep.averages if limits.averages_sweeps else 1)
    time_s = sweep.time or (each + 1) * (overhead_s + sweep.averages / sweep.if_bandwidth + (step_s(spec, limits) or 0))
    if not sweep.time:  # each port that transmits takes a sweep
        time_s *= len({name[2] for name in sweep.parameters or ("S21",)})
    bands = tuple(
        SweepSettings(
            band.start + first * band.step,
            band.start + (first + each) * band.step,
            each + 1,
            sweep.power,
            sweep.if_bandwidth,
            sweep.averages,
            time_s,
        )
        for first in (min(index * each, steps - each) for index in range(count))
    )
    # The range of band and power depends on the unit and its source, so the connected driver judges those.
    receiver = Limits(if_bandwidths_hz=limits.if_bandwidths_hz, max_averages=limits.max_averages)
    try:
        receiver.require(bands[0], "analyser")
    except SettingRefused as error:
        raise CampaignSettingRefused(str(error)) from None
    return bands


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
