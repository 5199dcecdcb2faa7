"""The local mean of one site, be it a few sweeps, a grid or a directional scan: its gain, and its profile's metrics.

Each comes from the same PDP estimate that `metrics` uses.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from analysis.channel.estimate import pdp_of
from analysis.channel.path_gain import site_gain
from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Sweeps, has_delays
from analysis.diagnostics import carried
from analysis.diagnostics.catalogue import sites as entries
from analysis.pdp.estimate import Floor, PdpEstimate
from analysis.pdp.k_factor import first_path_k_factor_db
from analysis.pdp.noise import cfar_factor
from analysis.pdp.profile_metrics import mean_metrics
from analysis.scan.omni import Omnidirectional
from analysis.scan.pointings import is_scan

FEWEST_FOR_ANGLES = 16  # positions. A smaller array merges so many paths that its spread is not the channel's
COLLINEAR_M = 1e-3  # positions this close to one line lie on it
ALIASED_FRACTION = 0.01  # of the power, in the floor. Less can neither hide a site nor its first path
LEVELS = ("frequency_decay_exponent", "threshold_db", "dynamic_range_db")


@dataclass(frozen=True)
class Reception:
    """What a study holds against the other sites. What is unknown is NaN.

    Attributes
    ----------
    calibrated
        Whether there was a reference sweep; None if the source does not say.
    peak_db
        The peak of the profile in which the site is detected: the best pointing's for a scan, and else the mean one.
    total_db, floor_db
        The mean power over frequency with the noise, and the level of the profile's floor.
    aliased
        Whether echoes are seen to outlast the delay range.
    first_arrival_s, delay_range_s, cell_s, radius_m
        The sweeps' median first arrival, its period, 1 / bandwidth, and half the diagonal of the grid.
    """

    calibrated: bool | None
    peak_db: float = math.nan
    total_db: float = math.nan
    floor_db: float = math.nan
    aliased: bool = False
    first_arrival_s: float = math.nan
    delay_range_s: float = math.nan
    cell_s: float = math.nan
    radius_m: float = 0.0

    @property
    def is_timed(self) -> bool:
        """An aliased tail may hide the first path."""
        return math.isfinite(self.first_arrival_s) and not self.aliased


@dataclass(frozen=True)
class LocalMean:
    """Levels are gains in dB, without the noise.

    Attributes
    ----------
    gain_db
        The path gain, which for a scan is the omnidirectional one. NaN if nothing exceeds the detection threshold.
    detection_db
        The least peak of the profile that would have been detected. NaN where the noise is unknown.
    """

    gain_db: float
    reception: Reception
    detection_db: float = math.nan
    metrics: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def local_mean(sweeps: Sweeps, window: str, threshold_db: float, *, spreads: bool, angles: bool) -> LocalMean:
    """`spreads` asks for the metrics of the profile, and `angles` also for the azimuth spread of an array."""
    if is_scan(sweeps):
        return _of_scan(sweeps, window, threshold_db)
    gain = site_gain(sweeps)
    if not has_delays(sweeps):
        return LocalMean(
            gain.gain_db, Reception(sweeps.source.get("calibrated")), warnings=(*gain.warnings, entries.NO_PROFILE())
        )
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
    return LocalMean(gain_db, _reception(pdp, peak_db), limit_db if noise_is_known else math.nan, metrics, warnings)


def _reception(pdp: PdpEstimate, peak_db: float) -> Reception:
    """A scan's mean power is not its gain, and a gate's is not the receiver's, so those give no levels."""
    sweeps, has_paths = pdp.sweeps, np.isfinite(pdp.first_s).any()
    has_levels = not (pdp.frame.directional or sweeps.delays_s) and pdp.mean_floor > 0
    floor_is_echoes = pdp.floor_kind in (Floor.ALIASED_TAIL, Floor.ALIASED_ECHOES)
    floor_matters = pdp.mean_floor > ALIASED_FRACTION * pdp.mean_power.mean()
    return Reception(
        sweeps.source.get("calibrated"),
        peak_db,
        10 * math.log10(pdp.total_gain) if has_levels else math.nan,
        10 * math.log10(pdp.mean_floor) if has_levels else math.nan,
        (floor_is_echoes and floor_matters) or pdp.fills_delay_range,
        float(np.nanmedian(pdp.alignment_s)) if has_paths else math.nan,
        pdp.axis.range_s,
        pdp.axis.cell * pdp.axis.step_s,
        float(np.linalg.norm(np.nan_to_num(np.ptp(sweeps.place_m, axis=0)))) / 2,
    )


def _metrics(mean: dict[str, float], sweeps: Sweeps, threshold_db: float) -> dict[str, float]:
    of_hann = pdp_of(sweeps, "hann", threshold_db)  # the decay and K take no other window
    found = {
        "rms_delay_spread_ns": mean["rms_delay_spread_ns"],
        "decay_ns": of_hann.decay_s * 1e9,
        "k_factor_db": first_path_k_factor_db(of_hann),
    }
    own = {"tail_decay_ns": found["decay_ns"], "first_path_k_factor_db": found["k_factor_db"]}
    return found | {name: mean[name] for name in LEVELS} | own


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
        return (entries.NO_AZIMUTH_SPREAD(reason=error),), math.nan
    return carried(
        paths.warnings, {"azimuth_spread_deg": ("total_azimuth_spread_deg",)}
    ), math.nan if paths.total_azimuth_spread_deg is None else paths.total_azimuth_spread_deg
