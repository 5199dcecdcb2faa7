"""Fit the small-scale parameters of the tapped delay line of Cassioli, Win and Molisch."""

from dataclasses import replace

import numpy as np

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.sweeps import Sweeps
from analysis.models.aligned.fit_range import choose_range, require_spread
from analysis.models.aligned.power import AlignedPower, require_enough, sample_size_warnings
from analysis.models.model_file import Band, Estimate, Model
from analysis.models.settings import FitSettings, by_region
from analysis.statistics import jackknife, ks
from analysis.statistics.intervals import decay_interval, interval
from analysis.statistics.jackknife import FEWEST_SWEEPS
from analysis.statistics.laws import gamma_shape
from analysis.statistics.spatial import spatial_correlation, thinned

BIN_NS = 2.0  # as published: the resolution of the authors' pulse
FEWEST_BINS = 4  # a line through fewer leaves too little to give the scatter of m


@explains_types()
def fit_cassioli(sweeps: Sweeps, settings: FitSettings | None = None) -> Model:
    """Fit the tapped delay line of Cassioli, Win and Molisch, as Moorfeld (2002, chapter 3) describes it.

    The aligned responses' energy is summed in bins of 2 ns. The first bin stands alone, the later ones decay
    exponentially, and each fades by a Nakagami distribution. One room gives one decay and one power ratio; their spread
    between rooms stays unknown.

    Parameters
    ----------
    sweeps : Sweeps
        Five or more, from different places.
    settings : FitSettings, optional
        Its `window`, `range_s` and `threshold_db` apply.

    Returns
    -------
    Model
        With `decay_ns`, `power_ratio_db` (second bin over first), `total_gain_db`, and the Nakagami m as a line
        `m0` + `m_slope_per_ns` t with the scatter `m_sigma`.

    Examples
    --------
    >>> import analysis
    >>> frequency_hz = np.linspace(3e9, 4e9, 251)
    >>> s21 = analysis.generator("room-iii").transfer_functions(frequency_hz, 60, rooms=60)
    >>> round(fit_cassioli(Sweeps(frequency_hz, s21)).parameters["decay_ns"])
    12
    """
    settings = replace(settings or FitSettings(), smoothing_s=0.0)
    aligned = settings.align(sweeps)
    estimate = _estimate(aligned, settings)
    regions, region_warnings = by_region(aligned, lambda part: _estimate(part, settings))
    few = sample_size_warnings(
        estimate.positions, estimate.effective_positions or 1.0, bool(np.isfinite(aligned.position_m).all())
    )
    return Model(
        **dict(estimate),
        kind="cassioli",
        band=Band(start_hz=aligned.band_hz[0], stop_hz=aligned.band_hz[1]),
        sample_interval_ns=BIN_NS,
        regions=regions,
        settings=aligned.settings | {"range_ns": settings.range_s and [s * 1e9 for s in settings.range_s]},
        source=aligned.source,
        warnings=[*aligned.warnings, *few, *region_warnings],
    )


def _estimate(aligned: AlignedPower, settings: FitSettings) -> Estimate:
    require_enough(len(aligned.power))
    tail = choose_range(aligned, settings.range_s)
    require_spread(aligned, tail)
    width = max(round(BIN_NS * 1e-9 / aligned.step_s), 1)
    bins = aligned.power.shape[1] // width
    energy = aligned.power[:, : bins * width].reshape(len(aligned.power), bins, width).sum(axis=2)
    fitted = tail.inside[: bins * width].reshape(bins, width).sum(axis=1) == width
    fitted[0] = False
    if fitted.sum() < FEWEST_BINS:
        raise AnalysisError(f"the tail covers fewer than {FEWEST_BINS} bins of {BIN_NS:g} ns")
    delay_ns = np.flatnonzero(fitted) * width * aligned.step_s * 1e9
    correlation = spatial_correlation(aligned.power[:, tail.sampled], aligned.position_m)
    groups = jackknife.patches(aligned.position_m, correlation.effective_positions)
    columns = np.c_[energy[:, 0] + aligned.leading, energy[:, fitted], np.log(energy[:, fitted])]
    means = jackknife.replicate_means(np.array([columns[rows].sum(axis=0) for rows in groups]), groups)
    first, mean, log_mean = np.split(means, [1, 1 + len(delay_ns)], axis=1)
    m = gamma_shape(np.log(mean) - log_mean)
    weights = jackknife.line_weights(delay_ns)
    log_signal = np.log(np.maximum(mean - width * tail.noise, 0.1 * mean))
    level, slope = (log_signal @ weights).T
    if not (slope < 0).all() or not slope[0] < jackknife.bias(slope):
        raise AnalysisError("the bin energies do not decay; choose other delays with --range")
    first, second = first[:, 0] - width * tail.noise, np.exp(level + slope * BIN_NS)
    total = (first + second / -np.expm1(slope * BIN_NS)) * aligned.tap_gain**2
    names = ("power_ratio_db", "m0", "m_slope_per_ns", "m_sigma", "total_gain_db")
    m_variance = jackknife.residuals(delay_ns, m).var(axis=1, ddof=2)
    replicates = np.c_[10 * np.log10(second / first), m @ weights, m_variance, 10 * np.log10(total), -slope]
    best, half = replicates[0] - jackknife.bias(replicates), jackknife.half_width(replicates)
    table = np.c_[best, best - half, best + half][:-1]
    table[names.index("m_sigma")] = np.sqrt(np.maximum(table[names.index("m_sigma")], 0.0))
    intervals = {name: interval(*row[1:]) for name, row in zip(names, table, strict=True)}
    intervals["decay_ns"] = decay_interval(best[-1], half[-1])
    apart = thinned(aligned.position_m, correlation.testing_distance)
    return Estimate(
        parameters={"decay_ns": 1 / best[-1]} | dict(zip(names, table[:, 0].tolist(), strict=True)),
        intervals=intervals,
        sampling_intervals=intervals,
        goodness_of_fit=ks.fitted_test(energy[apart][:, fitted]).as_dict() if len(apart) >= FEWEST_SWEEPS else {},
        positions=len(energy),
        effective_positions=correlation.effective_positions,
        range_ns=(delay_ns[0], delay_ns[-1] + BIN_NS),
    )
