"""Delay and power metrics, for each position, for each region and for the mean profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.channel.link import Link, Options
from analysis.channel.metric_table import Column, label_text, metric_table
from analysis.core.coordinates import column_name
from analysis.core.errors import explains_types
from analysis.core.results import Result
from analysis.core.rows import Index, Real
from analysis.core.sweeps import REGION, Sweeps
from analysis.core.table import Table
from analysis.core.vocabulary import POLARISATIONS
from analysis.diagnostics import Diagnostic, Entry, as_diagnostic, for_json, ranked
from analysis.diagnostics.catalogue import profile as catalogue
from analysis.diagnostics.catalogue import sweeps as of_sweeps
from analysis.diagnostics.catalogue.mimo import CROSS_POLAR, MATRIX
from analysis.diagnostics.keys import GAIN
from analysis.mimo.metrics import DEFAULT_SNR_DB, Mimo, mimo_of
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.pdp.noise import cfar_factor
from analysis.pdp.profile_metrics import MetricValues
from analysis.scan.omni import Scan
from analysis.series.metrics import Series, series_metrics
from analysis.statistics.intervals import Interval
from analysis.statistics.spatial import Correlation

# Each group is checked for these by itself.
PROFILE_CODES = {
    each.code for module in (catalogue, of_sweeps) for each in vars(module).values() if isinstance(each, Entry)
}
# Models have parameters of these names too, so the output says which are meant.
DEFINITIONS = {
    "decay_ns": "tail_decay_ns, that of the diffuse tail without distinct echoes",
    "k_factor_db": "moment_k_factor_db, by the moments of the power over frequency",
}


@dataclass(frozen=True, eq=False, repr=False)
class Metrics(Result):
    """A recording's delay and power metrics, as `metrics` gives them. A metric that is unknown is NaN.

    Attributes
    ----------
    mean_profile : dict
        The metrics of all positions together, by name. Each name ends in its unit; rake captures are fractions of 1.
    positions : dict of (N,) arrays
        The metrics of each position, after `x_m` and `y_m`.
    delay_s, profile : (M,) arrays
        The mean power of the aligned profiles, placed at their mean first arrival.
    correlation : Correlation
        Of the power against distance, with the number of `effective_positions` that it leaves.
    excess_delay_s : (T,) array
        The delays of `aligned_power`, after the first arrival.
    aligned_power : (K, T) array
        The start of the profile of each position that has a path; of 8192 at most, spread over all.
    settings : dict
        The threshold, window, band and gate; which decay and K-factor are meant; and how the true distance is known.
    warnings : tuple of str
    regions : dict
        For each region, metrics like `mean_profile`, and the number of its `positions`.
    source : dict
        That of the sweeps: the recording, and how it was processed.
    coords : dict of (N,) arrays
        The sweeps' named coordinates. `as_dict` gives them as keys of each position.
    scan : Scan or None
        For sweeps with a turned antenna: the omnidirectional gain, the best beam and the azimuth spread.
        `mean_profile`, `delay_s` and `profile` are then those of the omnidirectional profile.
    alignment_warning : str
        That one of the `warnings` which says what aligning has done to the delay spread; empty if there is none.
    groups : dict
        The same as `regions`, for each label that `Sweeps.groupby` gives for the names in `by`.
    mimo : Mimo or None
        For several elements at each end, or both polarisations: capacity, eigenvalues and the cross-polar ratio.
    time : Series or None
        For repeated sweeps with their times: Doppler metrics and blockages.
    group_warnings : dict
        For each label of `groups`, the diagnostics of that group. `warnings` has them too, unless they repeat one.
    intervals : dict
        95 % intervals (low, high) of the values to quote in `mean_profile`, for fading alone. An open end is None.

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> found = metrics(Sweeps(frequency_hz, 1e-3 * np.exp(-2j * np.pi * np.outer([20e-9, 21e-9], frequency_hz))))
    >>> found.positions["first_arrival_ns"].round(2)
    array([20., 21.])
    >>> round(found.as_dict()["mean_profile"]["path_gain_db"], 2)
    -60.0
    """

    mean_profile: MetricValues
    positions: dict[str, Real]
    delay_s: Real
    profile: Real
    correlation: Correlation
    excess_delay_s: Real
    aligned_power: Real
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    regions: dict[str, MetricValues] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)
    coords: dict[str, NDArray[Any]] = field(default_factory=dict)
    scan: Scan | None = None
    alignment_warning: str = ""
    groups: dict[Any, MetricValues] = field(default_factory=dict)
    mimo: Mimo | None = None
    time: Series | None = None
    group_warnings: dict[Any, tuple[Diagnostic, ...]] = field(default_factory=dict)
    intervals: dict[str, Interval] = field(default_factory=dict)

    @property
    def noise_limit_db(self) -> float:
        """The level above which the mean profile is surely not noise."""
        margin_db = 10 * math.log10(cfar_factor(len(self.profile), len(self.aligned_power)))
        return float(np.nan_to_num(self.mean_profile["noise_floor_db"], nan=-np.inf)) + margin_db

    def summary(self) -> Table:
        table = metric_table(self.table_columns("all"), self.intervals)
        return replace(table, title=f"Metrics: {len(self.positions['x_m'])} positions", warnings=self.warnings)

    def table_columns(self, heading: str) -> list[Column]:
        """The mean profile under this `heading`, then the regions and the groups, each with its own warnings."""
        of_groups = {found for warnings in self.group_warnings.values() for found in warnings}
        of_all = [found for found in ranked(self.warnings) if found not in of_groups]
        of_each = [found for found in of_all if found.code not in PROFILE_CODES]
        parts = [(name, part, of_all) for name, part in self.regions.items()]
        parts += [(label, part, [*of_each, *self.group_warnings[label]]) for label, part in self.groups.items()]
        titled = (Column(f"{label_text(label)} ({part['positions']})", part, own) for label, part, own in parts)
        return [Column(heading, self.mean_profile, of_all), *titled]

    def columns(self) -> dict[str, list[Any]]:
        """A list for each coordinate and each metric of the positions. A coordinate gives way to a metric's name."""
        place = {name: self.positions[name] for name in ("x_m", "y_m")}
        taken = self.positions.keys() - {"distance_m", "time_s"}  # these are the coordinates themselves
        coords = {f"{name}_label" if name in taken else name: values for name, values in self.coords.items()}
        return {name: values.tolist() for name, values in (place | coords | self.positions).items()}

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""

        def plain(values: dict[str, Any]) -> dict[str, Any]:
            return {
                name: (value or None) if isinstance(value, str) else float(value) if math.isfinite(value) else None
                for name, value in values.items()
            }

        def of_parts(parts: dict[Any, MetricValues]) -> dict[str, Any]:
            return {label_text(label): plain(part) | {"positions": part["positions"]} for label, part in parts.items()}

        columns = self.columns()
        blocks: dict[str, Scan | Mimo | Series | None] = {"scan": self.scan, "mimo": self.mimo, "time": self.time}
        return {
            "mean_profile": plain(self.mean_profile),
            "intervals": {name: list(ends) for name, ends in self.intervals.items()},
            "positions": [plain(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)],
            "spatial_correlation": self.correlation.as_dict(),
            "settings": self.settings,
            **for_json(self.warnings),
            "regions": of_parts(self.regions),
            "groups": of_parts(self.groups),
            "source": self.source,
        } | {name: part.as_dict() for name, part in blocks.items() if part}


@explains_types()
def metrics(
    sweeps: Sweeps,
    threshold_db: float = DEFAULT_THRESHOLD_DB,
    window: str = "hann",
    *,
    antenna_m: ArrayLike | None = None,
    link_figures: bool = True,
    by: str | Sequence[str] = (),
    snr_db: float = DEFAULT_SNR_DB,
) -> Metrics:
    """Delay and power metrics of each position, of each region, and of all positions together.

    The delay metrics follow ITU-R P.1407, on the squared envelope. docs/figures.md defines each one.

    Parameters
    ----------
    sweeps : Sweeps
        One or more, on an even axis. Their `distance_m`, if they have one, gives the ranging error.
    threshold_db : float, optional
        The delay metrics leave out what is this far under the peak, or near the noise.
    window : {"hann", "hamming", "blackman", "kaiser", "none"}, optional
    antenna_m : (x, y) or (x, y, z), optional
        The other antenna's place, in metres on the grid's axes. It replaces `distance_m`.
    link_figures : bool, optional
        False saves a third of the time, and leaves out K, the decay, the 85 % counts, rake capture and ranging.
    by : str or sequence of str, optional
        Coordinates, such as ``"pol"``. The sweeps that agree in them are also analysed by themselves, as `groups`.
        Polarisations are never pooled: each is a group, and the mean profile is that of the co-polar sweeps.
    snr_db : float, optional
        The signal-to-noise ratio at which the capacity of a matrix is given.

    Returns
    -------
    Metrics

    Examples
    --------
    Two equal paths 10 ns apart:

    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> s21 = np.array([[1e-3, 1e-3]]) @ np.exp(-2j * np.pi * np.outer([20e-9, 30e-9], frequency_hz))
    >>> found = metrics(Sweeps(frequency_hz, s21)).mean_profile
    >>> [round(found[name], 1) for name in ("rms_delay_spread_ns", "paths_85_percent", "rake_strongest_1")]
    [5.0, 2.0, 0.5]
    """
    grouped_by = _grouped_by(sweeps, by)
    options = Options(threshold_db, window, antenna_m, link_figures, grouped_by)
    every = Link(sweeps, options)
    every.pdp.require_paths()
    rows, said = _of_one_polarisation(sweeps, np.isfinite(every.pdp.first_s))
    main = every if len(rows) == len(sweeps) else Link(sweeps.take(rows), options)
    mean_profile, positions = main.mean_profile, every.positions
    warnings = [*said, *_in_rows(main.warnings(), rows)]
    groups, group_warnings = _of_groups(sweeps, options, mean_profile)

    mimo = None if every.omni else mimo_of(sweeps, every.pdp, snr_db)
    time = series_metrics(every.pdp) if sweeps.repeats and not every.omni else None
    if mimo:
        warnings = [*map(_with_matrix, warnings), *mimo.warnings]
    if time:
        positions = positions | {"time_s": time.time_s, "first_path_gain_db": time.first_path_gain_db}
        warnings += time.warnings
    settings: dict[str, Any] = {"threshold_db": threshold_db, "window": window, "band_hz": list(sweeps.band_hz)}
    settings["delays_ns"] = sweeps.delays_s and [round(end * 1e9, 9) for end in sweeps.delays_s]
    stated = {"by": list(grouped_by), "definitions": link_figures and dict(DEFINITIONS)}
    settings |= {name: value for name, value in (stated | {"true_distance": every.true_distance}).items() if value}
    return Metrics(
        mean_profile,
        positions,
        *main.profile(),
        main.correlation,
        main.excess_delay_s,
        main.aligned_power,
        settings,
        ranked([*warnings, *_beyond(warnings, group_warnings)]),
        main.regions(),
        dict(sweeps.source),
        dict(sweeps.coords),
        main.omni.scan() if main.omni else None,
        next((found for found in main.pdp.alignment_diagnostics if found.code == catalogue.ALIGNED.code), ""),
        groups,
        mimo,
        time,
        group_warnings,
        main.intervals,
    )


def _grouped_by(sweeps: Sweeps, by: str | Sequence[str]) -> tuple[str, ...]:
    """The columns that `by` names, and any polarisation that varies."""
    asked = [by] if isinstance(by, str) else list(by)
    if asked:
        sweeps.groups(*asked)  # it refuses what is no coordinate
    names = [name if name == REGION else column_name(name, sweeps.table, "these sweeps") for name in asked]
    return tuple(dict.fromkeys([*names, *(name for name in POLARISATIONS if name in sweeps.varying)]))


def _of_one_polarisation(sweeps: Sweeps, has_path: NDArray[np.bool_]) -> tuple[Index, list[Diagnostic]]:
    """The rows of the mean profile: the co-polar ones, or else those of the first label that has a path."""
    if not (varying := [name for name in POLARISATIONS if name in sweeps.varying]):
        return np.arange(len(sweeps)), []
    if all(name in sweeps.coords for name in POLARISATIONS):
        first, second = (np.char.upper(sweeps.coords[name].astype(str)) for name in POLARISATIONS)
        if has_path[first == second].any():
            return np.flatnonzero(first == second), [catalogue.ONE_POLARISATION(which="co-polar sweeps")]
    label, rows = next((label, rows) for label, rows in sweeps.groups(*varying) if has_path[rows].any())
    return rows, [catalogue.ONE_POLARISATION(which=f"sweeps with the polarisation {label_text(label)}")]


def _of_groups(
    sweeps: Sweeps, options: Options, names: MetricValues
) -> tuple[dict[Any, MetricValues], dict[Any, tuple[Diagnostic, ...]]]:
    """Each group's metrics, as if it had been selected, and the diagnostics that it does not bring with it."""
    groups, warnings = {}, {}
    for label, rows in sweeps.groups(*options.by) if options.by else ():
        link = Link(part := sweeps.take(rows), options)
        has_path = np.isfinite(link.pdp.first_s).any()
        groups[label] = {"positions": len(rows), **(link.mean_profile if has_path else dict.fromkeys(names, math.nan))}
        own = [found for found in ranked(link.warnings() if has_path else ()) if found.affects]
        named = (
            found.changed(message=f"In the group {label_text(label)}: {found.message}")
            for found in own
            if found not in part.warnings
        )
        warnings[label] = tuple(_in_rows(list(named), rows))
    return groups, warnings


def _beyond(warnings: Sequence[Diagnostic], of_groups: dict[Any, tuple[Diagnostic, ...]]) -> list[Diagnostic]:
    """The groups' diagnostics, less those that name no rows and say what is already said of all the sweeps."""
    said = {(found.code, found.affects) for found in warnings}
    return [each for own in of_groups.values() for each in own if each.rows or (each.code, each.affects) not in said]


def _in_rows(warnings: Sequence[str], rows: Index) -> list[Diagnostic]:
    """Diagnostics of a part, with the rows that it has in the whole."""
    return [found.changed(rows=rows[list(found.rows)]) for found in map(as_diagnostic, warnings)]


def _with_matrix(found: Diagnostic) -> Diagnostic:
    """What spoils the sweeps' levels spoils their matrix too."""
    spoils = not set(GAIN).isdisjoint(found.affects)
    return found.changed(affects=(*found.affects, *MATRIX, *CROSS_POLAR)) if spoils else found
