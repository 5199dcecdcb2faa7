"""Moorfeld's generator (sections 5.4.5 and 5.5): Gamma powers with a random sign."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import fft

from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Real
from analysis.models.drawn import Request, Responses
from analysis.models.model_file import Estimate, Model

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
