"""The result against its data: against the distance, between neighbours, and against a second way to compute it.

One second way is the textbook's. It takes the mean of the profiles as they are, from zero delay to the end of the
delay range. Where gating, unwrapping or aligning moves a main metric far from that, a note gives both values.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from analysis.core.rows import Real
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic, Severity, keys
from analysis.diagnostics.catalogue import profile as catalogue
from analysis.diagnostics.catalogue.sweeps import REVERSED_PHASE
from analysis.pdp.arrivals import NOTICEABLY_WIDER
from analysis.pdp.checks.reach import NOTICED_RATIO
from analysis.pdp.checks.screening import named
from analysis.pdp.decay import FAINTEST
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.noise import CELLS_PER_BLOCK, cfar_factor
from analysis.pdp.origin import NEGATIVE_FRACTION, Gap
from analysis.pdp.profile_metrics import mean_metrics
from analysis.pdp.transform import LIGHT_M_PER_S, DelayAxis

NEIGHBOURS = 4  # the nearest on a square grid
MOST_DISSENT = 0.1  # of the sweeps; a few may have another gap by their fading
TAPE_ERROR, PHASE_CENTRES_M = 0.02, 0.1  # a stated distance may be too long by this fraction, and by this much more
MOST_OF_DISTANCE = 0.25  # antennas that are used a few centimetres apart are small, too
LEAST_SKEW = 0.02  # cells; a lone path is symmetric to within this
SLOW_RISE_CELLS = 0.68  # the first peak of a diffuse profile is then about 1.2 cells after its start


def diagnostics(pdp: PdpEstimate) -> list[Diagnostic]:
    if np.isnan(pdp.first_s).all():
        return []
    found = [*(list(_before_distance(pdp)) or _before_zero(pdp)), *_unwrapped(pdp)]
    if not pdp.frame.directional:
        found += [*_arrival_jumps(pdp), *_slow_onset(pdp), *_mirrored(pdp), *_one_wide_sweep(pdp), *_coherence(pdp)]
    return found


def _far_apart(one: float, other: float) -> bool:
    return bool(max(one, other) > NOTICED_RATIO * min(one, other) > 0)


def _earliest_s(pdp: PdpEstimate) -> Real:
    """A weak pointing's first peak may be a sidelobe or noise, so a scan is judged by the sum."""
    return pdp.alignment_s if pdp.frame.directional else pdp.first_s


def _least_distances_m(sweeps: Sweeps) -> Real:
    """How near (N,) the other antenna can be; NaN where that is not stated."""
    stated_m = sweeps.coords.get("distance_m", np.empty(0, str))
    if stated_m.dtype.kind not in "fiu":
        stated_m = np.full(len(sweeps), sweeps.distance_m or np.nan)
    # The distance may be that of a grid's middle.
    reach_m = np.zeros(len(sweeps))
    for rows in sweeps.groups_by_any(("site", "distance_m")):
        middle_m = sweeps.middle_m if len(rows) == len(sweeps) else sweeps.coordinates_m[rows].mean(axis=0)
        reach_m[rows] = np.nan_to_num(np.linalg.norm(sweeps.coordinates_m[rows] - middle_m, axis=1))
        for place_m in (sweeps.place_m[rows, 2:], sweeps.other_place_m[rows]):
            reach_m[rows] += np.linalg.norm(np.nan_to_num(np.ptp(place_m, axis=0))) / 2
    return np.asarray(stated_m - reach_m)


def _before_distance(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """Nothing arrives before distance / c. A peak between unresolved paths may: by a cell, in a few sweeps by two."""
    sweeps, axis, first_s = pdp.sweeps, pdp.axis, _earliest_s(pdp)
    if "background" in sweeps.source or (pdp.frame.directional and "distance_m" in sweeps.varying):
        return
    distance_m = _least_distances_m(sweeps)
    least_m = (1 - TAPE_ERROR) * distance_m - np.minimum(PHASE_CENTRES_M, MOST_OF_DISTANCE * distance_m)
    lead_s = least_m / LIGHT_M_PER_S - axis.cell_s - first_s
    rows = np.flatnonzero(lead_s > 0)
    if 2 * len(rows) <= len(sweeps):
        rows = rows[lead_s[rows] > axis.cell_s]
    if not len(rows):
        return
    worst = rows[lead_s[rows].argmax()]
    least_s = distance_m[worst] / LIGHT_M_PER_S
    start_s = least_s - min(2 * axis.cell_s, (least_s - first_s[worst]) / 2)
    # A cable moves the whole profile. If its peak is in time, what came early is part of the other metrics too.
    is_shifted = (
        pdp.arrivals.strongest[worst] * axis.step_s < start_s and pdp.arrivals.centre[worst] * axis.step_s < start_s
    )
    yield catalogue.BEFORE_DISTANCE(
        count=len(rows),
        total=len(sweeps),
        first_ns=first_s[worst] * 1e9,
        distance_m=distance_m[worst],
        least_ns=least_s * 1e9,
        start_s=start_s,
        stop_s=start_s + (1 - NEGATIVE_FRACTION) * axis.range_s,
        rows=rows,
        severity="invalid" if 2 * len(rows) > len(sweeps) else "caution",
        affects=None if is_shifted else (*keys.ARRIVAL, *keys.SHAPE),
    )


def _before_zero(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    first_s, axis = _earliest_s(pdp), pdp.axis
    rows = np.flatnonzero(first_s < -max(axis.ringing_s, axis.cell_s) / 2)
    if len(rows) and not pdp.sweeps.delays_s:
        severity: Severity = "invalid" if 2 * len(rows) > len(first_s) else "caution"
        yield catalogue.NEGATIVE_DELAY(
            count=len(rows), total=len(first_s), first_ns=first_s[rows].min() * 1e9, rows=rows, severity=severity
        )


def of_origin(least_excess: Sequence[Gap], start: int, axis: DelayAxis) -> list[Diagnostic]:
    """Whether the sweeps would be read differently behind another length of cable."""
    dissent = sum(not gap.holds(start, axis) for gap in least_excess) / len(least_excess)
    return [catalogue.AMBIGUOUS_ORIGIN(range_ns=axis.range_s * 1e9)] * (dissent > MOST_DISSENT)


def _arrival_jumps(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """Moving an antenna by d changes the first arrival by at most d / c."""
    first_s, sweeps = pdp.first_s, pdp.sweeps
    rows = np.flatnonzero(np.isfinite(first_s) & np.isfinite(sweeps.plane_m).all(axis=1))
    if len(rows) < 2 or not pdp.is_one_setup or sweeps.repeats:  # then more than the place has changed
        return
    from scipy.spatial import KDTree

    position_m, own_s = sweeps.plane_m[rows], first_s[rows]
    distance_m, near = KDTree(position_m).query(position_m, min(NEIGHBOURS + 1, len(rows)))
    apart_s = np.abs(own_s[near] - own_s[:, None])
    jumps = (apart_s > distance_m / LIGHT_M_PER_S + pdp.axis.pulse * pdp.axis.step_s).sum(axis=1)
    # One odd sweep is at odds with all its neighbours, and each of those with it alone.
    if len(odd := np.flatnonzero(jumps >= jumps[near].max(axis=1).clip(min=1))):
        worst = odd[apart_s[odd].max(axis=1).argmax()]
        jump_s = apart_s[odd].max(axis=1)
        # Without a steady first path, a fade now and then hides the first peak. That hardly moves the mean.
        is_fade = jump_s.max() < 3 * pdp.axis.pulse * pdp.axis.step_s and jump_s.sum() < len(rows) * pdp.axis.cell_s
        yield catalogue.ARRIVAL_JUMPS(
            count=len(odd),
            total=len(sweeps),
            jump_ns=jump_s.max() * 1e9,
            named=named(sweeps, rows[[worst]]),
            rows=rows[odd],
            severity="note" if is_fade else None,
        )


def _slow_onset(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """The first peak of unresolved paths comes after the first of them. The time from the threshold up shows it."""
    if (rise := float(np.nanmean(pdp.arrivals.slow_rise))) > SLOW_RISE_CELLS * pdp.axis.cell:
        yield catalogue.SLOW_ONSET(rise_ns=rise * pdp.axis.step_s * 1e9)


def _mirrored(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """A channel too short to show a tail still has its power after its peak. Mirrored, it also comes very late."""
    axis, arrivals = pdp.axis, pdp.arrivals
    is_late = np.nanmedian(pdp.first_s) > axis.range_s / 2 and not pdp.frame.delays_s
    is_named = any(found.code == REVERSED_PHASE.code for found in pdp.frame.diagnostics)
    is_far = np.any(_least_distances_m(pdp.sweeps) > LIGHT_M_PER_S * axis.range_s / 2) if is_late else False
    if not is_late or is_named or is_far:
        return
    skew = np.nanmean(arrivals.strongest - arrivals.centre) / axis.cell
    reach_after, reach_before = arrivals.last - arrivals.strongest, arrivals.strongest - arrivals.onset
    if skew > LEAST_SKEW or _has_weak_tail(pdp, side=-1):
        yield REVERSED_PHASE(severity="caution")
    elif np.nanmean(reach_after - reach_before) < axis.cell and not _has_weak_tail(pdp, side=1):
        yield catalogue.LATE_ARRIVAL(first_ns=np.nanmedian(pdp.first_s) * 1e9, range_ns=axis.range_s * 1e9)


def _has_weak_tail(pdp: PdpEstimate, side: int) -> bool:
    """Whether a sixteenth of the range before (-1) or after (1) the first arrival is clearly above the other side."""
    mean, axis = pdp.aligned, pdp.axis
    offsets = 2 * axis.pulse + np.arange(axis.samples // 16 + 1)
    this, other = (np.median(mean.from_zero.take(each * offsets, mode="wrap")) for each in (side, -side))
    detection = cfar_factor(1, mean.looks * len(offsets) / axis.cell / CELLS_PER_BLOCK / 4)  # a ratio of two medians
    return bool(this > detection * max(other, FAINTEST * mean.power.max()))


def _one_wide_sweep(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """Leaving one out: a sweep that is over twice as wide as the others, and by itself widens the whole."""
    arrivals = pdp.arrivals
    if np.isfinite(arrivals.first).sum() < 2 or not pdp.is_one_setup:
        return
    worst = int(np.nanargmax(arrivals.energy * arrivals.spread**2))
    others = np.where(np.arange(len(arrivals.first)) == worst, np.nan, arrivals.centre)
    with_it, without = arrivals.pooled_spread(arrivals.centre), arrivals.pooled_spread(others)
    # What is under the mean profile's own threshold does not widen it.
    counts = pdp.aligned.spread_s > NOTICEABLY_WIDER * without * pdp.axis.step_s
    if arrivals.spread[worst] > 2 * without and with_it > NOTICEABLY_WIDER * without and counts:
        own_ns, usual_ns = np.array([arrivals.spread[worst], without]) * pdp.axis.step_s * 1e9
        rows = np.array([worst])
        yield catalogue.WIDE_SWEEP(own_ns=own_ns, usual_ns=usual_ns, named=named(pdp.sweeps, rows), rows=rows)


def _coherence(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """The coherence bandwidth a second way: from the correlation over frequency, which no threshold cuts."""
    given_hz, second_hz = mean_metrics(pdp)["coherence_bandwidth_hz"], pdp.coherence_bandwidth_hz()
    if np.isfinite(given_hz) and (np.isnan(second_hz) or _far_apart(given_hz, second_hz)):
        finding = (
            f"falls to 0.5 at {second_hz / 1e6:.4g} MHz" if second_hz > 0 else "stays above 0.5 over half the band"
        )
        yield catalogue.COHERENCE_DIFFERS(finding=finding, given_mhz=given_hz / 1e6)


def _unwrapped(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    if not pdp.sweeps.delays_s:
        spread_s, plain_s = pdp.unaligned.spread_s, pdp.profile_from(pdp.mean_power, -pdp.axis.pulse).spread_s
        if _far_apart(spread_s, plain_s):
            yield catalogue.UNWRAPPED(start_ns=pdp.start_s * 1e9, spread_ns=spread_s * 1e9, plain_ns=plain_s * 1e9)


def of_alignment(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    if pdp.frame.directional or np.isnan(pdp.first_s).all():
        return
    before_s, after_s = pdp.unaligned.spread_s, pdp.aligned.spread_s
    if _far_apart(before_s, after_s):
        yield catalogue.ALIGNED(before_ns=before_s * 1e9, after_ns=after_s * 1e9)
    if len(rows := np.flatnonzero(np.abs(pdp.alignment_s - pdp.first_s) > pdp.axis.pulse * pdp.axis.step_s)):
        yield catalogue.OTHER_FIRST_PATH(count=len(rows), total=len(pdp.sweeps), rows=rows)


def of_gate(gated: PdpEstimate, whole: PdpEstimate) -> Iterator[Diagnostic]:
    """For a scan, the mean of the pointings is not what is reported."""
    if gated.frame.directional or np.isnan(gated.first_s).all() or np.isnan(whole.first_s).all():
        return
    changes = []
    if _far_apart(*(spreads_s := np.array([gated.aligned.spread_s, whole.aligned.spread_s]))):
        changes.append("the RMS delay spread is {:.3g} ns instead of {:.3g} ns".format(*spreads_s * 1e9))
    if _far_apart(*(gains := [gated.path_gain, whole.path_gain])):
        changes.append("the path gain is {:.1f} dB instead of {:.1f} dB".format(*10 * np.log10(gains)))
    if changes:
        start_ns, stop_ns = np.multiply(gated.frame.delays_s or 0.0, 1e9)
        yield catalogue.GATED(start_ns=start_ns, stop_ns=stop_ns, changes=", and ".join(changes))
