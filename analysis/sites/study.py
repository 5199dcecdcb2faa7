"""A study of many sites: for each condition, the path loss, the distributions and their correlations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from analysis.core.coordinates import grouped_rows
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Result
from analysis.core.table import Table
from analysis.diagnostics import LEGEND, UNLISTED, Diagnostic, as_diagnostic, for_json, marks, ranked
from analysis.diagnostics.catalogue import sites as entries
from analysis.sites import checks, influence
from analysis.sites.distributions import OWN_KEYS, Correlation, Distribution, correlations, distributions, normal_values
from analysis.sites.path_loss import FEWEST_SITES, PathLoss, close_in, floating_intercept, several_frequencies
from analysis.sites.site import Site, known, listed, site_columns, with_typical_limits

ALL, UNLABELLED = "all", "unlabelled"
ABG_REFERENCE_HZ = 1e9  # the alpha-beta-gamma model counts frequency in gigahertz


@dataclass(frozen=True, eq=False)
class Condition:
    """The results for the sites of one condition. A fit that they do not allow is None.

    Attributes
    ----------
    sites : tuple of Site
    floating, close_in : PathLoss or None
        The floating-intercept and the close-in model.
    spreads : dict of metric's name to Distribution
        Each has `parameters` and `intervals`.
    correlations : dict of (name, name) to Correlation
        Between those metrics and `shadowing_db`, which is positive for more power than `line` predicts.
    bands : tuple of Condition
        The same for each sub-band, or for each of several frequencies.
    abg : PathLoss or None
        The alpha-beta-gamma model of those bands, with its intercept at 1 m and 1 GHz.
    """

    sites: tuple[Site, ...]
    floating: PathLoss | None
    close_in: PathLoss | None
    spreads: dict[str, Distribution] = field(default_factory=dict)
    correlations: dict[tuple[str, str], Correlation] = field(default_factory=dict)
    bands: tuple["Condition", ...] = ()
    abg: PathLoss | None = None

    @staticmethod
    def of(fit: PathLoss) -> "Condition":
        """The sites of one path-loss model, with that model."""
        is_floating = "loss_at_1m_db" in fit.intervals
        return Condition(fit.sites, fit, fit.close_in) if is_floating else Condition(fit.sites, None, fit)

    @property
    def line(self) -> PathLoss | None:
        """The fit from which shadowing counts: the floating intercept, which is the closer where it can be fitted."""
        fits = (self.floating, self.close_in)
        return next((fit for fit in fits if fit and math.isfinite(fit.parameters["shadowing_db"])), None)

    @property
    def by_frequency(self) -> tuple["Condition", ...]:
        """Its bands, if the sites were measured in several; else itself. The losses of each lie about one line."""
        return self.bands if several_frequencies(self.sites) else (self,)

    @property
    def count(self) -> int:
        """Of distinct sites."""
        return len({site.place for site in self.sites})

    @property
    def below_noise(self) -> int:
        return len({site.place for site in self.sites if site.below_noise})

    @property
    def distances_m(self) -> tuple[float, float]:
        """The nearest and the farthest site above the noise."""
        seen = [site.distance_m for site in self.sites if not site.below_noise]
        return min(seen, default=math.nan), max(seen, default=math.nan)

    def keys_of(self, metric: str) -> list[str]:
        """Its name, and the key of its definition if all sites that have it were measured by that."""
        own = OWN_KEYS.get(metric)
        having = [site for site in self.sites if math.isfinite(site.metrics.get(metric, math.nan))]
        return (
            [metric, own] if own and all(site.metrics.get(own) == site.metrics[metric] for site in having) else [metric]
        )

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON. Each correlation stands under both of its names."""
        matrix: dict[str, dict[str, Any]] = defaultdict(dict)
        for (first, second), correlation in self.correlations.items():
            matrix[first][second] = matrix[second][first] = asdict(correlation)
        return {
            "sites": self.count,
            "below_noise": self.below_noise,
            **known(dict(zip(("nearest_m", "farthest_m"), self.distances_m, strict=True))),
            **(self.floating.as_dict() if self.floating else {"parameters": None, "intervals": None}),
            "close_in": self.close_in and self.close_in.as_dict(),
            "spreads": {key: spread.as_dict() for name, spread in self.spreads.items() for key in self.keys_of(name)},
            "correlations": dict(matrix),
            **({"bands": [band.as_dict() | band._frequencies() for band in self.bands]} if self.bands else {}),
            **({"abg": self.abg.as_dict()} if self.abg else {}),
        }

    def _frequencies(self) -> dict[str, Any]:
        row = self.sites[0].row()
        return {name: row[name] for name in ("frequency_ghz", "band_start_ghz", "band_stop_ghz")}


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """The large-scale results of many sites. `study_sites` makes one, and has an example.

    Attributes
    ----------
    sites : tuple of Site
        Without duplicates.
    conditions : dict of name to Condition
        The name is "all" if the sites have no labels.
    warnings : tuple of Diagnostic
        Those of one site have its name in `site`. `affects` holds keys such as ``exponent``, and the whole paths of
        those results, such as ``conditions.los.parameters.exponent``.
    settings : dict
        How the sites were measured from their sweeps.
    sources : tuple of dict
        The identity of each input.
    """

    sites: tuple[Site, ...]
    conditions: dict[str, Condition]
    warnings: tuple[str, ...] = ()
    settings: Mapping[str, Any] = field(default_factory=dict)
    sources: tuple[Mapping[str, Any], ...] = ()

    @property
    def site_warnings(self) -> list[str]:
        """Of the `warnings`, those that concern some sites and no fitted result. Each kind is one sentence."""
        return [found for found in _folded(self.warnings) if _is_local(found)]

    @property
    def general_warnings(self) -> list[str]:
        """The others, likewise."""
        return [found for found in _folded(self.warnings) if not _is_local(found)]

    def marks(self, condition: str) -> dict[str, str]:
        """The mark of each affected result of this `condition`, by a path such as ``close_in.parameters.exponent``."""
        prefix = f"conditions.{condition}."
        return {key.removeprefix(prefix): mark for key, mark in marks(self.warnings).items() if key.startswith(prefix)}

    def warned(self, *warnings: str) -> "Study":
        """A copy with these `warnings` too."""
        return replace(self, warnings=ranked((*self.warnings, *warnings)))

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `sounder study --json` prints it. What is unknown is None."""
        rows = [site.as_dict() for site in self.sites]
        every_key = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
        return {
            "sites": [every_key | row for row in rows],
            "conditions": {name: condition.as_dict() for name, condition in self.conditions.items()},
            "settings": {**self.settings, "positive_shadowing": "more power"},
            "sources": list(self.sources),
        } | for_json(self.warnings)

    def columns(self) -> dict[str, list[Any]]:
        """A row for each site."""
        return site_columns(self.sites)

    def summary(self) -> Table:
        def shown(name: str, fit: PathLoss | None, path: str) -> str:
            if fit is None:
                return "-"
            of_exponent, of_shadowing = (self.marks(name).get(path + key, "") for key in ("exponent", "shadowing_db"))
            return (
                f"{fit.parameters['exponent']:.2f}{of_exponent}, {fit.parameters['shadowing_db']:.1f}{of_shadowing} dB"
            )

        rows = [
            (
                name,
                part.count,
                part.below_noise,
                shown(name, part.close_in, "close_in.parameters."),
                shown(name, part.floating, "parameters."),
            )
            for name, part in self.conditions.items()
        ]
        header = ("condition", "sites", "under the noise", "close-in", "floating intercept")
        title = f"Study of {len({site.place for site in self.sites})} sites"
        return Table(
            title + f" ({LEGEND})" * any(map(self.marks, self.conditions)), rows, header, _folded(self.warnings)
        )


@explains_types()
def study_sites(sites: Iterable[Site]) -> Study:
    """Fit path loss, the distributions of the spreads and of K, and their correlations, for each condition.

    Sites under the noise are censored. Intervals come from whole sites. docs/sites-method.md gives the method.

    Parameters
    ----------
    sites : iterable of Site
        Three or more, from `measure_sites` or from your own numbers. Sites with `sub_bands`, or at several
        frequencies, are also fitted band by band, and with a frequency exponent.

    Returns
    -------
    Study

    Examples
    --------
    The farthest site is under the noise. Leaving it out would give an exponent of 2.85.

    >>> losses_db = {2: 53.0, 5: 69.0, 10: 73.0, 20: 84.0, 40: math.nan}
    >>> sites = [Site(f"{d} m", d, loss, "nlos", 95.0, frequency_hz=5e9) for d, loss in losses_db.items()]
    >>> round(study_sites(sites).conditions["nlos"].close_in.parameters["exponent"], 2)
    2.97
    """
    sites = list(sites)
    if not all(isinstance(site, Site) for site in sites):
        raise AnalysisError(
            "study_sites takes a list of Site: analysis.measure_sites(sweeps) makes them, and acquire.study(inputs) "
            "takes paths and Sweeps"
        )
    if len(sites) < FEWEST_SITES:
        raise AnalysisError(
            f"a study needs {FEWEST_SITES} or more sites, and there {'is' if len(sites) == 1 else 'are'} {len(sites)}. "
            "A recording is one site unless its sweeps have the coordinate site, or differ in distance_m"
        )
    sites, warnings = checks.counted_once(sites)
    sites, of_arrivals = checks.against_arrivals(with_typical_limits(checks.against_common_noise(sites)))
    sites = checks.each_by_itself(sites)
    warnings += [*of_arrivals, *_of_frequencies(sites)]
    labelled = any(site.condition for site in sites)
    names = np.array([site.condition or (UNLABELLED if labelled else ALL) for site in sites])
    conditions = {}
    rows_of = dict(sorted((str(names[rows[0]]), rows.tolist()) for rows in grouped_rows([names])))
    for name, rows in rows_of.items():
        others = {other: [sites[row] for row in theirs] for other, theirs in rows_of.items() if other != name}
        members = influence.with_outliers_named(name, influence.with_reach(name, [sites[row] for row in rows]), others)
        for row, site in zip(rows, members, strict=True):
            sites[row] = site
        conditions[name] = part = _with_bands(fit_condition(members))
        for found in checks.of_condition(members, part.spreads):
            paths = [f"parameters.{key}" for key in found.affects]
            paths += ["close_in.parameters.shadowing_db"] * ("shadowing_db" in found.affects)
            message = f"{name}: {found.message}" if labelled else found.message
            warnings.append(found.changed(message=message, affects=influence.result_keys(name, paths)))
    if all(map(checks.is_uncalibrated, sites)):
        warnings.append(of_level(entries.UNCALIBRATED_STUDY(), conditions))
    return Study(tuple(sites), conditions, ranked([*_of_each_site(sites), *warnings]))


def of_level(found: Diagnostic, conditions: Iterable[str]) -> Diagnostic:
    """A diagnostic of an error that all losses share. The floating intercept takes that up in its loss at 1 m."""
    paths = (*influence.CLOSE_IN, "parameters.loss_at_1m_db")
    reached = [key for name in conditions for key in influence.result_keys(name, paths)]
    return found.changed(affects=[*reached, *entries.LOSS])


def _of_each_site(sites: Sequence[Site]) -> Iterator[Diagnostic]:
    """The sites' own diagnostics, each after its site's name. One that all sites share is said once, of no site."""
    alike = defaultdict(list)
    for site in sites:
        for found in site.warnings:
            alike[found].append((site.name, as_diagnostic(found)))
    # A site under the noise has few diagnostics, so one that all the others have is no single site's.
    everyone = {site.name for site in sites if not site.below_noise} or {site.name for site in sites}
    for pairs in alike.values():
        names, is_note = {name for name, _ in pairs}, pairs[0][1].severity == "note"
        # A note with rows at several sites is one about the recording, and says itself where it holds.
        if len(names) > 1 and (everyone <= names or (is_note and all(found.rows for _, found in pairs))):
            yield _joined([found for _, found in pairs]).changed(site=None)
        else:
            yield from (found.changed(message=f"{name}: {found.message}", site=name) for name, found in pairs)


def _joined(alike: Sequence[Diagnostic]) -> Diagnostic:
    """The first, with the keys and the rows of all."""
    rows = sorted({row for found in alike for row in found.rows})
    return alike[0].changed(affects=[key for found in alike for key in found.affects], rows=rows)


def _folded(warnings: Iterable[str]) -> list[Diagnostic]:
    """For people: of one kind of diagnostic at several sites, the first, with the other sites' names."""
    alike: dict[object, list[Diagnostic]] = defaultdict(list)
    for found in ranked(warnings):
        is_own = found.site is None or found.code == entries.OUTLIER.code  # its sentence differs in more than numbers
        kind = found.removeprefix(f"{found.site}: ") if found.code == UNLISTED else found.code
        alike[found if is_own else (kind, found.severity)].append(found)
    folded = []
    for first, *others in alike.values():
        more = f" The same kind of warning holds for {listed(str(found.site) for found in others)}." * bool(others)
        folded.append(_joined([first, *others]).changed(message=first.message + more))
    return folded


def _is_local(found: Diagnostic) -> bool:
    return found.site is not None and not any(key.startswith("conditions.") for key in found.affects)


def fit_condition(sites: Sequence[Site]) -> Condition:
    """These sites together, whatever their labels."""
    fits = Condition(tuple(sites), floating_intercept(sites), close_in(sites))
    values = normal_values(sites, fits.line)
    return replace(fits, spreads=distributions(values), correlations=correlations(values))


def _with_bands(whole: Condition) -> Condition:
    rows = [part for site in whole.sites for part in site.sub_bands or [site]]
    if not several_frequencies(rows):
        return whole
    bands: list[list[Site]] = []
    for row in sorted(rows, key=lambda row: row.frequency_hz):
        if not bands or several_frequencies([bands[-1][0], row]):
            bands.append([])
        bands[-1].append(row)
    return replace(whole, bands=tuple(map(fit_condition, bands)), abg=floating_intercept(rows, ABG_REFERENCE_HZ))


def _of_frequencies(sites: Sequence[Site]) -> list[Diagnostic]:
    unknown = [site.name for site in sites if math.isnan(site.frequency_hz)]
    if any(site.band_hz and site.band_hz[0] <= 0 for site in sites):
        return [entries.ZERO_FREQUENCY()]
    if len(unknown) == len(sites):
        return [entries.NO_FREQUENCY()]
    if unknown:
        raise AnalysisError(f"some sites have a frequency, but {listed(unknown)} have none; give --frequency")
    return [entries.SEVERAL_BANDS()] if several_frequencies(sites) else []
