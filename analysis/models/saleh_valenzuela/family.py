"""The fitted Saleh-Valenzuela model as the commands see it, and its generator."""

import math
from functools import partial

import numpy as np

from analysis.models.drawn import Request, Responses, Taps
from analysis.models.generating import Generator
from analysis.models.model_file import Estimate, Family, Model, Parameter
from analysis.models.saleh_valenzuela.fit import KIND, fit_clusters
from analysis.models.saleh_valenzuela.process import DECAYS, Process, complex_taps, draw_rays, with_frequency_decay
from analysis.models.saleh_valenzuela.simulation import DEPTH

TAPS_PER_CELL = 2  # as in the fit's simulation
RINGING_TAPS = 64  # room for the filter of the frequency decay after the last ray
MOST_RAYS = 1 << 22  # that are drawn at once
PARAMETERS = {
    "cluster_rate_per_ns": Parameter("Cluster arrival rate", "1/ns", r"$\Lambda$"),
    "ray_rate_per_ns": Parameter("Ray arrival rate", "1/ns", r"$\lambda$"),
    "cluster_decay_ns": Parameter("Cluster decay time", "ns", r"$\Gamma$"),
    "ray_decay_ns": Parameter("Ray decay time", "ns", r"$\gamma$"),
    "k_factor_db": Parameter("K, direct path over all rays", "dB", "$K$", required=False, nullable=True),
}
# The terms of `details.nuisance`, and the values that they may have. Without any, the rays fade as Rayleigh's.
NUISANCE = {
    "cluster_shadowing_db": (0, 20),
    "ray_shadowing_db": (0, 20),
    "nakagami_m": (0.5, 1e6),
    "long_gap_fraction": (0, 0.9),
    "soft_onset": (0, 0.99),
    "mean_clusters": (0, 1000),
    "k_factor_std_db": (0, 20),
}


def process_of(estimate: Estimate) -> Process:
    """Raises ValueError if a file's values are no such process."""
    rates = [estimate.parameters[name] for name in list(PARAMETERS)[:4]]
    nuisance, k_db = estimate.details.get("nuisance", {}), estimate.parameters.get("k_factor_db")
    if not min(rates) > 0:
        raise ValueError("the rates and the decay times must be above zero")
    if not isinstance(nuisance, dict) or nuisance.keys() - NUISANCE.keys():
        raise ValueError(f"details.nuisance may hold only {', '.join(NUISANCE)}")
    given = nuisance | {"k_factor_db": k_db or 0.0, "frequency_decay_exponent": _kappa(estimate)}
    for name, (low, high) in (NUISANCE | {"k_factor_db": (-100, 100), "frequency_decay_exponent": (-100, 100)}).items():
        if name in given and not (isinstance(given[name], int | float) and low <= given[name] <= high):
            raise ValueError(f"{name} must be a number from {low:g} to {high:g}")
    terms = {"nakagami_m": 1.0, **nuisance, "k_factor_db": -math.inf if k_db is None else k_db, "depth": DEPTH}
    process = Process(*rates, **terms)  # type: ignore[arg-type]
    if _rays_in(process) > MOST_RAYS:
        raise ValueError(
            f"these rates and decay times give over {MOST_RAYS} rays a channel; are they per ns, and in ns?"
        )
    return process


def _kappa(estimate: Estimate) -> float:
    kappa: float = estimate.details.get("frequency_decay_exponent", 0.0)
    return kappa


def _rays_in(process: Process) -> float:
    """About the most that one channel has."""
    clusters = 1 + DECAYS * process.cluster_rate_per_ns * process.cluster_decay_ns
    return clusters * (1 + DECAYS * process.ray_rate_per_ns * process.ray_decay_ns)


def _generator(model: Model, estimate: Estimate) -> Generator:
    band_hz = model.band.start_hz, model.band.stop_hz
    draw = partial(_draw, process_of(estimate), band_hz, _kappa(estimate) * (band_hz[0] > 0))
    return Generator(KIND, "fitted Saleh-Valenzuela model", band_hz, draw, has_rooms=False)


def _draw(process: Process, band_hz: tuple[float, float], kappa: float, request: Request) -> Responses:
    """Each response is a new site, with a mean gain of 1 in the band. Delays count from the first cluster."""
    step_s, carrier_hz = 1 / (TAPS_PER_CELL * (band_hz[1] - band_hz[0])), sum(band_hz) / 2

    def part(count: int) -> Taps:
        channel, delay_ns, amplitude = draw_rays(process, request.rng, count)
        sample = (delay_ns * 1e-9 / step_s).astype(np.intp)
        request.require_room_for(samples := int(sample.max()) + RINGING_TAPS)
        h = complex_taps(channel, sample, amplitude, request.rng.uniform(0, 2 * np.pi, len(sample)), count, samples)
        return with_frequency_decay(h, kappa, step_s, band_hz) if kappa else h

    h = request.in_parts(part, size=min(max(int(MOST_RAYS / _rays_in(process)), 1), 64))
    # The taps cover more than the band, and have unit energy over all of that.
    power = (np.clip(carrier_hz + np.linspace(-0.5, 0.5, 401) / step_s, *band_hz) / carrier_hz) ** (-2 * kappa)
    in_band = (np.linspace(*band_hz, 401) / carrier_hz) ** (-2 * kappa)
    return Responses(np.arange(h.shape[1]) * step_s, h * math.sqrt(power.mean() / in_band.mean()), carrier_hz)


FAMILY = Family(
    fit=fit_clusters,
    fit_with_progress=fit_clusters,
    settings=("window", "threshold_db", "seed"),
    fitted_to="site",
    generator=_generator,
    parameters=PARAMETERS,
    check=lambda model, estimate: process_of(estimate),
)
