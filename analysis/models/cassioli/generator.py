"""The stochastic tapped delay line of Cassioli, Win and Molisch."""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from analysis.core.sweeps import Real
from analysis.models.cassioli.fit import BIN_NS
from analysis.models.drawn import Request, Responses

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
