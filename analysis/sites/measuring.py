"""From sweeps to the rows of a study. Every number comes from the one reading that `metrics` uses too."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from analysis.errors import AnalysisError
from analysis.reading.arrivals import DEFAULT_THRESHOLD_DB
from analysis.reading.gating import gated
from analysis.reading.stage import read
from analysis.responses.mean_metrics import direct_k_factor_db, mean_metrics
from analysis.responses.path_gain import site_gain
from analysis.sites.path_loss import mean_frequency_hz
from analysis.sites.site import Site
from analysis.sweeps import CHUNK_SAMPLES, FEWEST_POINTS, ComputedRows, Index, Sweeps, rows_at

Band = tuple[float, float]
FEWEST_FOR_ANGLES = 16  # positions. A smaller array merges so many paths that its spread is not the channel's
LINE_M = 1e-3  # positions this close to one line lie on it
TAPE_M = 0.01  # distances that agree this well are the same
LEVELS = ("frequency_decay_exponent", "threshold_db", "dynamic_range_db")


@dataclass(frozen=True)
class SiteSettings:
    """How each site's numbers are taken from its sweeps.

    Parameters
    ----------
    threshold_db, window
        As for `metrics`.
    sub_bands : int or sequence of (start, stop), optional
        Also take the path loss in so many equal parts of the band, or in these, in hertz.
    angles : bool, optional
        False saves the search for paths, which gives the azimuth spread of a grid of 16 or more positions.

    Examples
    --------
    >>> SiteSettings(sub_bands=2).bands_within((2e9, 8e9))
    [(2000000000.0, 5000000000.0), (5000000000.0, 8000000000.0)]
    """

    threshold_db: float = DEFAULT_THRESHOLD_DB
    window: str = "hann"
    sub_bands: int | Sequence[Band] = ()
    angles: bool = True

    def bands_within(self, band_hz: Band) -> list[Band]:
        if isinstance(self.sub_bands, int):
            return list(pairwise(np.linspace(*band_hz, self.sub_bands + 1).tolist()))
        return list(self.sub_bands)

    def as_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def measure_sites(
    sweeps: Sweeps, settings: SiteSettings | None = None, progress: Callable[[int, int, str], None] | None = None
) -> list[Site]:
    """The path loss, spreads and K of each site in these sweeps, for `study_sites`.

    Parameters
    ----------
    sweeps : Sweeps
        Their `coords` give `site`, `distance_m` and `condition`. Without `site`, each distance is a site. Without
        either, they are one site at their `distance_m`. A horn scan needs its `beam`.
    settings : SiteSettings, optional
    progress : callable, optional
        Called after each site with the number done, their total and a note.

    Returns
    -------
    list of Site

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 201)
    >>> s21 = np.array([[1e-2], [1e-3]]) * np.exp(-2j * np.pi * frequency_hz * 20e-9)
    >>> sweeps = Sweeps(frequency_hz, s21, coords={"site": ["desk", "door"], "distance_m": [1.0, 9.0]})
    >>> [(site.name, round(site.path_loss_db, 1)) for site in measure_sites(sweeps)]
    [('desk', 40.0), ('door', 60.0)]
    """
    settings, sites = settings or SiteSettings(), []
    places = places_in(sweeps)
    for place in places:
        sites.append(measure_site(sweeps, place, settings))
        if progress:
            progress(len(sites), len(places), "")
    return sites


@dataclass(frozen=True, eq=False)
class Place:
    """The rows of one site."""

    name: str
    condition: str
    distance_m: float
    rows: Index


def places_in(sweeps: Sweeps, name: str = "") -> list[Place]:
    """The sites, in the order of their first sweeps. `name` stands for sweeps without a site; by default their file."""
    name, unnamed = name or sweeps.source.get("file", "site"), np.full(len(sweeps), "")
    distance_m = np.array(sweeps.coords.get("distance_m", np.full(len(sweeps), np.nan)), float)
    distance_m[np.isnan(distance_m)] = math.nan if sweeps.distance_m is None else sweeps.distance_m
    rows_of = defaultdict(list)
    labels = (sweeps.coords.get(key, unnamed).astype(str).tolist() for key in ("site", "condition"))
    for row, label in enumerate(zip(*labels, strict=True)):
        rows_of[label].append(row)
    places = []
    for (site, condition), listed in rows_of.items():
        rows = np.array(listed)
        if np.isnan(distance_m[rows]).any():
            where = f"{name}, site {site}," if site else name
            raise AnalysisError(f"{where} does not say how far apart the antennas were; give --distance")
        places += _by_distance(Place(site or name, condition, math.nan, rows), distance_m[rows], sweeps)
    return places


def _by_distance(place: Place, distance_m: Any, sweeps: Sweeps) -> Iterator[Place]:
    """One site at its mean distance, if the distances differ only as those of one small grid do. Else one for each."""
    extent_m = float(np.linalg.norm(np.nan_to_num(np.ptp(sweeps.coordinates_m[place.rows], axis=0))))
    if np.ptp(distance_m) <= min(extent_m, distance_m.mean() / 2) + TAPE_M:
        yield replace(place, distance_m=float(distance_m[0] + np.mean(distance_m - distance_m[0])))
        return
    for at_m in dict.fromkeys(distance_m.tolist()):
        yield Place(f"{place.name} at {at_m:g} m", place.condition, at_m, place.rows[distance_m == at_m])


def measure_site(sweeps: Sweeps, place: Place, settings: SiteSettings, loss_only: bool = False) -> Site:
    own = _in_memory(replace(sweeps.take(place.rows), distance_m=place.distance_m, regions={}, warnings=()))
    try:
        site = _with_loss(own, place)
        bands = (_within(own, band_hz) for band_hz in settings.bands_within(own.band_hz))
        site = replace(site, sub_bands=tuple(replace(_with_loss(band, place), warnings=()) for band in bands))
        if not (loss_only or site.below_noise):
            site = _with_metrics(site, own, settings)
    except AnalysisError as error:
        raise AnalysisError(f"{place.name}: {error}") from error
    return replace(site, warnings=(*sweeps.warnings, *site.warnings))


def _in_memory(sweeps: Sweeps) -> Sweeps:
    """A small site is read from its recording once, however many passes the analysis makes."""
    shape = len(sweeps), len(sweeps.frequency_hz)
    if math.prod(shape) > CHUNK_SAMPLES:
        return sweeps
    return replace(sweeps, s21=ComputedRows(shape, np.asarray(sweeps.s21).__getitem__))


def _with_loss(sweeps: Sweeps, place: Place) -> Site:
    gain = site_gain(sweeps)
    return Site(
        place.name,
        place.distance_m,
        -gain.gain_db,
        place.condition,
        -gain.limit_db,
        mean_frequency_hz(sweeps.frequency_hz),
        sweeps.band_hz,
        file=sweeps.source.get("file", ""),
        warnings=gain.warnings,
    )


def _with_metrics(site: Site, sweeps: Sweeps, settings: SiteSettings) -> Site:
    """A site whose gain shows only in the mean of its sweeps has no first arrival, and so no delay metrics."""
    reading = read(sweeps, settings.window, settings.threshold_db)
    if np.isnan(reading.first_s).all():
        return site
    of_hann = read(sweeps, "hann", settings.threshold_db)  # the decay and K take no other window
    mean = mean_metrics(reading)
    found = {
        "rms_delay_spread_ns": mean["rms_delay_spread_ns"],
        "decay_ns": of_hann.decay_s * 1e9,
        "k_factor_db": direct_k_factor_db(of_hann),
    }
    site = replace(site, metrics=found | {name: mean[name] for name in LEVELS}, warnings=reading.warnings())
    return _with_azimuth_spread(site, sweeps) if settings.angles and _is_an_array(sweeps) else site


def _is_an_array(sweeps: Sweeps) -> bool:
    """Whether enough positions span x and y. A line cannot tell its two sides apart, and so gives no azimuths."""
    if len(sweeps) < FEWEST_FOR_ANGLES or not np.isfinite(sweeps.coordinates_m).all():
        return False
    places_m = np.unique(sweeps.coordinates_m, axis=0)
    return len(places_m) >= FEWEST_FOR_ANGLES and np.linalg.matrix_rank(places_m - places_m[0], LINE_M) == 2


def _with_azimuth_spread(site: Site, sweeps: Sweeps) -> Site:
    """That of the paths and the diffuse power together."""
    from analysis.multipath.finding import find_paths  # its import takes longer than a study of small sites

    try:
        paths = find_paths(sweeps)
    except AnalysisError as error:
        return replace(site, warnings=(*site.warnings, f"There is no azimuth spread: {error}."))
    spread_deg = math.nan if paths.total_azimuth_spread_deg is None else paths.total_azimuth_spread_deg
    warnings = tuple(dict.fromkeys((*site.warnings, *paths.warnings)))
    return replace(site, metrics={**site.metrics, "azimuth_spread_deg": spread_deg}, warnings=warnings)


def _within(sweeps: Sweeps, band_hz: Band) -> Sweeps:
    """A gate is applied again, to the narrower band."""
    slack_hz = 1e-9 * band_hz[1]
    columns = (sweeps.frequency_hz >= band_hz[0] - slack_hz) & (sweeps.frequency_hz <= band_hz[1] + slack_hz)
    beyond = band_hz[0] < sweeps.band_hz[0] - slack_hz or band_hz[1] > sweeps.band_hz[1] + slack_hz
    if beyond or columns.sum() < FEWEST_POINTS:
        raise AnalysisError(
            f"a sub-band must lie within {sweeps.band_hz[0] / 1e9:g} to {sweeps.band_hz[1] / 1e9:g} GHz and hold "
            f"{FEWEST_POINTS} or more points, and {band_hz[0] / 1e9:g} to {band_hz[1] / 1e9:g} GHz does not"
        )
    whole = sweeps.s21 if sweeps.ungated is None else sweeps.ungated
    s21 = ComputedRows((len(sweeps), int(columns.sum())), lambda rows: rows_at(whole, rows)[:, columns])
    part = replace(sweeps, frequency_hz=sweeps.frequency_hz[columns], s21=s21, ungated=None, delays_s=None)
    return gated(part, sweeps.delays_s) if sweeps.delays_s else part
