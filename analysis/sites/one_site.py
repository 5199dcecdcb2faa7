"""The numbers of one site. Each comes from the same reading of the sweeps that `metrics` uses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from analysis.channel.path_gain import site_gain
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import FEWEST_POINTS, Index, Sweeps, unevenness
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.pdp.estimating import estimate_pdp
from analysis.pdp.mean_metrics import direct_k_factor_db, mean_metrics
from analysis.pdp.noise import cfar_factor
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.scan.omni import Omnidirectional
from analysis.sites.path_loss import mean_frequency_hz
from analysis.sites.site import LEAST_RANGE_DB, Site

Metrics = dict[str, float]
Band = tuple[float, float]
FEWEST_FOR_ANGLES = 16  # positions. A smaller array merges so many paths that its spread is not the channel's
LINE_M = 1e-3  # positions this close to one line lie on it
NO_PROFILE = (
    "These frequencies are too few or too uneven for a power delay profile, so the path gain includes the noise, and "
    "there are no other metrics. An uneven axis needs --band or --resample."
)
TOO_SHALLOW = (
    "The noise leaves a dynamic range of only {:.0f} dB, which is too little for the spreads, the decay and K. Only "
    "the path loss is used."
)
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


@dataclass(frozen=True, eq=False)
class Place:
    """The rows of one site."""

    name: str
    condition: str
    distance_m: float
    rows: Index


def measured(sweeps: Sweeps, place: Place, settings: SiteSettings, loss_only: bool) -> Site:
    """The site in the band of these sweeps. It is under the noise unless the peak of its profile clears the limit."""
    gain = site_gain(sweeps)
    gain_db, limit_db, warnings = gain.gain_db, gain.limit_db, gain.warnings
    found: Metrics = {}
    if sweeps.is_turned:
        gain_db, limit_db, warnings, found = _of_scan(sweeps, settings)
    elif len(sweeps.frequency_hz) < FEWEST_POINTS or unevenness(sweeps.frequency_hz):
        warnings += (NO_PROFILE,)
    elif not (loss_only or gain.below_noise):
        warnings, found = _of_positions(sweeps, settings)
    if found and found["threshold_db"] < min(LEAST_RANGE_DB, settings.threshold_db - 1):
        warnings += (TOO_SHALLOW.format(found["threshold_db"]),)
        found = {name: found[name] for name in LEVELS}
    metrics = {} if loss_only else found
    site = partial(
        Site,
        place.name,
        place.distance_m,
        condition=place.condition,
        frequency_hz=mean_frequency_hz(sweeps.frequency_hz),
        band_hz=sweeps.band_hz,
        file=sweeps.source.get("file", ""),
    )
    if math.isnan(limit_db) or not (math.isnan(gain_db) or estimate_pdp(sweeps).floor_is_noise):  # the noise is unknown
        return site(-gain_db, metrics=metrics, warnings=warnings)
    # One rule says both which sites are lost and where their limit lies, or the censored fit would be biased.
    peak_db = _peak_db(sweeps)
    if math.isnan(gain_db) or peak_db <= limit_db:
        return site(math.nan, loss_limit_db=-limit_db, peak_share_db=math.nan, warnings=_of_gate(sweeps, place))
    share_db = peak_db - gain_db
    return site(-gain_db, loss_limit_db=share_db - limit_db, peak_share_db=share_db, metrics=metrics, warnings=warnings)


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
    return ("It counts as under the noise, but has power outside --delays. If that is no leakage, widen the gate.",)


def _peak_db(sweeps: Sweeps) -> float:
    """Of the profile in which the site is looked for: the best pointing's for a scan, and else the mean one."""
    pdp = estimate_pdp(sweeps)
    peak = np.max(pdp.arrivals.peak) if sweeps.is_turned else pdp.unaligned.power.max()
    return 10 * math.log10(max(peak - pdp.mean_noise, 1e-300))


def _of_positions(sweeps: Sweeps, settings: SiteSettings) -> tuple[tuple[str, ...], Metrics]:
    """A site whose gain shows only in the mean of its sweeps has no first arrival, and so no delay metrics."""
    pdp = estimate_pdp(sweeps, settings.window, settings.threshold_db)
    if np.isnan(pdp.first_s).all():
        return pdp.warnings(), {}
    warnings, found = pdp.warnings(), _kept(mean_metrics(pdp), sweeps, settings)
    if settings.angles and _is_an_array(sweeps):
        more, found["azimuth_spread_deg"] = _azimuth_spread_deg(sweeps)
        warnings = tuple(dict.fromkeys((*warnings, *more)))
    return warnings, found


def _of_scan(sweeps: Sweeps, settings: SiteSettings) -> tuple[float, float, tuple[str, ...], Metrics]:
    """The omnidirectional gain, the limit, the warnings and the metrics. A path must stand out in one pointing."""
    if sweeps.beam is None:
        raise AnalysisError("it is a scan, and its omnidirectional path loss needs the beam; give --beamwidth")
    pdp = estimate_pdp(sweeps, settings.window, settings.threshold_db)
    limit = pdp.mean_floor * (cfar_factor(pdp.axis.samples, 1) - 1)
    limit_db = 10 * math.log10(limit) if limit > 0 else math.nan
    if np.isnan(pdp.first_s).all():
        return math.nan, limit_db, pdp.warnings(), {}
    omni = Omnidirectional(pdp)
    mean = omni.metrics()
    found = _kept(mean, sweeps, settings) | {"azimuth_spread_deg": omni.scan().azimuth_spread_deg}
    return mean["path_gain_db"], limit_db, omni.warnings(), found


def _kept(mean: Metrics, sweeps: Sweeps, settings: SiteSettings) -> Metrics:
    of_hann = estimate_pdp(sweeps, "hann", settings.threshold_db)  # the decay and K take no other window
    found = {
        "rms_delay_spread_ns": mean["rms_delay_spread_ns"],
        "decay_ns": of_hann.decay_s * 1e9,
        "k_factor_db": direct_k_factor_db(of_hann),
    }
    return found | {name: mean[name] for name in LEVELS}


def _is_an_array(sweeps: Sweeps) -> bool:
    """Whether enough positions span x and y. A line cannot tell its two sides apart, and so gives no azimuths."""
    if len(sweeps) < FEWEST_FOR_ANGLES or not np.isfinite(sweeps.coordinates_m).all():
        return False
    places_m = np.unique(sweeps.coordinates_m, axis=0)
    return len(places_m) >= FEWEST_FOR_ANGLES and np.linalg.matrix_rank(places_m - places_m[0], LINE_M) == 2


def _azimuth_spread_deg(sweeps: Sweeps) -> tuple[tuple[str, ...], float]:
    """The warnings, and the spread of the paths and the diffuse power together."""
    from analysis.channel.paths import find_paths  # its import takes longer than a study of small sites

    try:
        paths = find_paths(sweeps)
    except AnalysisError as error:
        return (f"There is no azimuth spread: {error}.",), math.nan
    return paths.warnings, math.nan if paths.total_azimuth_spread_deg is None else paths.total_azimuth_spread_deg
