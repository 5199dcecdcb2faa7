"""From a recording to its metrics or its paths in one call."""

from pathlib import Path
from typing import Any

import analysis
from acquire.errors import SounderError
from acquire.recording.calibrated import Processing, load_sweeps
from acquire.recording.reader import Recording
from analysis import Metrics, Paths, Sweeps
from analysis.core.errors import explains_types


@explains_types(SounderError)
def metrics(
    recording: str | Path | Recording | Sweeps, processing: Processing | None = None, **options: Any
) -> Metrics:
    """Delay, power, fading, rake and ranging metrics, as `sounder metrics` gives them.

    Parameters
    ----------
    recording : str, Path, Recording or analysis.Sweeps
    processing : Processing, optional
        The band, regions and corrections of the sweeps.
    **options
        Those of `analysis.metrics`, such as `threshold_db`, `window`, `by` and `snr_db`.

    Returns
    -------
    analysis.Metrics

    Examples
    --------
    >>> import acquire
    >>> found = metrics(acquire.run("anechoic", "a.db", simulate=True), threshold_db=20)
    >>> round(found.mean_profile["first_arrival_ns"])
    10
    """
    return analysis.metrics(load_sweeps(recording, processing), **options)


@explains_types(SounderError)
def find_paths(
    recording: str | Path | Recording | Sweeps, processing: Processing | None = None, **options: Any
) -> Paths:
    """Each multipath component's delay, angle and power, as `sounder paths` gives them.

    Parameters
    ----------
    recording : str, Path, Recording or analysis.Sweeps
    processing : Processing, optional
        The band, regions and corrections of the sweeps.
    **options
        Those of `analysis.find_paths`, such as `false_path_chance`.

    Returns
    -------
    analysis.Paths

    Examples
    --------
    >>> import acquire
    >>> round(find_paths(acquire.run("anechoic", "a.db", simulate=True)).paths[0].delay_ns)
    10
    """
    return analysis.find_paths(load_sweeps(recording, processing), **options)
