"""Leaving sites out: which results of a condition rest on a doubtful site, and which sites contradict the others.

Sites *move* a result if its value with them lies outside its 95 % interval without them, or if the two differ by over
1 dB for the shadowing, or a tenth for an exponent. For an outlier or a wrong distance, half of that is marked, as
the site's true value would move the result too. A result is named by its path within the condition, as in `--json`.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.core.rows import Mask, Real
from analysis.diagnostics import Diagnostic, as_diagnostic
from analysis.diagnostics.catalogue import sites as entries
from analysis.sites.distributions import METRICS, OWN_KEYS, distributions, normal_values
from analysis.sites.path_loss import close_in, floating_intercept, line_terms
from analysis.sites.site import Site
from analysis.statistics.censored import censored_regression
from analysis.statistics.intervals import Interval

FLOATING = tuple(f"parameters.{name}" for name in entries.FIT)
CLOSE_IN = ("close_in.parameters.exponent", "close_in.parameters.shadowing_db")
LOSS = "path_loss_db"
RESTS_ON = {LOSS: FLOATING + CLOSE_IN, "distance_m": FLOATING + CLOSE_IN} | {n: (f"spreads.{n}",) for n in METRICS}
DOUBTFUL_FRACTION = 1 / 3  # of a condition's sites. With more, the others are no fair sample to compare with
SHADOWING_DB = 1.0  # the limit of a caution
EXPONENT_FRACTION = 0.1  # 2 dB at 10 m in free space
IN_DOUBT = 0.5  # of those two
NEGLIGIBLE = 0.01  # a change under this moves nothing, however narrow the interval of values that lie on a line
MOST_OUTLIERS = 3  # and no more than a quarter of the sites
OUTLIER_LEVELS = {LOSS: 0.05} | dict.fromkeys(
    METRICS, 0.01
)  # false alarms in a condition; a spread's tails are heavier
# Faults of the rig add loss, and one of 10 dB is only 2.5 deviations of a usual shadowing. So the highest loss is named
# at this level, on one side, though only where it moves a result.
HIGH_LOSS_LEVEL = 0.15


@dataclass(frozen=True)
class Value:
    """A result in words, for a sentence, with its value and interval."""

    path: str
    label: str
    value: float
    interval: Interval

    def is_moved_to(self, value: float, fraction: float = 1.0) -> bool:
        low, high = self.interval
        is_outside = (low is not None and value < low) or (high is not None and value > high)
        change = abs(value - self.value)
        large = {"shadowing_db": SHADOWING_DB, "exponent": EXPONENT_FRACTION * abs(self.value)}
        return change > fraction * large.get(self.path.rpartition(".")[2], math.inf) or (
            is_outside and change > NEGLIGIBLE
        )


def _results(sites: Sequence[Site], key: str) -> dict[str, Value]:
    """All that rests on this key of the sites, by label."""
    found = []
    if key in METRICS and (spread := distributions(normal_values(sites, None)).get(key)):
        found = [Value(f"spreads.{key}", f"the {n}", v, spread.intervals[n]) for n, v in spread.parameters.items()]
    elif key not in METRICS and sites:
        for prefix, title, fit in (
            ("close_in.", "close-in", close_in(sites)),
            ("", "floating", floating_intercept(sites)),
        ):
            found += [
                Value(f"{prefix}parameters.{name}", f"the {title} {name}", fit.parameters[name], ends)
                for name, ends in (fit.intervals.items() if fit else ())
                if fit and name in entries.FIT
            ]
    return {one.label: one for one in found}


def _moved(
    sites: Sequence[Site], left_out: Collection[object], key: str, fraction: float = IN_DOUBT
) -> list[tuple[Value, float]]:
    """Each result that the sites at these places move, and its value without them."""
    without = _results([site for site in sites if site.place not in left_out], key)
    return [
        (one, without[label].value if label in without else math.nan)
        for label, one in _results(sites, key).items()
        if label not in without or without[label].is_moved_to(one.value, fraction)
    ]


def result_keys(condition: str, paths: Iterable[str]) -> list[str]:
    """For `affects`: the results' own keys, and then their whole paths."""
    paths = list(paths)
    names = [path.rpartition(".")[2] for path in paths]
    own = [OWN_KEYS[name] for name in names if name in OWN_KEYS]
    return [*names, *own, *(f"conditions.{condition}.{path}" for path in paths)]


def with_reach(condition: str, sites: Sequence[Site]) -> list[Site]:
    """Add to each diagnostic of these sites the results that rest on the sites with that kind of diagnostic.

    Those are the results that they move; or all that they enter, if they are many or their values are invalid.
    """
    doubtful, invalid = defaultdict(set), set()
    for site in sites:
        for found in map(as_diagnostic, site.warnings):
            for key in RESTS_ON.keys() & set(found.affects):
                if key not in METRICS or math.isfinite(site.metrics.get(key, math.nan)):
                    doubtful[found.code, key].add(site.place)
                    invalid |= {found.code} if found.severity == "invalid" else set()
    count, reach = len({site.place for site in sites}), {}
    for (code, key), places in doubtful.items():
        is_unsound = code in invalid or len(places) > DOUBTFUL_FRACTION * count
        moved = () if is_unsound else _moved(sites, places, key, IN_DOUBT if key == "distance_m" else 1.0)
        reach[code, key] = RESTS_ON[key] if is_unsound else [one.path for one, _ in moved]

    def widened(found: Diagnostic) -> Diagnostic:
        paths = (path for key in found.affects for path in reach.get((found.code, key), ()))
        return found.changed(affects=[*found.affects, *result_keys(condition, paths)])

    return [site.with_warnings(widened(as_diagnostic(text)) for text in site.warnings) for site in sites]


def with_outliers_named(condition: str, sites: Sequence[Site], others: Mapping[str, Sequence[Site]]) -> list[Site]:
    """Name the sites that contradict the rest of their condition, and move a result.

    Such a site may have the wrong label. So the results that it would move in `others` that it fits are named too.
    """
    named = defaultdict(list)
    for key, rows, design, values, is_limit in _regressions(sites):
        places = {sites[rows[at]].place for at in outliers(design, values, is_limit, OUTLIER_LEVELS[key], key == LOSS)}
        if not places:
            continue
        moved = [*_moved(sites, places, key), *(_moved(sites, places, LOSS) if key != LOSS else ())]
        affects = result_keys(condition, (one.path for one, _ in moved))
        changes = [f"{one.label} is {other:.3g} instead of {one.value:.3g}" for one, other in moved]
        is_named = bool(_moved(sites, places, key, 1.0))
        for name, members in others.items():
            joined = [*members, *(site for site in sites if site.place in places)]
            if _fits(joined, places):
                there = _moved(joined, places, LOSS)
                affects += result_keys(name, (one.path for one, _ in there))
                changes += [
                    f"{one.label} of {name} is {other:.3g}, and {one.value:.3g} with it" for one, other in there
                ]
                is_named |= bool(there)
        for place in places if is_named else ():
            found = entries.OUTLIER(
                quantity=key,
                condition=condition,
                which="it" if len(places) == 1 else f"it and {len(places) - 1} more",
                changes=" and ".join(changes[:2]),
                selection=f"site={place[0]}",
            )
            named[place].append(found.changed(affects=[*affects, *(entries.LOSS if key == LOSS else ())]))
    return [site.warned(*named[site.place]) for site in sites]


def _fits(sites: Sequence[Site], places: Collection[object]) -> bool:
    """Whether the sites at these places are outliers among these in nothing."""
    return not any(
        sites[rows[at]].place in places
        for key, rows, design, values, is_limit in _regressions(sites)
        for at in outliers(design, values, is_limit, OUTLIER_LEVELS[key])
    )


def _regressions(sites: Sequence[Site]) -> Iterator[tuple[str, Sequence[int], Real, Real, Mask]]:
    """The path loss against the distance, and each metric about its mean: the key, the sites' rows, and the data."""
    loss_db, is_limit = np.array([site.loss_or_limit_db for site in sites]), np.array([s.below_noise for s in sites])
    yield LOSS, range(len(sites)), np.column_stack(list(line_terms(sites).values())), loss_db, is_limit
    first_rows = list({site.place: row for row, site in reversed(list(enumerate(sites)))}.values())
    for key, values in normal_values(sites, None).items():
        rows = np.sort(first_rows)[known := np.isfinite(values)]
        yield key, rows.tolist(), np.ones((len(rows), 1)), values[known], np.zeros(len(rows), bool)


def outliers(design: Real, values: Real, is_limit: Mask, level: float, suspects_high: bool = False) -> list[int]:
    """The rows that a regression through the others rules out, by the generalised extreme studentised deviate test.

    The row x with the largest residual is taken out, and the n others are fitted again with p terms. Then

        t = (value - prediction) / (s sqrt(1 + x' (X'X)^-1 x))

    has Student's distribution with n - p degrees of freedom, and Bonferroni's factor allows for choosing the largest.
    That is repeated, as two outliers hide each other; the last significant step counts. A limit can only be too high.
    With `suspects_high`, a first value that is too high needs only `HIGH_LOSS_LEVEL`.
    """
    kept, taken, count = np.ones(len(values), bool), list[int](), 0
    fit = censored_regression(design, values, is_limit)
    for _ in range(min(MOST_OUTLIERS, len(values) // 4)):
        if fit is None:
            break
        residual = values - design @ fit.factors
        extremity = np.where(is_limit, residual, np.abs(residual)) / np.sqrt(
            np.maximum(1 - _leverage(design, kept), 1e-9)
        )
        taken.append(row := int(np.where(kept, extremity, -np.inf).argmax()))
        kept[row] = False
        fit, measured = censored_regression(design[kept], values[kept], is_limit[kept]), np.sum(kept & ~is_limit)
        if fit is None or (freedom := measured - design.shape[1]) < 2:
            break
        scale = fit.sigma * math.sqrt(measured / freedom * (1 + _leverage(design, kept & ~is_limit)[row]))
        t = (values[row] - design[row] @ fit.factors) / scale
        chance = 2 * (kept.sum() + 1) * special.stdtr(freedom, -t if is_limit[row] else -abs(t))
        if chance < (2 * HIGH_LOSS_LEVEL if suspects_high and t > 0 and len(taken) == 1 else level) / len(taken) ** 2:
            count = len(taken)
    return taken[:count]


def _leverage(design: Real, fitted: Mask) -> Real:
    """x' (X'X)^-1 x for each row x, where X holds the `fitted` rows."""
    return np.asarray(np.sum(design @ np.linalg.pinv(design[fitted].T @ design[fitted]) * design, axis=1))
