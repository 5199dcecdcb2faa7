"""The IEEE 802.15.4a channel model for 2 to 10 GHz, as a complex envelope about 6 GHz."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from analysis.core.rows import Index, Real
from analysis.models.drawn import Request, Responses, Taps
from analysis.models.generating import Generator, log_distance
from analysis.models.model_file import Family
from analysis.models.saleh_valenzuela import process

BAND_HZ = (2e9, 10e9)
CARRIER_HZ = 6e9
SAMPLE_NS = 0.125  # one over the bandwidth
RINGING_SAMPLES = 64  # room for the frequency decay's filter to ring out after the last ray


@dataclass(frozen=True)
class Cm4a:
    """Rates in 1/ns, times in ns. `rays` is (rate 1, rate 2, probability of rate 1), or None for one a sample.

    `clusters` 0 means exactly one. `onset` is (chi, rise, decay) of a first cluster that starts softly.
    `path_loss` is (dB at 1 m, exponent, shadowing in dB).
    """

    setting: str
    clusters: float
    cluster_rate: float
    rays: tuple[float, float, float] | None
    cluster_decay: float
    ray_decay: float
    cluster_sigma_db: float
    m_db: tuple[float, float]
    kappa: float
    path_loss: tuple[float, float, float]
    ray_decay_slope: float = 0.0
    late_start: bool = False
    onset: tuple[float, float, float] | None = None
    fixed_m: tuple[float, Literal["each", "first"]] | None = None


# fmt: off
MODELS = {
    1: Cm4a("home, line of sight", 3, 0.047, (1.54, 0.15, 0.095), 22.61, 12.53, 2.75, (0.67, 0.28), 1.12,
            (43.9, 1.79, 2.22)),
    2: Cm4a("home, no line of sight", 3.5, 0.12, (1.77, 0.15, 0.045), 26.27, 17.5, 2.93, (0.69, 0.32), 1.53,
            (48.7, 4.58, 3.51), late_start=True),
    3: Cm4a("office, line of sight", 5.4, 0.016, (0.19, 2.97, 0.0184), 14.6, 6.4, 3, (0.42, 0.31), 0.03,
            (35.4, 1.63, 1.9), fixed_m=(3, "each")),
    4: Cm4a("office, no line of sight", 3.1, 0.19, (0.11, 2.09, 0.0096), 19.8, 11.2, 3, (0.5, 0.25), 0.71,
            (57.9, 3.07, 3.9), onset=(0.78, 15.21, 11.84)),
    5: Cm4a("outdoor, line of sight", 13.6, 0.0448, (0.13, 2.41, 0.0078), 31.7, 3.7, 3, (0.77, 0.78), 0.12,
            (45.6, 1.76, 0.83), fixed_m=(3, "each")),
    6: Cm4a("outdoor, no line of sight", 10.5, 0.0243, (0.15, 1.13, 0.062), 104.7, 9.3, 3, (0.56, 0.25), 0.13,
            (73.0, 2.5, 2.0), late_start=True),
    7: Cm4a("industry, line of sight", 4.75, 0.0709, None, 13.47, 0.651, 4.32, (0.36, 1.13), -1.103,
            (56.7, 1.2, 6.0), ray_decay_slope=0.926, fixed_m=(12.99, "first")),
    8: Cm4a("industry, no line of sight", 0, 1.0, None, 1.0, 85.36, 2.88, (0.3, 1.15), -1.427,
            (56.7, 2.15, 6.0), onset=(1.0, 17.35, 85.36)),
    9: Cm4a("farm, no line of sight", 3.31, 0.0305, (0.0225, 0.0225, 1.0), 56.0, 0.92, 3, (4.1, 2.5), 0.0,
            (48.96, 1.58, 3.96), late_start=True),
}
# fmt: on


def draw_4a(model: Cm4a, request: Request) -> Responses:
    """Unit energy, with the frequency decay applied. Delays count from the first cluster."""
    h = request.in_parts(lambda count: _draw(model, request.rng, count), size=64)
    return Responses(np.arange(h.shape[1]) * SAMPLE_NS * 1e-9, h, CARRIER_HZ)


def _rays(model: Cm4a, rng: np.random.Generator, limit_ns: Real) -> tuple[Index, Real]:
    if model.rays is None:
        cluster, number = process.counted(np.ceil(limit_ns / SAMPLE_NS).astype(np.intp))
        return cluster, number * SAMPLE_NS
    return process.mixed_arrivals(limit_ns, *model.rays, rng)


def _draw(model: Cm4a, rng: np.random.Generator, count: int) -> Taps:
    """Unlike in `process.draw_rays`, each cluster has its own ray decay, and each ray its own m."""
    owner, excess_ns, first_ns = process.counted_clusters(model.clusters, model.cluster_rate, rng, count)
    leads = np.diff(owner, prepend=-1) > 0
    cluster_ns = excess_ns + (first_ns if model.late_start else 0.0)
    decay_ns = model.ray_decay + model.ray_decay_slope * cluster_ns
    if model.onset:
        decay_ns[leads] = model.onset[2]
    energy = np.exp(-cluster_ns / model.cluster_decay)
    energy *= 10 ** (rng.normal(0, model.cluster_sigma_db, len(owner)) / 10)
    cluster, ray_ns = _rays(model, rng, 10 * decay_ns)
    power = (energy / decay_ns)[cluster] * np.exp(-ray_ns / decay_ns[cluster])
    if model.onset:
        power = np.where(leads[cluster], power * process.soft_onset(ray_ns, *model.onset), power)
    m = np.maximum(10 ** (rng.normal(*model.m_db, len(cluster)) / 10), 0.5)
    if model.fixed_m:
        m[(ray_ns == 0) & (leads[cluster] | (model.fixed_m[1] == "each"))] = model.fixed_m[0]
    amplitude, phase = np.sqrt(rng.standard_gamma(m) * power / m), rng.uniform(0, 2 * np.pi, len(m))
    sample = ((excess_ns[cluster] + ray_ns) / SAMPLE_NS + 1e-9).astype(np.intp)
    h = process.complex_taps(owner[cluster], sample, amplitude, phase, count, int(sample.max()) + RINGING_SAMPLES)
    return process.with_frequency_decay(h, model.kappa, SAMPLE_NS * 1e-9, BAND_HZ)


def _presets() -> list[Generator]:
    return [
        Generator(
            f"802.15.4a-cm{number}",
            model.setting,
            BAND_HZ,
            partial(draw_4a, model),
            path_loss=log_distance(*model.path_loss),
            has_rooms=False,
        )
        for number, model in MODELS.items()
    ]


FAMILY = Family(presets=_presets)
