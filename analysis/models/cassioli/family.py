"""The Cassioli model as the commands see it."""

import math
from collections.abc import Iterator
from functools import partial

from analysis.models.cassioli.fit import BIN_NS, fit_cassioli
from analysis.models.cassioli.generator import draw_fitted, draw_published
from analysis.models.family import Family, Parameter, extrapolation
from analysis.models.generating import UWB_HZ, Generator, log_distance
from analysis.models.model_file import Estimate, Model

PRESET_CARRIER_HZ = 5e9  # the model names none, and its taps have random phases, so any will do


def _generator(model: Model, estimate: Estimate) -> Generator:
    band_hz = (model.band.start_hz, model.band.stop_hz)
    draw = partial(draw_fitted, estimate.parameters, sum(band_hz) / 2)
    return Generator("cassioli", "fitted cassioli model", band_hz, draw, 1e9 / BIN_NS)


def _two_slopes(distance_m: float) -> tuple[float, float]:
    return (20.4 * math.log10(distance_m) if distance_m <= 11 else -56 + 74 * math.log10(distance_m)), 4.3


def _presets() -> Iterator[Generator]:
    for name, year, decay_db, law in (
        ("cassioli", 2001, (16.0, 1.3), log_distance(0.0, 2.4, 5.9)),
        ("cassioli-2002", 2002, (16.1, 1.27), _two_slopes),
    ):
        draw = partial(draw_published, decay_db, PRESET_CARRIER_HZ)
        yield Generator(name, f"Cassioli et al. {year}", UWB_HZ, draw, 1e9 / BIN_NS, path_loss=law)


def _doubts(model: Model, estimate: Estimate) -> list[str]:
    if not estimate.range_ns:
        return []
    decay_ns = estimate.parameters["decay_ns"]
    tail_over_first_bin = 10 ** (estimate.parameters["power_ratio_db"] / 10) / -math.expm1(-BIN_NS / decay_ns)
    tail_share = tail_over_first_bin / (1 + tail_over_first_bin)
    return extrapolation(tail_share * math.exp(-max(estimate.range_ns[1] - BIN_NS, 0) / decay_ns), estimate)


FAMILY = Family(
    fit=fit_cassioli,
    settings=("window", "range_s", "threshold_db"),
    generator=_generator,
    parameters={
        "decay_ns": Parameter("Decay time (2 ns bins, echoes included)", "ns", r"$\tau$"),
        "power_ratio_db": Parameter("Second bin over first", "dB", "$r$"),
        "m0": Parameter("Nakagami m at 0 ns", "", "$m_0$"),
        "m_slope_per_ns": Parameter("Slope of m", "1/ns", "$m'$"),
        "m_sigma": Parameter("Scatter of m", "", r"$\sigma_m$"),
        "total_gain_db": Parameter("Total gain", "dB", "$G$"),
    },
    presets=_presets,
    doubts=_doubts,
)
