"""The local mean of one site, be it a few sweeps, a grid or a directional scan: its gain, and its profile's metrics.

Each comes from the same PDP estimate that `metrics` uses.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.channel.path_gain import site_gain
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import FEWEST_POINTS, Sweeps, unevenness
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.mean_metrics import direct_k_factor_db, mean_metrics
from analysis.pdp.noise import cfar_factor
from analysis.scan.omni import Omnidirectional
from analysis.scan.pointings import is_scan

FEWEST_FOR_ANGLES = 16  # positions. A smaller array merges so many paths that its spread is not the channel's
COLLINEAR_M = 1e-3  # positions this close to one line lie on it
LEVELS = ("frequency_decay_exponent", "threshold_db", "dynamic_range_db")
NO_PROFILE = (
    "These frequencies are too few or too uneven for a power delay profile, so the path gain includes the noise, and "
    "there are no other metrics. An uneven axis needs --band or --resample."
)


@dataclass(frozen=True)
class LocalMean:
    """Levels are gains in dB, without the noise.

    Attributes
    ----------
    gain_db
        The path gain, which for a scan is the omnidirectional one. NaN if nothing exceeds the detection threshold.
    peak_db
        The peak of the profile in which the site is detected: the best pointing's for a scan, and else the mean one.
    detection_db
        The least such peak that would have been detected. NaN where the noise is unknown.
    """

    gain_db: float
    peak_db: float = math.nan
    detection_db: float = math.nan
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def local_mean(sweeps: Sweeps, window: str, threshold_db: float, *, spreads: bool, angles: bool) -> LocalMean:
    """`spreads` asks for the metrics of the profile, and `angles` also for the azimuth spread of an array."""
    if is_scan(sweeps):
        return _of_scan(sweeps, window, threshold_db)
    gain = site_gain(sweeps)
    if len(sweeps.frequency_hz) < FEWEST_POINTS or unevenness(sweeps.frequency_hz):
        return LocalMean(gain.gain_db, warnings=(*gain.warnings, NO_PROFILE))
    warnings, metrics = gain.warnings, {}
    if spreads and not gain.below_noise:
        pdp = pdp_of(sweeps, window, threshold_db)
        warnings = pdp.warnings()
        if np.isfinite(pdp.first_s).any():  # a gain that shows only in the mean of the sweeps has no first arrival
            metrics = _metrics(mean_metrics(pdp), sweeps, threshold_db)
        if metrics and angles and _spans_a_plane(sweeps):
            of_paths, metrics["azimuth_spread_deg"] = _azimuth_spread_deg(sweeps)
            warnings = tuple(dict.fromkeys((*warnings, *of_paths)))
    pdp = pdp_of(sweeps)
    return _detected(pdp, gain.gain_db, float(pdp.unaligned.power.max()), gain.limit_db, metrics, warnings)


def _of_scan(sweeps: Sweeps, window: str, threshold_db: float) -> LocalMean:
    """A path must be detected in one pointing."""
    site_gain(sweeps)  # refuses sweeps that are zero throughout
    if sweeps.beam is None:
        raise AnalysisError("it is a scan, and its omnidirectional path loss needs the beam; give --beamwidth")
    pdp, gain_db, metrics = pdp_of(sweeps, window, threshold_db), math.nan, {}
    detection, warnings = pdp.mean_floor * (cfar_factor(pdp.axis.samples, 1) - 1), pdp.warnings()
    if np.isfinite(pdp.first_s).any():
        omni = Omnidirectional(pdp)
        mean = omni.metrics()
        metrics = _metrics(mean, sweeps, threshold_db) | {"azimuth_spread_deg": omni.scan().azimuth_spread_deg}
        gain_db, warnings = mean["path_gain_db"], omni.warnings()
    pdp, detection_db = pdp_of(sweeps), 10 * math.log10(detection) if detection > 0 else math.nan
    return _detected(pdp, gain_db, float(np.max(pdp.arrivals.peak)), detection_db, metrics, warnings)


def _detected(
    pdp: PdpEstimate, gain_db: float, peak: float, limit_db: float, metrics: dict[str, float], warnings: tuple[str, ...]
) -> LocalMean:
    peak_db = 10 * math.log10(max(peak - pdp.mean_noise, 1e-300))
    noise_is_known = math.isnan(gain_db) or pdp.floor_is_noise
    return LocalMean(gain_db, peak_db, limit_db if noise_is_known else math.nan, metrics, warnings)


def _metrics(mean: dict[str, float], sweeps: Sweeps, threshold_db: float) -> dict[str, float]:
    of_hann = pdp_of(sweeps, "hann", threshold_db)  # the decay and K take no other window
    found = {
        "rms_delay_spread_ns": mean["rms_delay_spread_ns"],
        "decay_ns": of_hann.decay_s * 1e9,
        "k_factor_db": direct_k_factor_db(of_hann),
    }
    return found | {name: mean[name] for name in LEVELS}


def _spans_a_plane(sweeps: Sweeps) -> bool:
    """Whether enough positions span x and y. A line cannot tell its two sides apart, and so gives no azimuths."""
    if len(sweeps) < FEWEST_FOR_ANGLES or not np.isfinite(sweeps.coordinates_m).all():
        return False
    places_m = np.unique(sweeps.coordinates_m, axis=0)
    return len(places_m) >= FEWEST_FOR_ANGLES and np.linalg.matrix_rank(places_m - places_m[0], COLLINEAR_M) == 2


def _azimuth_spread_deg(sweeps: Sweeps) -> tuple[tuple[str, ...], float]:
    """The warnings, and the spread of the paths and the diffuse power together."""
    from analysis.channel.paths import find_paths  # its import takes longer than a study of small sites

    try:
        paths = find_paths(sweeps)
    except AnalysisError as error:
        return (f"There is no azimuth spread: {error}.",), math.nan
    return paths.warnings, math.nan if paths.total_azimuth_spread_deg is None else paths.total_azimuth_spread_deg
