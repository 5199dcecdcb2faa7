"""A study of many sites: for each condition, the path loss, the distributions and their correlations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.results import Result
from analysis.core.table import Table
from analysis.sites import caveats
from analysis.sites.distributions import Correlation, Distribution, correlations, distributions, normal_values
from analysis.sites.path_loss import FEWEST_SITES, PathLoss, close_in, floating_intercept, several_frequencies
from analysis.sites.site import Site, known, site_columns, with_typical_limits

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
            "spreads": {name: spread.as_dict() for name, spread in self.spreads.items()},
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
    warnings : tuple of str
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
        """Those of the `warnings` that concern only some sites, and name them."""
        unnamed = {text for site in self.sites for text in site.warnings}
        return [text for text in caveats.of_each_site(self.sites) if text not in unnamed]

    @property
    def general_warnings(self) -> list[str]:
        """The other `warnings`."""
        of_some = self.site_warnings
        return [text for text in self.warnings if text not in of_some]

    def as_dict(self) -> dict[str, Any]:
        """Plain data, as `sounder study --json` prints it. What is unknown is None."""
        rows = [site.as_dict() for site in self.sites]
        every_key = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
        return {
            "sites": [every_key | row for row in rows],
            "conditions": {name: condition.as_dict() for name, condition in self.conditions.items()},
            "settings": {**self.settings, "positive_shadowing": "more power"},
            "sources": list(self.sources),
            "warnings": list(self.warnings),
        }

    def columns(self) -> dict[str, list[Any]]:
        """A row for each site."""
        return site_columns(self.sites)

    def summary(self) -> Table:
        def shown(fit: PathLoss | None) -> str:
            return "{exponent:.2f}, {shadowing_db:.1f} dB".format(**fit.parameters) if fit else "-"

        rows = [
            (name, str(part.count), str(part.below_noise), shown(part.close_in), shown(part.floating))
            for name, part in self.conditions.items()
        ]
        header = ("condition", "sites", "under the noise", "close-in", "floating intercept")
        return Table(f"Study of {len({site.place for site in self.sites})} sites", rows, header, self.warnings)


@explains_types()
def study_sites(sites: Iterable[Site]) -> Study:
    """Fit path loss, the distributions of the spreads and of K, and their correlations, for each condition.

    Sites under the noise are censored. Intervals come from whole sites. docs/sites.md gives the method.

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
    sites, warnings = caveats.counted_once(sites)
    sites = with_typical_limits(sites)
    warnings = [*caveats.of_each_site(sites), *warnings, *_of_frequencies(sites)]
    warnings += [*caveats.of_losses(sites), *caveats.of_dynamic_ranges(sites)]
    labelled = any(site.condition for site in sites)
    members = defaultdict(list)
    for site in sites:
        members[site.condition or (UNLABELLED if labelled else ALL)].append(site)
    conditions = {name: _with_bands(fit_condition(members[name])) for name in sorted(members)}
    for name, part in conditions.items():
        doubts = (*caveats.of_path_loss(part.sites), *caveats.of_spreads(part.sites, part.spreads))
        warnings += [f"{name}: {doubt}" if labelled else doubt for doubt in doubts]
    return Study(tuple(sites), conditions, tuple(warnings))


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


def _of_frequencies(sites: Sequence[Site]) -> list[str]:
    unknown = [site.name for site in sites if math.isnan(site.frequency_hz)]
    if any(site.band_hz and site.band_hz[0] <= 0 for site in sites):
        return ["Free space has no loss at 0 Hz, so the close-in fit needs a --band that starts above it."]
    if len(unknown) == len(sites):
        return ["The close-in fit needs the frequency: add a column frequency_ghz, or give --frequency."]
    if unknown:
        raise AnalysisError(f"some sites have a frequency, but {caveats.listed(unknown)} have none; give --frequency")
    if several_frequencies(sites):
        return [
            "The sites were measured in several bands, and each band is also fitted separately. Over all bands, the "
            "floating intercept has a frequency exponent, and a site's spreads are averaged. --band chooses one."
        ]
    return []
