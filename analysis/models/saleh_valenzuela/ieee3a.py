"""The IEEE 802.15.3a channel model: Saleh-Valenzuela clusters with lognormal rays."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from analysis.models.drawn import Request, Responses, Taps
from analysis.models.generating import UWB_HZ, Generator
from analysis.models.model_file import Family
from analysis.models.saleh_valenzuela.process import Process, binned, draw_rays

SAMPLE_NS = 0.167  # the published values hold at this step
OVERSAMPLING = 32  # rays are binned this much finer, and then filtered down
FADING_DB = 4.8 / math.sqrt(2)  # clusters and rays share the published 4.8 dB equally
SHADOWING_DB = 3.0


@dataclass(frozen=True)
class Cm3a:
    """Rates in 1/ns, decays in ns."""

    setting: str
    cluster_rate: float
    ray_rate: float
    cluster_decay: float
    ray_decay: float
    line_of_sight: bool = False


MODELS = {
    1: Cm3a("line of sight, 0-4 m", 0.0233, 2.5, 7.1, 4.3, line_of_sight=True),
    2: Cm3a("no line of sight, 0-4 m", 0.4, 0.5, 5.5, 6.7),
    3: Cm3a("no line of sight, 4-10 m", 0.0667, 2.1, 14.0, 7.9),
    4: Cm3a("extreme multipath", 0.0667, 2.1, 24.0, 12.0),
}


def draw_3a(model: Cm3a, request: Request) -> Responses:
    """Delays count from the first cluster. The 167 ps samples are a low-pass view; passbands get finer."""
    fine = request.highest_hz > 0
    h = request.in_parts(lambda count: _draw(model, request.rng, count, fine), size=32)
    return Responses(np.arange(h.shape[1]) * SAMPLE_NS * 1e-9 / (OVERSAMPLING if fine else 1), h)


def _draw(model: Cm3a, rng: np.random.Generator, count: int, fine: bool) -> Taps:
    from scipy.signal import resample_poly

    rates = model.cluster_rate, model.ray_rate, model.cluster_decay, model.ray_decay
    process = Process(*rates, FADING_DB, FADING_DB, late_start=not model.line_of_sight)
    channel, delay_ns, amplitude = draw_rays(process, rng, count)
    amplitude = amplitude * rng.choice([-1.0, 1.0], len(channel))
    scale = 10 ** (rng.normal(0, SHADOWING_DB, count) / 20)
    sample = (delay_ns * OVERSAMPLING / SAMPLE_NS).astype(np.intp)
    h = binned(channel, sample, amplitude * scale[channel], count, int(sample.max()) + 10 * OVERSAMPLING)
    return h if fine else np.asarray(OVERSAMPLING * resample_poly(h, 1, OVERSAMPLING, axis=1))


def _presets() -> list[Generator]:
    return [
        Generator(f"802.15.3a-cm{number}", model.setting, UWB_HZ, partial(draw_3a, model), has_rooms=False)
        for number, model in MODELS.items()
    ]


FAMILY = Family(presets=_presets)
