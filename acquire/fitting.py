"""From a recording to a model in one call."""

from pathlib import Path

import numpy as np

from acquire.errors import SounderError
from acquire.importing.containers import variables as array_files
from acquire.recording.calibrated import Processing, load_sweeps
from acquire.recording.manifest import software
from acquire.recording.reader import Recording
from analysis import FitSettings, GammaFit, Model, Sweeps, fit_gamma, fit_responses
from analysis.core.errors import explains_types
from analysis.models import kinds
from analysis.models.model_file import Kind, family


def stamped(model: Model) -> Model:
    return model.model_copy(update={"settings": model.settings | {"software": software()}})


def _is_array_file(source: str | Path) -> bool:
    return Path(source).suffix.lower() in array_files.SUFFIXES


def unused_settings(source: str | Path, kind: Kind, settings: FitSettings) -> dict[str, str]:
    """The chosen settings that this fit has no use for, each with the reason."""
    used = family(kind).settings
    reasons = {name: f"the {kind} model does not use it" for name in settings.chosen() if name not in used}
    if settings.method != "thesis" and kind == "gamma":
        reasons.setdefault("seed", "only the test of --method thesis is random")
    if _is_array_file(source):
        reasons |= dict.fromkeys(("window", "smoothing_s", "threshold_db"), "these responses are fitted as they are")
    return {name: reasons[name] for name in settings.chosen() if name in reasons}


def fit_in_detail(
    source: str | Path | Recording | Sweeps, settings: FitSettings | None = None, processing: Processing | None = None
) -> GammaFit:
    """The Gamma fit of a recording, or of a file that `sounder generate` wrote."""
    if not isinstance(source, str | Path) or not _is_array_file(source):
        return fit_gamma(load_sweeps(source, processing), settings)
    arrays = array_files.read_variables(Path(source))
    if not {"delay_ns", "h"} <= arrays.keys() or "s21" in arrays:
        raise SounderError(
            f"{source} is not a recording; make one of it with `sounder import`, "
            "and --domain delay if it holds impulse responses"
        )
    if processing not in (None, Processing()):
        raise SounderError("processing options apply to recordings, not to generated responses")
    return fit_responses(arrays["delay_ns"].ravel() * 1e-9, np.atleast_2d(arrays["h"]), settings)


@explains_types(SounderError)
def fit(
    recording: str | Path | Recording | Sweeps,
    kind: Kind = "gamma",
    settings: FitSettings | None = None,
    processing: Processing | None = None,
) -> Model:
    """Fit a channel model to a recording, as `sounder fit` does.

    Parameters
    ----------
    recording : str, Path, Recording or Sweeps
        For the Gamma model it may also be a file of responses that `sounder generate` wrote.
    kind : str
        "gamma" is Moorfeld's model, and "room" has distinct paths over a diffuse tail. docs/models.md lists them all.
    settings : FitSettings, optional
        The window, the delays to fit and so on.
    processing : Processing, optional
        The band, regions and corrections of the sweeps.

    Returns
    -------
    Model
        With intervals, warnings, and what is needed to repeat the fit.

    Examples
    --------
    >>> import acquire
    >>> recording = acquire.run("anechoic", "anechoic.db", simulate=True)
    >>> model = fit(recording, "ar")
    >>> model.kind, model.positions
    ('ar', 1)
    """
    if kind not in kinds.FITTED:
        raise SounderError(f"the kind of model is {kinds.kinds_in_words()}, not {kind!r}")
    if kind == "gamma":
        return stamped(fit_in_detail(recording, settings, processing).model)
    return stamped(family(kind).fit(load_sweeps(recording, processing), settings or FitSettings()))
