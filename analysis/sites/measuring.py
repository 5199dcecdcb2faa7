"""From sweeps to the rows of a study: which sweeps form a site, and each site in its band and sub-bands."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import CHUNK_SAMPLES, FEWEST_POINTS, ComputedRows, Sweeps, rows_at
from analysis.pdp.gating import gated
from analysis.sites.one_site import Band, Place, measured
from analysis.sites.one_site import SiteSettings as SiteSettings
from analysis.sites.site import Site

TAPE_M = 0.01  # distances that agree this well are the same


@explains_types()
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


def places_in(sweeps: Sweeps, name: str = "") -> list[Place]:
    """The sites, in the order of their first sweeps. `name` stands for sweeps without a site; by default their file."""
    name, unnamed = name or sweeps.source.get("file", "site"), np.full(len(sweeps), "")
    distance_m = np.array(sweeps.coords.get("distance_m", np.full(len(sweeps), np.nan)), float)
    distance_m[np.isnan(distance_m)] = math.nan if sweeps.distance_m is None else sweeps.distance_m
    rows_of = defaultdict(list)
    labels = (sweeps.coords.get(key, unnamed).astype(str).tolist() for key in ("site", "condition"))
    for row, label in enumerate(zip(*labels, strict=True)):
        rows_of[label].append(row)
    places: list[Place] = []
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
        site = measured(own, place, settings, loss_only)
        bands = [measured(_within(own, band), place, settings, True) for band in settings.bands_within(own.band_hz)]
    except AnalysisError as error:
        raise AnalysisError(f"{place.name}: {error}") from error
    sub_bands = tuple(replace(band, warnings=()) for band in bands)
    return replace(site, sub_bands=sub_bands, warnings=(*sweeps.warnings, *site.warnings))


def _in_memory(sweeps: Sweeps) -> Sweeps:
    """A small site is read from its recording once, however many passes the analysis makes."""
    shape = len(sweeps), len(sweeps.frequency_hz)
    if math.prod(shape) > CHUNK_SAMPLES:
        return sweeps
    return replace(sweeps, s21=ComputedRows(shape, np.asarray(sweeps.s21).__getitem__))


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
