"""The autoregressive model as the commands see it."""

from collections.abc import Iterator
from functools import partial

from analysis.models.autoregressive.fit import fit_autoregressive
from analysis.models.autoregressive.generator import BAND_HZ, LOS, NLOS, draw_fitted, draw_published
from analysis.models.family import Family, Parameter
from analysis.models.generating import Generator, log_distance
from analysis.models.model_file import Estimate, Model


def _generator(model: Model, estimate: Estimate) -> Generator:
    band_hz = (model.band.start_hz, model.band.stop_hz)
    return Generator("ar", "fitted ar model", band_hz, partial(draw_fitted, model, estimate))


def _presets() -> Iterator[Generator]:
    for name, values, law in (
        ("turin-los", LOS, log_distance(47.0, 1.7, 1.6)),
        ("turin-nlos", NLOS, log_distance(51.0, 3.5, 2.7)),
    ):
        yield Generator(name, "Turin et al., reconstructed", BAND_HZ, partial(draw_published, values), path_loss=law)


def _check(model: Model, estimate: Estimate) -> None:
    if not (estimate.per_position and model.frequency_step_hz):
        raise ValueError("an ar model needs per_position and frequency_step_hz")


FAMILY = Family(
    fit=lambda sweeps, settings: fit_autoregressive(sweeps),
    generator=_generator,
    parameters={  # means for the reader; the generator uses `per_position`
        "pole1_radius": Parameter("First pole's radius", "", "$|p_1|$", required=False),
        "pole2_radius": Parameter("Second pole's radius", "", "$|p_2|$", required=False),
        "pole1_delay_ns": Parameter("First pole's delay", "ns", r"$\tau_1$", required=False),
        "pole2_delay_ns": Parameter("Second pole's delay", "ns", r"$\tau_2$", required=False),
        "sigma_db": Parameter("Innovation", "dB", r"$\sigma$", required=False),
    },
    presets=_presets,
    check=_check,
)
