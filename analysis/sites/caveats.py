"""What a reviewer would ask of a set of sites: are they distinct, far enough apart, and measured alike?"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from analysis.sites.distributions import METRICS, TEST_LEVEL, Distribution
from analysis.sites.path_loss import FEWEST_SITES, free_space_loss_db
from analysis.sites.site import LEAST_RANGE_DB, Site

LEAST_SPAN = 4.0  # farthest over nearest. Free space changes by 12 dB over that, only twice a usual shadowing
ALIKE_RANGE_DB = 3.0  # an exponential profile's spread changes by 5 % between dynamic ranges of 25 and 22 dB
GREATEST_EXCESS_DB = 20.0  # over free space. A metal hall with an exponent of 1 gains this much at 100 m
NAMED_SITES = 5  # a warning lists no more
ANTENNAS_ARE_IN = (
    "The close-in fit counts the antennas' gain as part of the channel, unless they are isotropic or were calibrated "
    "out; --antennas takes them out, and so does --antenna-gain."
)


def listed(names: Iterable[str]) -> str:
    names = list(dict.fromkeys(names))
    more = f" and {len(names) - NAMED_SITES} more" if len(names) > NAMED_SITES else ""
    return ", ".join(names[:NAMED_SITES]) + more


def counted_once(sites: Sequence[Site]) -> tuple[list[Site], list[str]]:
    """The sites without copies, and warnings of those and of other rows that may not be distinct sites.

    A copy has the numbers of an earlier site, and also its name, or else it comes from another file. Within one table,
    two sites may well have the same rounded numbers.
    """
    kept, copies, twins = [], [], []
    alike: dict[tuple[object, ...], list[Site]] = defaultdict(list)
    for site in sites:
        earlier = alike[site.distance_m, site.condition, _band(site), site.loss_or_limit_db]
        if any(one.name == site.name or (one.file != site.file and not site.below_noise) for one in earlier):
            copies.append(site.name)
            continue
        twins += [site.name] * (bool(earlier) and not site.below_noise)
        earlier.append(site)
        kept.append(site)
    repeats = [place[0] for (place, _), count in Counter((s.place, _band(s)) for s in kept).items() if count > 1]
    distances = Counter((name, file) for name, file, _ in {(s.name, s.file, s.distance_m) for s in kept})
    namesakes = [site.name for site in kept if distances[site.name, site.file] > 1]
    warnings = {
        "Duplicate sites count only once: {}.": copies,
        "These sites have the distance and the loss of another: {}. If they are duplicates, delete them.": twins,
        "These sites come more than once, with the same name and distance: {}. Such duplicates are not independent, so "
        "the intervals count each as one site. If they are different places, rename them.": repeats,
        "These duplicate names stand at several distances, and each distance counts as a site: {}.": namesakes,
    }
    return kept, [text.format(listed(names)) for text, names in warnings.items() if names]


def _band(site: Site) -> str:
    return f"{site.frequency_hz:.6g}"


def of_each_site(sites: Sequence[Site]) -> list[str]:
    """The sites' own warnings. One that all share is said once, as are those that differ only in their numbers."""
    alike: dict[str, list[tuple[str, str]]] = defaultdict(list)
    for site in sites:
        for text in site.warnings:
            alike[re.sub(r"-?\d+(\.\d+)?", "", text)].append((site.name, text))
    # A site under the noise has few warnings, so one that all the others have is no single site's.
    everyone = {site.name for site in sites if not site.below_noise} or {site.name for site in sites}
    warnings = []
    for pairs in alike.values():
        names, texts = zip(*pairs, strict=True)
        if len(set(texts)) > 1:
            warnings.append(f"{names[0]}: {texts[0]} The same kind of warning holds for {listed(names[1:])}.")
        else:
            warnings.append(texts[0] if everyone <= set(names) else f"{listed(names)}: {texts[0]}")
    return warnings


def of_path_loss(sites: Sequence[Site]) -> Iterator[str]:
    """Doubts about the line through the sites of one condition."""
    seen = [site for site in sites if not site.below_noise]
    if lost := [site.name for site in sites if site.below_noise]:
        yield (
            f"{len(lost)} of {len(sites)} sites are under the noise: {listed(lost)}. The path-loss fits take their "
            "losses as censored, at their limits. Nothing else is known of them."
        )
    if (count := len({site.place for site in seen})) < FEWEST_SITES:
        yield f"Too few sites are above the noise: a line and its shadowing need {FEWEST_SITES}, and there are {count}."
        return
    nearest_m, farthest_m = min(site.distance_m for site in seen), max(site.distance_m for site in seen)
    if farthest_m < LEAST_SPAN * nearest_m:
        yield (
            f"The distances span only {nearest_m:g} to {farthest_m:g} m, less than a factor of {LEAST_SPAN:g}. That is "
            "too short for the floating-intercept exponent to mean much; quote the close-in one."
        )


def of_losses(sites: Sequence[Site]) -> Iterator[str]:
    """Losses that cannot be what they say."""
    if beyond := [site.name for site in sites if site.path_loss_db >= site.loss_limit_db]:
        yield (
            f"The loss is at or above its limit at {listed(beyond)}, and is taken as measured. For a site under the "
            "noise, leave the loss empty."
        )
    distance_m, frequency_hz, loss_db = np.array([(s.distance_m, s.frequency_hz, s.path_loss_db) for s in sites]).T
    with np.errstate(invalid="ignore"):  # where the frequency is unknown, only a gain is impossible
        least_db = np.fmax(free_space_loss_db(frequency_hz) + 20 * np.log10(distance_m) - GREATEST_EXCESS_DB, 0.0)
    if impossible := [site.name for site, is_low in zip(sites, loss_db <= least_db, strict=True) if is_low]:
        yield (
            f"The path loss is far less than that of free space at {listed(impossible)}. Are these gains, placeholders "
            "or uncalibrated levels? Is the antennas' gain still in them, or is a unit wrong?"
        )


def of_spreads(sites: Sequence[Site], spreads: Mapping[str, Distribution]) -> Iterator[str]:
    """Doubts about the distributions of one condition."""
    seen = [site for site in sites if not site.below_noise]
    for name, quantity in METRICS.items():
        least = 0.0 if quantity.is_log_normal else -math.inf
        lacking = [site.name for site in seen if not least < site.metrics.get(name, math.nan) < math.inf]
        if lacking and len(lacking) < len(seen):
            effect = "Its distribution leaves them out" if name in spreads else "Too few are left for a distribution"
            yield (
                f"{name} is unknown{' or zero' * quantity.is_log_normal} at {len(lacking)} of the {len(seen)} sites "
                f"above the noise: {listed(lacking)}. {effect}."
            )
        if name in spreads and spreads[name].is_rejected:
            yield (
                f"{name} is not {'log-' * quantity.is_log_normal}normal across these sites (Kolmogorov-Smirnov test "
                f"at {TEST_LEVEL:.0%}), so its parameters describe it poorly. Look for an outlier in the report."
            )


def of_dynamic_ranges(sites: Sequence[Site]) -> Iterator[str]:
    """A delay spread grows with the depth to which its profile counts, so spreads compare only at one depth."""
    ranges = [
        (depth_db, site.name)
        for site in sites
        if math.isfinite(site.metrics.get("rms_delay_spread_ns", math.nan))
        and math.isfinite(depth_db := site.metrics.get("threshold_db", site.metrics.get("dynamic_range_db", math.nan)))
    ]
    deepest_db = max(ranges, default=(0.0,))[0]
    if shallow := sorted(pair for pair in ranges if pair[0] < deepest_db - ALIKE_RANGE_DB):
        yield (
            f"The delay spreads were taken at unlike dynamic ranges, from {shallow[0][0]:.0f} to {deepest_db:.0f} dB, "
            f"so they are too small at {listed(name for _, name in shallow)}. For recordings, "
            f"--threshold {max(math.floor(shallow[0][0]), LEAST_RANGE_DB):g}dB takes them all at one range."
        )
