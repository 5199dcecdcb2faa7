"""Second-order autoregressive channels. The presets are a reconstruction: see docs/models.md."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from analysis.core.errors import AnalysisError
from analysis.core.sweeps import Complex, Real
from analysis.models.autoregressive.fit import poles_and_delays
from analysis.models.drawn import Request, Responses
from analysis.models.model_file import Estimate, Model

BAND_HZ = (4.375e9, 5.625e9)  # the authors' sweep, of 401 points
STEP_HZ = 3.125e6
DELAYS_S = (3e-9, 74e-9)  # of the poles; the phase of a2 is unpublished, so it is drawn evenly over these


@dataclass(frozen=True)
class TurinSet:
    """abs(a2) and abs(a3) are (offset, weight of W, weight of N); the phase of a3 is a line in that of a2."""

    a2: tuple[float, float, float]
    a3: tuple[float, float, float]
    weibull_scale: float
    weibull_shape: float
    normal_sigma: float
    phase_line: tuple[float, float]


LOS = TurinSet((1.7869, -0.9235, -0.3836), (0.9003, -0.3836, 0.9235), 0.12572, 1.312, 0.0202, (-6.4422, 2.0505))
NLOS = TurinSet((1.5369, -0.863, -0.506), (0.7367, -0.506, 0.863), 0.23433, 1.442, 0.0234, (-6.5595, 2.1022))


def draw_coefficients(values: TurinSet, rng: np.random.Generator, count: int) -> Complex:
    """(a2, a3) for `count` channels, redrawn until both poles are stable and within the delay range."""
    accepted = np.zeros((0, 2), complex)
    while len(accepted) < count:
        size = 4 * count + 16
        w = values.weibull_scale * rng.weibull(values.weibull_shape, size)
        axes = np.c_[np.ones(size), w, rng.normal(0, values.normal_sigma, size)]
        phase = np.pi - 2 * np.pi * STEP_HZ * rng.uniform(*DELAYS_S, size)
        a2 = axes @ values.a2 * np.exp(1j * phase)
        a3 = axes @ values.a3 * np.exp(1j * (values.phase_line[0] + values.phase_line[1] * phase))
        poles, delay_s = poles_and_delays(a2, a3, STEP_HZ)
        good = ((np.abs(poles) < 1) & (delay_s >= DELAYS_S[0]) & (delay_s <= DELAYS_S[1])).all(axis=1)
        good &= (axes @ values.a2 > 0) & (axes @ values.a3 > 0)
        accepted = np.concatenate([accepted, np.c_[a2, a3][good]])
    return accepted[:count]


def draw_published(values: TurinSet, request: Request) -> Responses:
    coefficients = draw_coefficients(values, request.rng, request.rooms)[request.room_of_response]
    s21 = _run(coefficients, round((BAND_HZ[1] - BAND_HZ[0]) / STEP_HZ) + 1, request)
    return _as_taps(s21 / np.sqrt(np.mean(np.abs(s21) ** 2, axis=1, keepdims=True)), BAND_HZ[0], STEP_HZ)


def draw_fitted(model: Model, estimate: Estimate, request: Request) -> Responses:
    """Each channel takes the coefficients of one measured position."""
    step_hz = model.frequency_step_hz or STEP_HZ
    table = np.array([(complex(*p.a2), complex(*p.a3), p.sigma) for p in estimate.per_position])
    table = table[(np.abs(poles_and_delays(table[:, 0], table[:, 1], step_hz)[0]) < 1).all(axis=1)]
    if not len(table):
        raise AnalysisError("no position of this model has stable poles, so it cannot generate")
    chosen = table[request.rng.integers(len(table), size=request.rooms)[request.room_of_response]]
    points = round((model.band.stop_hz - model.band.start_hz) / step_hz) + 1
    return _as_taps(_run(chosen[:, :2], points, request) * chosen[:, 2:].real, model.band.start_hz, step_hz)


def _run(coefficients: Complex, points: int, request: Request) -> Complex:
    """The recursion with unit innovations, started in its steady state."""
    request.require_room_for(points)
    a2, a3 = coefficients.T
    s21 = request.rng.standard_normal((points, 2 * request.count)).view(complex) * np.sqrt(0.5)
    # Yule-Walker: the first reflection coefficient, and the variances with one and with no sample known.
    lag_one = (a3 * a2.conj() - a2) / (1 - np.abs(a3) ** 2)
    given_one: Real = 1 / (1 - np.abs(a3) ** 2)
    s21[0] *= np.sqrt(given_one / (1 - np.abs(lag_one) ** 2))
    s21[1] = lag_one * s21[0] + np.sqrt(given_one) * s21[1]
    for index in range(2, points):
        s21[index] -= a2 * s21[index - 1] + a3 * s21[index - 2]
    return np.asarray(s21.T)


def _as_taps(s21: Complex, start_hz: float, step_hz: float) -> Responses:
    points = s21.shape[1]
    lead = points // 8  # the model's skirts reach before zero delay
    h = np.roll(fft.ifft(fft.ifftshift(s21, axes=1)), lead, axis=1)
    return Responses((np.arange(points) - lead) / (points * step_hz), h, start_hz + points // 2 * step_hz)
