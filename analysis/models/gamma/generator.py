"""Moorfeld's generator (sections 5.4.5 and 5.5), which gives Gamma powers a random sign, and the thesis' rooms."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft

from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Real
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import models as entries
from analysis.models.drawn import Request, Responses
from analysis.models.generating import Generator
from analysis.models.model_file import Band, Estimate, Model, extrapolation

DEFAULT_DURATION_S = 50e-9  # as in the thesis
EPSILON_CUTOFF = 0.1  # of the sample rate, as in the thesis


def _low_passed(noise: Real, cutoff: float) -> Real:
    """Rows of white noise, filtered at `cutoff` cycles a sample, with their variance unchanged."""
    samples = noise.shape[1]
    kept = math.floor(cutoff * samples) + 1
    filtered = fft.irfft(fft.rfft(noise)[:, :kept], samples)
    return np.asarray(filtered * math.sqrt(samples / min(2 * kept - 1, samples)))


def gamma_lines(parameters: Mapping[str, float], delay_ns: Real, fitted_to_ns: float) -> tuple[Real, Real]:
    """a(t) and 20 log10 b(t). Beyond the fitted range, a stays and the mean power keeps its decay."""
    within_ns = np.minimum(delay_ns, fitted_to_ns)
    slope = parameters["b_slope_db_per_ns"]
    late_slope = -20 / math.log(10) / parameters["decay_ns"] if "decay_ns" in parameters else slope
    b_db = parameters["b0_db"] + slope * np.maximum(within_ns, 1.0) + late_slope * (delay_ns - within_ns)
    b_db += parameters["r_db"] * np.maximum(1 - delay_ns, 0.0)
    return parameters["a0"] + parameters["a_slope_per_ns"] * within_ns, b_db


def decay_of_lines_ns(parameters: Mapping[str, float], range_ns: tuple[float, float]) -> float:
    """The time constant of the mean power a b over these delays. It is infinite if that does not fall."""
    delay_ns = np.linspace(*range_ns, 785)
    a, b_db = gamma_lines(parameters, delay_ns, range_ns[1])
    power = np.maximum(a, 1e-9) * 10 ** (b_db.clip(-5000, 5000) / 20)  # an edited file may hold anything
    slope = np.polyfit(delay_ns, np.log(power), 1)[0]
    return float(-1 / slope) if slope < 0 else math.inf


def draw_gamma(model: Model, estimate: Estimate, request: Request) -> Responses:
    native_s = model.sample_interval_ns * 1e-9
    step_s = native_s if request.highest_hz * native_s <= 0.5 + 1e-9 else 0.5 / request.highest_hz
    fitted_to_ns = estimate.range_ns[1] if estimate.range_ns else DEFAULT_DURATION_S * 1e9
    samples = max(round((request.duration_s or max(DEFAULT_DURATION_S, fitted_to_ns * 1e-9)) / step_s), 2)
    request.require_room_for(samples)
    delay_s = np.arange(samples) * step_s
    a, b_db = gamma_lines(estimate.parameters, delay_s * 1e9, fitted_to_ns)
    if not (a > 0).all() or not b_db.max() + 10 * abs(estimate.parameters["epsilon_db"]) < 5000:
        raise AnalysisError("the model's a(t) is not positive throughout, or its levels are absurd")
    rng = request.rng
    padded = fft.next_fast_len(samples + 64, real=True)  # so that the two ends are not alike
    ripple = _low_passed(rng.standard_normal((request.rooms, padded)), EPSILON_CUTOFF * step_s / native_s)
    amplitude = 10 ** ((b_db + estimate.parameters["epsilon_db"] * ripple[:, :samples]) / 40)
    h = np.sqrt(rng.standard_gamma(a, (request.count, samples)))
    h *= amplitude if request.rooms == 1 else amplitude[request.room_of_response]
    sign: Real = rng.uniform(-1, 1, h.shape)
    if (top := model.band.stop_hz * step_s) < 0.499:
        sign = _low_passed(sign, top)
    return Responses(delay_s, np.copysign(h, sign, out=h), tap_gain=model.tap_gain * math.sqrt(step_s / native_s))


THESIS_SAMPLES_PER_NS = 16
# a0, a slope per sample, b0, b slope per sample, epsilon, band's top (tables 5.3, 5.5 and 5.7)
THESIS_TABLES = {
    "room-iii": (1.73, 3.19e-3, -75.70, -0.055, 5.6, 8e9),
    "room-iv": (3.46, 2.25e-4, -46.40, -0.037, 8.5, 8e9),
    "brick-wall": (4.73, 1.50e-3, -104.39, -0.037, 4.5, 10e9),
}


@explains_types()
def thesis_model(name: str) -> Model:
    """A room of the thesis (Moorfeld 2002, tables 5.3, 5.5 and 5.7) as a Gamma model.

    Parameters
    ----------
    name : "room-iii", "room-iv" or "brick-wall"

    Returns
    -------
    Model
        With slopes per nanosecond, and the regions `los` (r = +10 dB) and `blocked` (r = -10 dB). Its levels are
        relative.

    Examples
    --------
    >>> round(thesis_model("room-iii").parameters["decay_ns"], 1)
    11.9
    """
    if name not in THESIS_TABLES:
        raise AnalysisError(f"the thesis has the rooms {', '.join(THESIS_TABLES)}, not {name!r}")
    a0, a_slope, b0_db, b_slope, epsilon_db, top_hz = THESIS_TABLES[name]
    parameters = {
        "a0": a0,
        "a_slope_per_ns": a_slope * THESIS_SAMPLES_PER_NS,
        "b0_db": b0_db,
        "b_slope_db_per_ns": b_slope * THESIS_SAMPLES_PER_NS,
        "epsilon_db": epsilon_db,
        "r_db": 10.0,
    }
    parameters["decay_ns"] = decay_of_lines_ns(parameters, (1.0, 50.0))
    regions = {"los": Estimate(parameters=parameters), "blocked": Estimate(parameters=parameters | {"r_db": -10})}
    return Model(parameters=parameters, band=Band(stop_hz=top_hz), regions=regions)


FULL_DECAYS = 8  # 35 dB, which is beyond the usual thresholds
AGREEMENT = 0.03  # a decay worked out from the slopes by hand, and rounded, is this close


def gamma_generator(model: Model, estimate: Estimate) -> Generator:
    return Generator(
        "gamma",
        "fitted gamma model",
        (model.band.start_hz, model.band.stop_hz),
        partial(draw_gamma, model, estimate),
        shares_room=True,
        full_duration_s=max(FULL_DECAYS * estimate.parameters.get("decay_ns", 0.0) * 1e-9, DEFAULT_DURATION_S),
    )


def gamma_presets() -> Iterator[Generator]:
    for name in THESIS_TABLES:
        model = thesis_model(name)
        for region, suffix, scene in (("los", "", "r = +10 dB"), ("blocked", "-blocked", "r = -10 dB")):
            source = gamma_generator(model, model.regions[region])
            yield replace(source, name=name + suffix, description=f"Moorfeld 2002, {scene}")


def drawing_diagnostics(model: Model, estimate: Estimate) -> list[Diagnostic]:
    return [*_contradiction(estimate), *extrapolation(_fraction_beyond_range(estimate), estimate)]


def _fraction_beyond_range(estimate: Estimate) -> float:
    if not estimate.range_ns or "decay_ns" not in estimate.parameters:
        return 0.0
    delay_ns = np.linspace(0, estimate.range_ns[1], 2000)
    a, b_db = gamma_lines(estimate.parameters, delay_ns, estimate.range_ns[1])
    power = np.maximum(a, 1e-9) * 10 ** ((b_db - b_db.max()) / 20)
    beyond = power[-1] * estimate.parameters["decay_ns"]
    return float(beyond / (beyond + np.trapezoid(power, delay_ns)))


def _contradiction(estimate: Estimate) -> list[Diagnostic]:
    """A fit times the decay apart from the lines, so the two may differ. After an edit they should agree."""
    if "decay_ns" not in estimate.parameters or _is_as_fitted(estimate):
        return []
    start_ns, stop_ns = estimate.range_ns or (1.0, DEFAULT_DURATION_S * 1e9)
    stated_ns = estimate.parameters["decay_ns"]
    drawn_ns = decay_of_lines_ns(estimate.parameters, (start_ns, stop_ns))
    if math.isclose(stated_ns, drawn_ns, rel_tol=AGREEMENT):
        return []
    slope = estimate.parameters["b_slope_db_per_ns"] + 20 / math.log(10) * (1 / drawn_ns - 1 / stated_ns)
    drawn = f"{drawn_ns:.3g} ns" if math.isfinite(drawn_ns) else "no decay"
    return [entries.DECAY_CONTRADICTS(stated_ns=stated_ns, drawn=drawn, stop_ns=stop_ns, slope=slope)]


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
