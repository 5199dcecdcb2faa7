"""What a reviewer would ask of a set of sites: are they distinct, measured alike, and where they are said to be?

One rig measured them all, so they share its noise and its delay. Each site is held against those.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np

from analysis.channel.local_mean import Reception
from analysis.core.rows import Mask, Real
from analysis.diagnostics import Diagnostic, as_diagnostic, marks
from analysis.diagnostics.catalogue import sites as entries
from analysis.diagnostics.catalogue.profile import NOISE_IN_GAIN
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.sites.distributions import METRICS, TEST_LEVEL, Distribution
from analysis.sites.path_loss import FEWEST_SITES, free_space_loss_db
from analysis.sites.site import Site, listed

LEAST_SPAN = 4.0  # farthest over nearest. Free space changes by 12 dB over that, only twice a usual shadowing
ALIKE_RANGE_DB = 3.0  # an exponential profile's spread changes by 5 % between dynamic ranges of 25 and 22 dB
GREATEST_EXCESS_DB = 20.0  # over free space. A metal hall with an exponent of 1 gains this much at 100 m
SAME_FLOOR_DB = 6.0  # one sweep's floor is known to about 2 dB, and the lowest of many is that much too low again
STRONGER_DB = 2 * SAME_FLOOR_DB  # aliased echoes would then make that site's floor another
ARRIVAL_CELLS = 1.5  # how well a first arrival is known
DISTANCE_FACTOR = 1.25  # a distance that is so far off moves its loss by 2 dB in free space
LONGEST_DETOUR = 3.0  # without a line of sight. A path round a corner is 1.4 times as long, and one by a far wall 2
MOST_FOR_SLOPE = 300  # sites; the median of all pairs' slopes takes their square
ISOTROPIC_DB = 1.0  # antennas that gain less than this need no caution


def counted_once(sites: Sequence[Site]) -> tuple[list[Site], list[Diagnostic]]:
    """The sites without copies, and notes of those and of other rows that may not be distinct sites.

    A copy has the numbers of an earlier site, and also its name, or else it comes from another file. Within one table,
    two sites may well have the same rounded numbers.
    """
    kept, copies = [], []
    alike: dict[tuple[object, ...], list[Site]] = defaultdict(list)
    for site in sites:
        earlier = alike[site.distance_m, site.condition, _band(site), site.loss_or_limit_db]
        if any(one.name == site.name or (one.file != site.file and not site.below_noise) for one in earlier):
            copies.append(site.name)
            continue
        kept.append(site.warned(entries.TWIN()) if earlier and not site.below_noise else site)
        earlier.append(site)
    repeats = [place[0] for (place, _), count in Counter((s.place, _band(s)) for s in kept).items() if count > 1]
    distances = Counter((name, file) for name, file, _ in {(s.name, s.file, s.distance_m) for s in kept})
    namesakes = [site.name for site in kept if distances[site.name, site.file] > 1]
    found = (entries.COPIES, copies), (entries.REPEATS, repeats), (entries.NAMESAKES, namesakes)
    return kept, [entry(names=listed(names)) for entry, names in found if names]


def _band(site: Site) -> str:
    return f"{site.frequency_hz:.6g}"


def against_common_noise(sites: Sequence[Site]) -> list[Site]:
    """Tell noise from aliased echoes, which one site cannot: a tail that outlasts the delay range is as flat as noise.

    The rig's noise N is the same at all sites of a band, so the lowest floor bounds it. A floor far above that is no
    noise. Where a tail is seen to be aliased, or the floors follow the gains, such a site has the gain

        G = mean |H|^2 - N,

    and an undetected site at the lowest floor is known only to have G < mean |H|^2. Otherwise the floor may be
    interference, or another setting of the analyser, and the site is only named. A floor that a far stronger site
    shares is noise, which settles the doubt that a weak site has by itself.
    """
    alike = defaultdict(list)
    for row in (row for site in sites for row in (site, *site.sub_bands)):
        if row.reception and math.isfinite(row.reception.floor_db):
            alike[row.band_hz, row.reception.calibrated].append(row.reception)
    lowest_db = {rig: min(one.floor_db for one in each) for rig, each in alike.items()}
    # A weak site can take the noise for an aliased tail, so only a floor above the lowest is evidence of one.
    raised = {
        rig: [one for one in each if one.floor_db - lowest_db[rig] >= SAME_FLOOR_DB] for rig, each in alike.items()
    }
    aliased = {rig for rig in alike if any(one.aliased for one in raised[rig]) or _floors_follow_gains(alike[rig])}

    def checked(row: Site) -> Site:
        if not (row.reception and math.isfinite(row.reception.floor_db)):
            return row
        rig, total_db = (row.band_hz, row.reception.calibrated), row.reception.total_db
        if (excess_db := row.reception.floor_db - lowest_db[rig]) < SAME_FLOOR_DB:
            if row.below_noise and rig in aliased:
                return replace(row, loss_limit_db=-total_db, peak_share_db=None).warned(entries.UNKNOWN_LIMIT())
            strongest_db = max(one.total_db for one in alike[rig] if one.floor_db < lowest_db[rig] + SAME_FLOOR_DB)
            if rig not in aliased and strongest_db > total_db + STRONGER_DB:
                return row.with_warnings(w for w in map(as_diagnostic, row.warnings) if w.code != NOISE_IN_GAIN.code)
            return row
        noise_fraction = min(10 ** ((lowest_db[rig] - total_db) / 10), 10 ** (-SAME_FLOOR_DB / 10))
        loss_db = -total_db - 10 * math.log10(1 - noise_fraction)
        if row.path_loss_db < loss_db + 1:  # the floor holds too little of the power to matter
            return row
        if rig not in aliased:
            return row.warned(entries.RAISED_FLOOR(excess_db=excess_db, loss_db=loss_db))
        mended = replace(row, path_loss_db=loss_db, loss_limit_db=math.nan, peak_share_db=None)
        return mended.warned(entries.FLOOR_IS_ALIASED(excess_db=excess_db))

    return [replace(checked(site), sub_bands=tuple(map(checked, site.sub_bands))) for site in sites]


def _floors_follow_gains(receptions: Sequence[Reception]) -> bool:
    """Whether the floors differ more than their ratios to the power do. Noise is the same at strong and weak sites."""
    floor_db, total_db = np.array([(one.floor_db, one.total_db) for one in receptions]).T
    of_floors, of_ratios = (np.ptp(np.quantile(each, [0.25, 0.75])) for each in (floor_db, floor_db - total_db))
    return bool(of_floors > max(SAME_FLOOR_DB, of_ratios))


def against_arrivals(sites: Sequence[Site]) -> tuple[list[Site], list[Diagnostic]]:
    """Nothing arrives before distance / c, and a line-of-sight path arrives at about that time:

        c * first arrival - offset >= distance,

    where the offset is the delay of the cables and antennas, as a length. It is the same at all sites.
    """
    timed = {at: site.reception for at, site in enumerate(sites) if site.reception and site.reception.is_timed}
    if len(timed) < FEWEST_SITES:
        return list(sites), []
    stated_m, is_los = np.array([sites[at].distance_m for at in timed]), [sites[at].condition == "los" for at in timed]
    times_s = np.array([(one.first_arrival_s, one.delay_range_s, one.cell_s) for one in timed.values()])
    path_m, period_m, cell_m = LIGHT_M_PER_S * times_s.T
    slack_m = ARRIVAL_CELLS * cell_m + [one.radius_m for one in timed.values()]
    # Arrivals are known modulo the delay range, so whole ranges are added where that brings a site much nearer.
    added_m = period_m * np.round((stated_m - path_m) / period_m)
    added_m *= np.abs(path_m + added_m - stated_m) < np.abs(path_m - stated_m) / 2
    offset_m = _common_offset_m(stated_m, path_m + added_m, slack_m, np.array(is_los))
    if math.isnan(offset_m):
        return list(sites), [entries.UNTIMED()]
    # That would excuse any distance that is far too long. So if few sites need it, it must make them exactly right.
    is_excused = (np.mean(added_m > 0) > 1 / 3) | (np.abs(path_m + added_m - offset_m - stated_m) <= slack_m)
    found_m, checked = path_m + np.where(is_excused, added_m, np.minimum(added_m, 0)) - offset_m, list(sites)
    is_certain = (added_m <= 0) & (found_m < stated_m) | is_los  # else a detour may explain it
    is_early = found_m < stated_m / DISTANCE_FACTOR - slack_m
    is_late = found_m > stated_m * np.where(is_los, DISTANCE_FACTOR, LONGEST_DETOUR) + slack_m
    for row, at in enumerate(timed):
        if is_early[row] or is_late[row]:
            found = entries.WRONG_DISTANCE(found_m=found_m[row], stated_m=stated_m[row])
            checked[at] = sites[at].warned(found if is_certain[row] else found.changed(severity="caution"))
    return checked, []


def _common_offset_m(stated_m: Real, path_m: Real, slack_m: Real, is_los: Mask) -> float:
    """The median of path - distance, if most direct paths agree on it. NaN if paths do not grow with the distance.

    Else the distances may be in a wrong unit, and it is the intercept of Theil and Sen's robust line. Paths that need
    not be direct give only an upper bound, so their offset is taken to be none, or negative.
    """
    are_direct = is_los.sum() >= FEWEST_SITES
    if are_direct:
        stated_m, path_m, slack_m = stated_m[is_los], path_m[is_los], slack_m[is_los]
    offset_m = float(np.median(path_m - stated_m))
    if np.mean(np.abs(path_m - stated_m - offset_m) <= slack_m) > 0.5:
        return offset_m
    some = slice(None, None, len(stated_m) // MOST_FOR_SLOPE + 1)
    run, rise = (np.subtract.outer(values[some], values[some]) for values in (stated_m, path_m))
    if np.ptp(path_m) <= 2 * slack_m.max() or not np.sum(rise[run > 0] > 0) > 0.75 * np.sum(run > 0):
        return math.nan
    offset_m = float(np.median(path_m - np.median(rise[run > 0] / run[run > 0]) * stated_m))
    return offset_m if are_direct else min(offset_m, 0.0)


def each_by_itself(sites: Sequence[Site]) -> list[Site]:
    """With what each site's own numbers say: an impossible loss, no reference, or a shallower profile than others'."""
    depths_db = list(filter(math.isfinite, map(_depth_db, sites))) or [0.0]
    deepest_db, more_db = max(depths_db), math.ceil(np.ptp(depths_db))
    some_are_calibrated = not all(map(is_uncalibrated, sites))

    def of_site(site: Site) -> Iterator[Diagnostic]:
        if is_uncalibrated(site) and some_are_calibrated:
            yield entries.UNCALIBRATED_SITE()
        if site.path_loss_db >= site.loss_limit_db:
            yield entries.BEYOND_LIMIT()
        least_db = 0.0  # where the frequency is unknown, only a gain is impossible
        if math.isfinite(site.frequency_hz):
            least_db = max(float(free_space_loss_db(site.frequency_hz, site.distance_m)) - GREATEST_EXCESS_DB, 0.0)
        if site.path_loss_db <= least_db:
            yield entries.IMPOSSIBLE_LOSS()
        if deepest_db - _depth_db(site) > ALIKE_RANGE_DB and "rms_delay_spread_ns" not in marks(site.warnings):
            yield entries.SHALLOW_SPREAD(depth_db=_depth_db(site), deepest_db=deepest_db, more_db=more_db)

    return [site.warned(*of_site(site)) for site in sites]


def is_uncalibrated(site: Site) -> bool:
    return site.reception is not None and site.reception.calibrated is False


def _depth_db(site: Site) -> float:
    """A delay spread grows with the dynamic range over which it is taken, so spreads compare only at one."""
    if not math.isfinite(site.metrics.get("rms_delay_spread_ns", math.nan)):
        return math.nan
    return site.metrics.get("threshold_db", site.metrics.get("dynamic_range_db", math.nan))


def of_antennas(sites: Sequence[Site]) -> Diagnostic:
    """For sweeps that still hold the antennas. By Friis, a direct path shows their gain: peak + free-space loss."""
    gains_db = [
        site.reception.peak_db + float(free_space_loss_db(sum(site.band_hz) / 2, site.distance_m))
        for site in sites
        if site.condition in ("los", "") and site.band_hz and site.reception and site.reception.is_timed
    ]
    if len(gains_db) < FEWEST_SITES:
        return entries.ANTENNAS_ARE_IN(evidence="")
    evidence = f" The strongest paths are {(gain_db := median(gains_db)):+z.1f} dB from free space."
    return entries.ANTENNAS_ARE_IN(evidence=evidence, severity="note" if abs(gain_db) < ISOTROPIC_DB else None)


def of_condition(sites: Sequence[Site], spreads: Mapping[str, Distribution]) -> Iterator[Diagnostic]:
    """Whether the sites of one condition suffice for a line, and for each distribution."""
    seen = [site for site in sites if not site.below_noise]
    if lost := [site.name for site in sites if site.below_noise]:
        yield entries.CENSORED(count=len(lost), total=len(sites), names=listed(lost))
    distances_m = [site.distance_m for site in seen]
    if (count := len({site.place for site in seen})) < FEWEST_SITES:
        yield entries.FEW_SITES(needed=FEWEST_SITES, count=count)
    elif max(distances_m) < LEAST_SPAN * min(distances_m):
        yield entries.SHORT_SPAN(nearest_m=min(distances_m), farthest_m=max(distances_m), span=LEAST_SPAN)
    yield from _of_distributions(seen, spreads)


def _of_distributions(seen: Sequence[Site], spreads: Mapping[str, Distribution]) -> Iterable[Diagnostic]:
    for name, quantity in METRICS.items():
        least = 0.0 if quantity.is_log_normal else -math.inf
        lacking = [site.name for site in seen if not least < site.metrics.get(name, math.nan) < math.inf]
        if lacking and len(lacking) < len(seen):
            effect = "Its distribution leaves them out" if name in spreads else "Too few are left for a distribution"
            counts: dict[str, Any] = {"count": len(lacking), "total": len(seen), "names": listed(lacking)}
            yield entries.METRIC_MISSING(
                name=name, or_zero=" or zero" * quantity.is_log_normal, effect=effect, **counts
            )
        if name in spreads and spreads[name].is_rejected:
            yield entries.NOT_NORMAL(
                name=name, distribution="log-" * quantity.is_log_normal + "normal", level=TEST_LEVEL
            )
