"""Which metrics of a mean profile fading, the window or the threshold may have moved beyond the limits of a caution.

Each value's interval decides, unless the profile is a single cluster. The fit of that knows more: it dispels a doubt
where it agrees with the value, and raises one where it does not.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence

import numpy as np
from scipy import special

from analysis.core.rows import Real
from analysis.diagnostics import Diagnostic, keys, marks
from analysis.diagnostics.catalogue import profile as catalogue
from analysis.pdp.checks.reach import CAUTION_DB, CAUTION_FRACTION
from analysis.pdp.checks.screening import LEVEL_GAP_DB
from analysis.pdp.single_cluster import SingleCluster
from analysis.pdp.uncertainty import SIGMAS, Uncertainty
from analysis.statistics.intervals import Interval

# A value is marked from these chances of an error on. Lower ones would mark more than one right value in eight.
CHANCE_BY_INTERVAL = 0.1  # on either side
CHANCE_BY_FIT = 0.15  # on both together
CONCERNED = {
    "path_gain_db": ("the path gain", keys.GAIN),
    "rms_delay_spread_ns": ("the delay spread", keys.MOMENTS),
    "coherence_bandwidth_hz": ("the coherence bandwidth", keys.COHERENCE),
    "decay_ns": ("the decay", keys.DECAY),
    "k_factor_db": ("the K-factor", keys.K_FACTOR),
}
# From these on, the fit overrules a narrow interval. The decay and K do not depend on the threshold, and their own
# estimates are about as good as the fit's.
OVERRULING_CHANCE = {"decay_ns": 0.5, "k_factor_db": 0.25}
DISPELLED = (
    catalogue.UNRESOLVED_SPREAD,
    catalogue.NEAR_THRESHOLD,
    catalogue.COHERENCE_DIFFERS,
    catalogue.SLOW_FADING,
    catalogue.SHALLOW_TAIL,
)


def with_precision(
    found: Sequence[Diagnostic],
    values: Mapping[str, float],
    intervals: Mapping[str, Interval],
    uncertainty: Uncertainty,
) -> list[Diagnostic]:
    """The diagnostics `found` so far for these `values`, with those of their precision."""
    found, wide, doubted = [*found, *_near_threshold(uncertainty)], _wide(values, intervals, uncertainty), set[str]()
    if fit := SingleCluster.of(uncertainty.pdp, uncertainty.looks):
        chances = chances_of_error(fit, values)
        confirmed = {name for name, chance in chances.items() if chance < CHANCE_BY_FIT}
        found, wide = list(_less_dispelled(found, confirmed)), wide - confirmed
        doubted = {name for name in chances if chances[name] >= OVERRULING_CHANCE.get(name, CHANCE_BY_FIT)} - wide
    marked = set(marks(found))
    for entry, names in ((catalogue.FEW_FADES, wide - marked), (catalogue.FIT_DIFFERS, doubted - marked)):
        if names:
            *others, last = (CONCERNED[name][0] for name in CONCERNED if name in names)
            found.append(entry(what=f"{', '.join(others)} or {last}" if others else last, affects=_keys_of(names)))
    return found


def chances_of_error(fit: SingleCluster, values: Mapping[str, float]) -> dict[str, float]:
    """For each known value that the fit gives too, the chance that the truth is beyond the limits of a caution."""

    def limit(name: str, truths: Real) -> Real | float:
        return CAUTION_DB if name.endswith("_db") else CAUTION_FRACTION * truths

    return {
        name: float(np.mean(np.isinf(truths) | (np.abs(values[name] - truths) > limit(name, truths))))
        for name, truths in fit.possible_metrics().items()
        if math.isfinite(values.get(name, math.nan))
    }


def _keys_of(names: Collection[str]) -> list[str]:
    return [key for name, (_, group) in CONCERNED.items() if name in names for key in group]


def _less_dispelled(found: Sequence[Diagnostic], confirmed: Collection[str]) -> Iterator[Diagnostic]:
    codes, right = {entry.code for entry in DISPELLED}, _keys_of(confirmed)
    for each in found:
        if each.code not in codes:
            yield each
        elif affects := [key for key in each.affects if key not in right]:
            yield each.changed(affects=affects)


def _wide(values: Mapping[str, float], intervals: Mapping[str, Interval], uncertainty: Uncertainty) -> set[str]:
    names = {name for name in CONCERNED.keys() & intervals.keys() if _is_wide(name, values[name], intervals[name])}
    # The gain is that of these very sweeps, faded or not. But so few fades cannot be told from a loose cable.
    gains = uncertainty.pdp.gains
    levels_db = np.sort(10 * np.log10(gains[gains > 0]))
    return names if np.any(np.diff(levels_db) > LEVEL_GAP_DB) else names - {"path_gain_db"}


def _is_wide(name: str, value: float, ends: Interval) -> bool:
    """Whether the truth may well be beyond the limits of a caution, on either side."""
    for end in ends:
        limit = CAUTION_DB if name.endswith("_db") else CAUTION_FRACTION * (end or 0.0)
        if end is None or abs(value - end) * -special.ndtri(CHANCE_BY_INTERVAL) / SIGMAS > limit:
            return True
    return False


def _near_threshold(uncertainty: Uncertainty) -> Iterator[Diagnostic]:
    low_s, high_s = uncertainty.at_other_thresholds_s
    if _is_wide("rms_delay_spread_ns", uncertainty.pdp.aligned.spread_s, (low_s, high_s)):
        yield catalogue.NEAR_THRESHOLD(low_ns=low_s * 1e9, high_ns=high_s * 1e9)
