"""From sweeps to the rows of a study: which sweeps form a site, and each site in its band and sub-bands."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from analysis.channel.local_mean import LEVELS, LocalMean, local_mean
from analysis.channel.path_gain import site_gain
from analysis.core.coordinates import grouped_rows
from analysis.core.errors import AnalysisError, explains_types, require_types
from analysis.core.rows import ComputedRows, Index, Real, rows_at
from analysis.core.sweeps import CHUNK_SAMPLES, FEWEST_POINTS, Sweeps
from analysis.diagnostics import carried, keys
from analysis.diagnostics.catalogue import sites as entries
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.pdp.gating import gated
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.sites.path_loss import mean_frequency_hz
from analysis.sites.site import LEAST_RANGE_DB, Site, listed

Band = tuple[float, float]
SAME_DISTANCE_M = 0.01  # what a tape measure can tell apart
# The keys of `metrics` on which each of a site's keys rests.
RESTS_ON: dict[str, Sequence[str]] = dict.fromkeys(entries.LOSS, (*keys.GAIN, "omni_path_gain_db"))
RESTS_ON |= {"rms_delay_spread_ns": ("rms_delay_spread_ns",), "azimuth_spread_deg": ("azimuth_spread_deg",)}
RESTS_ON |= dict.fromkeys(keys.DECAY, keys.DECAY) | {"frequency_decay_exponent": keys.SPECTRUM}
# This K is a ratio of two parts of the profile, and has none of the faults that only the moments' K has.
RESTS_ON |= dict.fromkeys(("k_factor_db", "first_path_k_factor_db"), ("first_path_k_factor_db", "rake_first_1"))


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

    def __post_init__(self) -> None:
        require_types(self, "threshold_db", "window")

    def bands_within(self, band_hz: Band) -> list[Band]:
        if isinstance(self.sub_bands, int):
            return list(pairwise(np.linspace(*band_hz, self.sub_bands + 1).tolist()))
        return list(self.sub_bands)

    def as_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True, eq=False)
class Place:
    """The rows of one site."""

    name: str
    condition: str
    distance_m: float
    rows: Index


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
    name = name or sweeps.source.get("file", "site")
    distance_m = np.array(sweeps.coords.get("distance_m", np.full(len(sweeps), np.nan)), float)
    distance_m[np.isnan(distance_m)] = math.nan if sweeps.distance_m is None else sweeps.distance_m
    labels = {key: np.asarray(sweeps.coords.get(key, "")).astype(str) for key in ("site", "condition")}
    places: list[Place] = []
    for (site, condition), rows in sweeps.assign(**labels).groups(*labels):
        if np.isnan(distance_m[rows]).any():
            where = f"{name}, site {site}," if site else name
            raise AnalysisError(f"{where} does not say how far apart the antennas were; give --distance")
        places += _by_distance(Place(site or name, condition, math.nan, rows), distance_m[rows], sweeps.place_m[rows])
    return places


def _by_distance(place: Place, distance_m: Real, place_m: Real) -> Iterator[Place]:
    """One site at its mean distance, if the distances differ only as those of one small grid do. Else one for each.

    By the triangle inequality they differ by no more than the grid's diagonal. It is small up to half their mean.
    """
    diagonal_m = float(np.linalg.norm(np.nan_to_num(np.ptp(place_m, axis=0))))
    if np.ptp(distance_m) <= min(diagonal_m, distance_m.mean() / 2) + SAME_DISTANCE_M:
        yield replace(place, distance_m=float(distance_m[0] + np.mean(distance_m - distance_m[0])))
        return
    for rows in grouped_rows([distance_m]):
        at_m = float(distance_m[rows[0]])
        yield Place(f"{place.name} at {at_m:g} m", place.condition, at_m, place.rows[rows])


def measure_site(sweeps: Sweeps, place: Place, settings: SiteSettings, loss_only: bool = False) -> Site:
    """Its diagnostics name its own keys, and the rows of all the `sweeps`."""
    own = _in_memory(replace(sweeps.take(place.rows), distance_m=place.distance_m, regions={}))
    try:
        site = _in_band(own, place, settings, loss_only)
        bands = [_in_band(_within(own, band), place, settings, True) for band in settings.bands_within(own.band_hz)]
    except AnalysisError as error:
        raise AnalysisError(f"{place.name}: {error}") from error
    sub_bands = tuple(replace(band, warnings=()) for band in bands)
    given = {key: of for key, of in RESTS_ON.items() if key in entries.LOSS or key in site.metrics}
    found = []
    for one in carried((*own.warnings, *site.warnings), given):
        rows = place.rows[list(one.rows)]
        is_renumbered = one not in own.warnings and 0 < len(rows) < len(own) and tuple(rows) != one.rows
        if is_renumbered and one.affects and not np.isfinite(own.place_m).any():  # its sentence counts within the site
            one = one.changed(message=f"{one.message} Among all sites' sweeps: {listed(map(str, rows))}.")
        found.append(one.changed(rows=rows))
    return replace(site, sub_bands=sub_bands).with_warnings(found)


def _in_band(sweeps: Sweeps, place: Place, settings: SiteSettings, loss_only: bool) -> Site:
    found = local_mean(sweeps, settings.window, settings.threshold_db, spreads=not loss_only, angles=settings.angles)
    metrics, warnings = found.metrics, found.warnings
    if metrics and metrics["threshold_db"] < min(LEAST_RANGE_DB, settings.threshold_db - 1):
        warnings += (entries.LOSS_ALONE(depth_db=metrics["threshold_db"]),)
        metrics = {name: metrics[name] for name in LEVELS}
    sweeps.readings.clear()  # they refer back to the sweeps, so each site would stay until a full collection
    loss_db, limit_db, peak_fraction_db = censored_loss_db(found)
    if math.isnan(loss_db):
        metrics, warnings = {}, _of_gate(sweeps, place)
    return Site(
        place.name,
        place.distance_m,
        loss_db,
        place.condition,
        limit_db,
        mean_frequency_hz(sweeps.frequency_hz),
        sweeps.band_hz,
        {} if loss_only else metrics,
        file=sweeps.source.get("file", ""),
        warnings=warnings,
        peak_share_db=peak_fraction_db,
        reception=found.reception,
    )


def censored_loss_db(found: LocalMean) -> tuple[float, float, float | None]:
    """The path loss, its limit, and the peak's fraction F of the gain.

    With the gain G, the profile's peak P and the detection threshold D, all in dB:

        loss = -G,    F = P - G,    limit = loss + (P - D) = F - D

    The loss could grow by the peak's margin P - D before the site is lost. So loss < limit exactly where P > D: one
    rule says both which sites are censored and where, or the censored fit would be biased. A censored site's F is
    unknown, so its limit is that of a single path, F = 0, until `with_typical_limits` replaces it.
    """
    if math.isnan(found.detection_db):
        return -found.gain_db, math.nan, None
    if math.isnan(found.gain_db) or found.reception.peak_db <= found.detection_db:
        return math.nan, -found.detection_db, math.nan
    peak_fraction_db = found.reception.peak_db - found.gain_db
    return -found.gain_db, peak_fraction_db - found.detection_db, peak_fraction_db


def _of_gate(sweeps: Sweeps, place: Place) -> tuple[str, ...]:
    """A site that a gate has emptied is not under the noise. But what the gate took out may have been leakage."""
    if not sweeps.delays_s or sweeps.ungated is None:
        return ()
    if site_gain(replace(sweeps, s21=sweeps.ungated, ungated=None, delays_s=None)).below_noise:
        return ()
    flight_s = place.distance_m / LIGHT_M_PER_S
    if not sweeps.delays_s[0] <= flight_s <= sweeps.delays_s[1]:
        raise AnalysisError(
            f"--delays gates out all its paths, as its distance takes {flight_s * 1e9:.0f} ns; widen the gate, or "
            "choose other sites with --select"
        )
    return (entries.GATED_AWAY(),)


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
