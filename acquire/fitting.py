"""From a recording to a model in one call."""

from pathlib import Path

import numpy as np

from acquire.errors import SounderError
from acquire.importing.containers import variables as array_files
from acquire.recording.calibrated import Processing, load_sweeps
from acquire.recording.manifest import software
from acquire.recording.reader import Recording
from analysis import FitSettings, GammaFit, Model, fit_autoregressive, fit_cassioli, fit_gamma, fit_responses
from analysis.models.model_file import Kind


def stamped(model: Model) -> Model:
    return model.model_copy(update={"settings": model.settings | {"software": software()}})


def fit_in_detail(
    source: str | Path | Recording, settings: FitSettings | None = None, processing: Processing | None = None
) -> GammaFit:
    """The Gamma fit of a recording, or of a file that `sounder generate` wrote."""
    if isinstance(source, Recording) or Path(source).suffix.lower() not in array_files.SUFFIXES:
        return fit_gamma(load_sweeps(source, processing), settings)
    arrays = array_files.read_variables(Path(source))
    if not {"delay_ns", "h"} <= arrays.keys() or "s21" in arrays:
        raise SounderError(f"{source} is not a recording; make one of it with `sounder import`")
    if processing not in (None, Processing()):
        raise SounderError("processing options apply to recordings, not to generated responses")
    return fit_responses(arrays["delay_ns"].ravel() * 1e-9, np.atleast_2d(arrays["h"]), settings)


def fit(
    recording: str | Path | Recording,
    kind: Kind = "gamma",
    settings: FitSettings | None = None,
    processing: Processing | None = None,
) -> Model:
    if kind == "gamma":
        return stamped(fit_in_detail(recording, settings, processing).model)
    if kind == "cassioli":
        return stamped(fit_cassioli(load_sweeps(recording, processing), settings))
    if kind == "ar":
        return stamped(fit_autoregressive(load_sweeps(recording, processing)))
    raise SounderError(f"the kind of model is gamma, ar or cassioli, not {kind!r}")
