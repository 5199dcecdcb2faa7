"""The Gamma model as the commands see it."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from analysis.models.family import Family, Parameter, extrapolation
from analysis.models.gamma.fit import fit_gamma
from analysis.models.gamma.generator import DEFAULT_DURATION_S, decay_of_lines_ns, draw_gamma, gamma_lines
from analysis.models.gamma.presets import THESIS_TABLES, thesis_model
from analysis.models.generating import Generator
from analysis.models.model_file import Estimate, Model

FULL_DECAYS = 8  # 35 dB, which is beyond the usual thresholds
AGREEMENT = 0.03  # a decay worked out from the slopes by hand, and rounded, is this close


def _generator(model: Model, estimate: Estimate) -> Generator:
    return Generator(
        "gamma",
        "fitted gamma model",
        (model.band.start_hz, model.band.stop_hz),
        partial(draw_gamma, model, estimate),
        shares_room=True,
        full_duration_s=max(FULL_DECAYS * estimate.parameters.get("decay_ns", 0.0) * 1e-9, DEFAULT_DURATION_S),
    )


def _presets() -> Iterator[Generator]:
    for name in THESIS_TABLES:
        model = thesis_model(name)
        for region, suffix, scene in (("los", "", "r = +10 dB"), ("blocked", "-blocked", "r = -10 dB")):
            source = _generator(model, model.regions[region])
            yield replace(source, name=name + suffix, description=f"Moorfeld 2002, {scene}")


def _doubts(model: Model, estimate: Estimate) -> list[str]:
    return [*_contradiction(estimate), *extrapolation(_share_beyond_range(estimate), estimate)]


def _share_beyond_range(estimate: Estimate) -> float:
    if not estimate.range_ns or "decay_ns" not in estimate.parameters:
        return 0.0
    delay_ns = np.linspace(0, estimate.range_ns[1], 2000)
    a, b_db = gamma_lines(estimate.parameters, delay_ns, estimate.range_ns[1])
    power = np.maximum(a, 1e-9) * 10 ** ((b_db - b_db.max()) / 20)
    beyond = power[-1] * estimate.parameters["decay_ns"]
    return float(beyond / (beyond + np.trapezoid(power, delay_ns)))


def _contradiction(estimate: Estimate) -> list[str]:
    """A fit times the decay apart from the lines, so the two may differ. After an edit they should agree."""
    if "decay_ns" not in estimate.parameters or _is_as_fitted(estimate):
        return []
    start_ns, stop_ns = estimate.range_ns or (1.0, DEFAULT_DURATION_S * 1e9)
    stated_ns = estimate.parameters["decay_ns"]
    drawn_ns = decay_of_lines_ns(estimate.parameters, (start_ns, stop_ns))
    if math.isclose(stated_ns, drawn_ns, rel_tol=AGREEMENT):
        return []
    slope = estimate.parameters["b_slope_db_per_ns"] + 20 / math.log(10) * (1 / drawn_ns - 1 / stated_ns)
    return [
        f"decay_ns ({stated_ns:.3g}) contradicts the slopes, which give "
        + (f"{drawn_ns:.3g} ns" if math.isfinite(drawn_ns) else "no decay")
        + f". Up to {stop_ns:.0f} ns the generator follows the slopes alone; for a decay of {stated_ns:.3g} ns, "
        f"set b_slope_db_per_ns to {slope:.3g}."
    ]


def _is_as_fitted(estimate: Estimate) -> bool:
    """A fit leaves each slope, and the decay's rate, in the middle of its interval. An edit moves it from there."""
    for name in ("a_slope_per_ns", "b_slope_db_per_ns", "decay_ns"):
        value, (low, high) = estimate.parameters[name], estimate.intervals.get(name, (None, None))
        if not low:
            return False
        if not high:  # the rate's interval reaches zero, so the rate is at most half its upper end
            centred = value >= 2 * low * (1 - 1e-6)
        elif name == "decay_ns":
            centred = math.isclose(1 / value, (1 / low + 1 / high) / 2, rel_tol=1e-4)
        else:
            centred = abs(value - (low + high) / 2) <= 1e-3 * (high - low)
        if not centred:
            return False
    return True


FAMILY = Family(
    fit=lambda sweeps, settings: fit_gamma(sweeps, settings).model,
    settings=("method", "window", "smoothing_s", "range_s", "threshold_db", "seed"),
    generator=_generator,
    parameters={
        "decay_ns": Parameter("Decay time (Gamma model's mean power)", "ns", r"$\tau$", required=False),
        "a0": Parameter("Shape a at 0 ns", "", "$a_0$"),
        "a_slope_per_ns": Parameter("Slope of a", "1/ns", "$a'$"),
        "b0_db": Parameter("20 log b at 0 ns", "dB", "$b_0$"),
        "b_slope_db_per_ns": Parameter("Slope of 20 log b", "dB/ns", "$b'$"),
        "epsilon_db": Parameter("Ripple epsilon", "dB", r"$\epsilon$"),
        "r_db": Parameter("Direct path r", "dB", "$r$"),
    },
    presets=_presets,
    preset_models={name: partial(thesis_model, name) for name in THESIS_TABLES},
    doubts=_doubts,
)
