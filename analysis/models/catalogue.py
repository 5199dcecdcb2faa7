"""Generators by name or from a model file."""

import difflib
import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from analysis.errors import AnalysisError
from analysis.models import ieee3a, ieee4a
from analysis.models.autoregressive import generator as turin
from analysis.models.cassioli import generator as cassioli
from analysis.models.cassioli.fit import BIN_NS
from analysis.models.gamma.generator import draw_gamma, gamma_lines
from analysis.models.generating import Generator
from analysis.models.model_file import Band, Estimate, Model, load_model

THESIS_SAMPLES_PER_NS = 16
UWB_HZ = (2e9, 10.6e9)
# a0, a slope per sample, b0, b slope per sample, epsilon, band's top (tables 5.3, 5.5 and 5.7)
_THESIS = {
    "room-iii": (1.73, 3.19e-3, -75.70, -0.055, 5.6, 8e9),
    "room-iv": (3.46, 2.25e-4, -46.40, -0.037, 8.5, 8e9),
    "brick-wall": (4.73, 1.50e-3, -104.39, -0.037, 4.5, 10e9),
}


def thesis_model(name: str) -> Model:
    """A table of the thesis as a model, with the regions `los` and `blocked`."""
    a0, a_slope, b0_db, b_slope, epsilon_db, top_hz = _THESIS[name]
    parameters = {
        "a0": a0,
        "a_slope_per_ns": a_slope * THESIS_SAMPLES_PER_NS,
        "b0_db": b0_db,
        "b_slope_db_per_ns": b_slope * THESIS_SAMPLES_PER_NS,
        "epsilon_db": epsilon_db,
        "r_db": 10.0,
    }
    delay_ns = np.linspace(1, 50, 785)
    a, b_db = gamma_lines(parameters, delay_ns, 50.0)
    parameters["decay_ns"] = -1 / np.polyfit(delay_ns, np.log(a * 10 ** (b_db / 20)), 1)[0]
    regions = {"los": Estimate(parameters=parameters), "blocked": Estimate(parameters=parameters | {"r_db": -10})}
    return Model(parameters=parameters, band=Band(stop_hz=top_hz), regions=regions)


def from_model(model: Model, region: str | None = None, name: str = "model", description: str = "") -> Generator:
    if region is not None and region not in model.regions:
        raise AnalysisError(f"{name} has no region {region!r}; it has: {', '.join(model.regions) or 'none'}")
    estimate = model if region is None else model.regions[region]
    band_hz = (model.band.start_hz, model.band.stop_hz)
    named = partial(Generator, name, description or f"fitted {model.kind} model", band_hz)
    if model.kind == "ar":
        return named(partial(turin.draw_fitted, model, estimate))
    if model.kind == "cassioli":
        return named(partial(cassioli.draw_fitted, estimate.parameters, sum(band_hz) / 2), 1e9 / BIN_NS)
    return named(partial(draw_gamma, model, estimate), shares_room=True)


def _log_distance(loss_db: float, exponent: float, sigma_db: float) -> Callable[[float], tuple[float, float]]:
    return lambda distance_m: (loss_db + 10 * exponent * math.log10(distance_m), sigma_db)


def _two_slopes(distance_m: float) -> tuple[float, float]:
    return (20.4 * math.log10(distance_m) if distance_m <= 11 else -56 + 74 * math.log10(distance_m)), 4.3


def presets() -> dict[str, Generator]:
    found = [
        from_model(thesis_model(name), region, name + suffix, f"Moorfeld 2002, {scene}")
        for name in _THESIS
        for region, suffix, scene in (("los", "", "r = +10 dB"), ("blocked", "-blocked", "r = -10 dB"))
    ]
    for name, year, decay_db, law in (
        ("cassioli", 2001, (16.0, 1.3), _log_distance(0.0, 2.4, 5.9)),
        ("cassioli-2002", 2002, (16.1, 1.27), _two_slopes),
    ):
        draw = partial(cassioli.draw_published, decay_db, 5e9)
        found.append(Generator(name, f"Cassioli et al. {year}", UWB_HZ, draw, 1e9 / BIN_NS, path_loss=law))
    for name, values, law in (
        ("turin-los", turin.LOS, _log_distance(47.0, 1.7, 1.6)),
        ("turin-nlos", turin.NLOS, _log_distance(51.0, 3.5, 2.7)),
    ):
        draw = partial(turin.draw_published, values)
        found.append(Generator(name, "Turin et al., reconstructed", turin.BAND_HZ, draw, path_loss=law))
    found += [
        Generator(f"802.15.3a-cm{number}", model.setting, UWB_HZ, partial(ieee3a.draw_3a, model))
        for number, model in ieee3a.MODELS.items()
    ]
    found += [
        Generator(
            f"802.15.4a-cm{number}",
            model.setting,
            ieee4a.BAND_HZ,
            partial(ieee4a.draw_4a, model),
            path_loss=_log_distance(*model.path_loss),
        )
        for number, model in ieee4a.MODELS.items()
    ]
    return {generator.name: generator for generator in found}


def generator(model: str | Path | Model, region: str | None = None) -> Generator:
    """The generator of a preset's name, a model file or a fitted model."""
    if isinstance(model, Model):
        return from_model(model, region)
    name, known = str(model), presets()
    if name in _THESIS and region:
        return from_model(thesis_model(name), region, name)
    if name in known:
        if region:
            raise AnalysisError(f"the preset {name} has no regions")
        return known[name]
    if Path(name).is_file():
        return from_model(load_model(name), region, name)
    nearest = "".join(f" Did you mean {match}?" for match in difflib.get_close_matches(name, known, 1))
    raise AnalysisError(f"{name} is no model file and no preset.{nearest} `sounder generate --list` names them")
