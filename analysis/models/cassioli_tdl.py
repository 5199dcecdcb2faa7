"""The stochastic tapped delay line of Cassioli, Win and Molisch: fit, generator and presets.

    E[G_1] = G / (1 + r / (1 - exp(-bin / decay))),    E[G_k] = r E[G_1] exp(-(t_k - bin) / decay)

are the mean energies of the bins. Each fades by a Nakagami distribution, whose m scatters about m0 + m' t.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Real
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic, keys
from analysis.diagnostics.catalogue import models as entries
from analysis.models.aligned.fit_range import choose_range, require_spread
from analysis.models.aligned.power import STEADY_SHAPE, AlignedPower, require_enough, sample_size_warnings
from analysis.models.drawn import Request, Responses
from analysis.models.generating import UWB_HZ, Generator, log_distance
from analysis.models.model_file import (
    Band,
    Estimate,
    Family,
    Model,
    Parameter,
    by_region,
    carried_to,
    extrapolation,
    uncertain_decay,
)
from analysis.models.settings import FitSettings
from analysis.statistics import jackknife, ks
from analysis.statistics.intervals import decay_interval, interval
from analysis.statistics.jackknife import FEWEST_SWEEPS
from analysis.statistics.laws import gamma_shape
from analysis.statistics.spatial import spatial_correlation, thinned

BIN_NS = 2.0  # as published: the resolution of the authors' pulse
UNRESOLVED_BINS = 4  # a pulse of 2 / bandwidth covers two bins at the authors' 500 MHz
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

    def fit(part: AlignedPower) -> tuple[Estimate, list[Diagnostic]]:
        found, is_placed = _estimate(part, settings), bool(np.isfinite(part.position_m).all())
        few = sample_size_warnings(found.positions, found.effective_positions or 1.0, is_placed)
        return found, [*few, *uncertain_decay(found), *_reach(found, part)]

    estimate, warnings = fit(aligned)
    regions, region_warnings = by_region(aligned.by_region(), fit, warnings)
    return Model(
        **dict(estimate),
        kind="cassioli",
        band=Band(start_hz=aligned.band_hz[0], stop_hz=aligned.band_hz[1]),
        sample_interval_ns=BIN_NS,
        regions=regions,
        settings=aligned.settings | {"range_ns": settings.range_s and [s * 1e9 for s in settings.range_s]},
        source=aligned.source,
        warnings=[*carried_to(FAMILY.parameters, estimate, aligned.warnings), *warnings, *region_warnings],
    )


def _reach(estimate: Estimate, aligned: AlignedPower) -> Iterator[Diagnostic]:
    if (resolution_ns := aligned.resolution_s * 1e9) > UNRESOLVED_BINS * BIN_NS:
        yield entries.BINS_UNRESOLVED(resolution_ns=resolution_ns)
    if estimate.parameters["m0"] > STEADY_SHAPE * max(BIN_NS / resolution_ns, 1):
        yield entries.NO_FADING(shape="m", affects=("m0", "m_slope_per_ns", "m_sigma"))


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


SMALLEST_M = 0.5  # the Nakagami distribution ends there
WINDOW_DECAYS = 5  # as published; 0.7 % of the tail's energy lies beyond


def draw_published(decay_db: tuple[float, float], carrier_hz: float, request: Request) -> Responses:
    """`decay_db` is the mean and deviation of 10 log10 of the decay constant in ns."""
    decay_ns = 10 ** (request.rng.normal(*decay_db, request.rooms) / 10)
    ratio = 10 ** (request.rng.normal(-4.0, 3.0, request.rooms) / 10)
    delay_ns = _bins(decay_ns, request)
    m_sigma = np.sqrt(np.maximum(1.84 - delay_ns / 160, 0.0))
    return _draw(decay_ns, ratio, 3.5 - delay_ns / 73, m_sigma, 1.0, carrier_hz, request)


def draw_fitted(parameters: Mapping[str, float], carrier_hz: float, request: Request) -> Responses:
    decay_ns = np.full(request.rooms, parameters["decay_ns"])
    ratio = np.full(request.rooms, 10 ** (parameters["power_ratio_db"] / 10))
    m_mean = parameters["m0"] + parameters["m_slope_per_ns"] * _bins(decay_ns, request)
    m_sigma = np.full(len(m_mean), abs(parameters["m_sigma"]))
    return _draw(decay_ns, ratio, m_mean, m_sigma, 10 ** (parameters["total_gain_db"] / 10), carrier_hz, request)


def _bins(decay_ns: Real, request: Request) -> Real:
    count = max(math.ceil(WINDOW_DECAYS * decay_ns.max() / BIN_NS), 2)
    request.require_room_for(count)
    return np.arange(count) * BIN_NS


def _draw(
    decay_ns: Real, ratio: Real, m_mean: Real, m_sigma: Real, gain: float, carrier_hz: float, request: Request
) -> Responses:
    rng, delay_ns = request.rng, _bins(decay_ns, request)
    decay_ns, ratio = decay_ns[:, None], ratio[:, None]
    energy = ratio * np.exp(-(delay_ns - BIN_NS).clip(0) / decay_ns) * (delay_ns < WINDOW_DECAYS * decay_ns)
    energy[:, 0] = 1.0
    energy *= gain / (1 + ratio / -np.expm1(-BIN_NS / decay_ns))
    # A Gaussian truncated at the smallest m, by inverting its upper tail.
    upper = special.ndtr((m_mean - SMALLEST_M) / np.maximum(m_sigma, 1e-9))
    deviate = -special.ndtri((upper * rng.uniform(size=energy.shape)).clip(1e-300))
    m = np.maximum(m_mean + m_sigma * deviate, SMALLEST_M)[request.room_of_response]
    power = rng.standard_gamma(m) * energy[request.room_of_response] / m
    return Responses(delay_ns * 1e-9, np.sqrt(power) * np.exp(2j * np.pi * rng.uniform(size=m.shape)), carrier_hz)


PRESET_CARRIER_HZ = 5e9  # the model names none, and its taps have random phases, so any will do


def _generator(model: Model, estimate: Estimate) -> Generator:
    band_hz = (model.band.start_hz, model.band.stop_hz)
    draw = partial(draw_fitted, estimate.parameters, sum(band_hz) / 2)
    return Generator("cassioli", "fitted cassioli model", band_hz, draw, 1e9 / BIN_NS)


def _two_slopes(distance_m: float) -> tuple[float, float]:
    return (20.4 * math.log10(distance_m) if distance_m <= 11 else -56 + 74 * math.log10(distance_m)), 4.3


def _presets() -> Iterator[Generator]:
    for name, year, decay_db, path_loss in (
        ("cassioli", 2001, (16.0, 1.3), log_distance(0.0, 2.4, 5.9)),
        ("cassioli-2002", 2002, (16.1, 1.27), _two_slopes),
    ):
        draw = partial(draw_published, decay_db, PRESET_CARRIER_HZ)
        yield Generator(name, f"Cassioli et al. {year}", UWB_HZ, draw, 1e9 / BIN_NS, path_loss=path_loss)


def _diagnostics(model: Model, estimate: Estimate) -> list[Diagnostic]:
    if not estimate.range_ns:
        return []
    decay_ns = estimate.parameters["decay_ns"]
    tail_over_first_bin = 10 ** (estimate.parameters["power_ratio_db"] / 10) / -math.expm1(-BIN_NS / decay_ns)
    tail_fraction = tail_over_first_bin / (1 + tail_over_first_bin)
    return extrapolation(tail_fraction * math.exp(-max(estimate.range_ns[1] - BIN_NS, 0) / decay_ns), estimate)


FAMILY = Family(
    fit=fit_cassioli,
    settings=("window", "range_s", "threshold_db"),
    generator=_generator,
    parameters={
        "decay_ns": Parameter("Decay time (2 ns bins, echoes included)", "ns", r"$\tau$", own_key="binned_decay_ns"),
        "power_ratio_db": Parameter("Second bin over first", "dB", "$r$", rests_on=keys.MOMENTS),
        "m0": Parameter("Nakagami m at 0 ns", "", "$m_0$"),
        "m_slope_per_ns": Parameter("Slope of m", "1/ns", "$m'$"),
        "m_sigma": Parameter("Scatter of m", "", r"$\sigma_m$"),
        "total_gain_db": Parameter("Total gain", "dB", "$G$", rests_on=keys.GAIN),
    },
    presets=_presets,
    diagnostics=_diagnostics,
)
