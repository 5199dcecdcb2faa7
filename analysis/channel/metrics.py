"""Delay and power metrics, for each position, for each region and for the mean profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.channel.estimate import pdp_of
from analysis.channel.metric_table import label_text, metric_table
from analysis.core.coordinates import column_name
from analysis.core.errors import explains_types
from analysis.core.results import Result
from analysis.core.sweeps import REGION, Index, Mask, Real, Sweeps
from analysis.core.table import Table
from analysis.pdp import ranging
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB
from analysis.pdp.decay import FRONT_FRACTION, frequency_exponent
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import part_of
from analysis.pdp.link_metrics import LinkMetrics
from analysis.pdp.noise import cfar_factor
from analysis.pdp.profile_metrics import JUST_UNDER, MetricValues, level_metrics, mean_metrics, profile_metrics
from analysis.pdp.transform import LIGHT_M_PER_S, RINGING_S
from analysis.scan.omni import Omnidirectional
from analysis.scan.pointings import PLACE, is_scan, no_scan_warnings
from analysis.scan.results import Scan
from analysis.statistics.spatial import Correlation, spatial_correlation

CORRELATION_SPAN_S = 50e-9  # the delays that the thesis fits
KEPT_DELAYS = 800  # as many as the thesis has in that span; it bounds the memory
# Models have parameters of these names too, so the output says which are meant.
DEFINITIONS = {
    "decay_ns": "that of the diffuse tail, without distinct echoes",
    "k_factor_db": "by the moments of the power over frequency",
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
        The start of the profile of each position that has a path.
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

    @property
    def noise_limit_db(self) -> float:
        """The level above which the mean profile is surely not noise."""
        margin_db = 10 * math.log10(cfar_factor(len(self.profile), len(self.aligned_power)))
        return float(np.nan_to_num(self.mean_profile["noise_floor_db"], nan=-np.inf)) + margin_db

    def summary(self) -> Table:
        table = metric_table([("all", self.mean_profile), *self.parts()])
        return replace(table, title=f"Metrics: {len(self.positions['x_m'])} positions", warnings=self.warnings)

    def parts(self) -> list[tuple[str, MetricValues]]:
        """The regions and then the groups, each with its name as text."""
        return [(label_text(label), part) for label, part in (*self.regions.items(), *self.groups.items())]

    def columns(self) -> dict[str, list[Any]]:
        """A list for each coordinate and each metric of the positions. A coordinate gives way to a metric's name."""
        place = {name: self.positions[name] for name in ("x_m", "y_m")}
        taken = self.positions.keys() - {"distance_m"}  # the true distance is that coordinate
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
        return {
            "mean_profile": plain(self.mean_profile),
            "positions": [plain(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)],
            "spatial_correlation": self.correlation.as_dict(),
            "settings": self.settings,
            "warnings": list(self.warnings),
            "regions": of_parts(self.regions),
            "groups": of_parts(self.groups),
            "source": self.source,
        } | ({"scan": self.scan.as_dict()} if self.scan else {})


@explains_types()
def metrics(
    sweeps: Sweeps,
    threshold_db: float = DEFAULT_THRESHOLD_DB,
    window: str = "hann",
    *,
    antenna_m: ArrayLike | None = None,
    link_figures: bool = True,
    by: str | Sequence[str] = (),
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
    pdp = pdp_of(sweeps, window, threshold_db)
    pdp.require_paths()
    by = (by,) if isinstance(by, str) else tuple(by)
    parts = sweeps.groupby(*by) if by else []
    grouped_by = tuple(name if name == REGION else column_name(name, sweeps.table, "these sweeps") for name in by)
    omni = Omnidirectional(pdp) if is_scan(sweeps) else None
    link = LinkMetrics(pdp if window == "hann" else pdp_of(sweeps, "hann", threshold_db)) if link_figures else None
    axis, usable = pdp.axis, np.isfinite(pdp.first_s)
    span = min(math.ceil(CORRELATION_SPAN_S / axis.step_s), axis.samples // 2)
    kept = np.arange(0, span, math.ceil(span / KEPT_DELAYS))
    positions, aligned_power = _of_positions(pdp, link, kept)
    settings: dict[str, Any] = {"threshold_db": threshold_db, "window": window, "band_hz": list(sweeps.band_hz)}
    settings["delays_ns"] = sweeps.delays_s and [round(end * 1e9, 9) for end in sweeps.delays_s]
    if by:
        settings["by"] = list(grouped_by)
    if link:
        settings["definitions"] = dict(DEFINITIONS)
    wants_ranging = not omni and (link or antenna_m is not None)  # off the beam, a first arrival is no range
    if wants_ranging and (truth := ranging.true_distances(sweeps, pdp.first_s, antenna_m)):
        distance_m, settings["true_distance"] = truth
        positions |= {"distance_m": distance_m, "ranging_error_m": LIGHT_M_PER_S * pdp.first_s - distance_m}

    def of_group(rows: Mask) -> MetricValues:
        part = pdp if rows.all() else part_of(pdp, rows)
        found = mean_metrics(part)
        if link:
            in_hann = part if link.pdp is pdp else part_of(link.pdp, rows)
            found |= link.of_group(rows, in_hann.decay_s)
        if omni:
            return omni.replacing(found, rows)
        return found | (ranging.error_metrics(positions["ranging_error_m"][rows]) if "distance_m" in positions else {})

    whole, excess_s = of_group(np.ones(len(sweeps), bool)), kept * axis.step_s
    unknown, regions, groups = dict.fromkeys(whole, math.nan), {}, {}
    for name, rows in sweeps.groups(REGION) if sweeps.regions else ():  # on the time origin of all
        found = of_group(np.isin(np.arange(len(sweeps)), rows)) if usable[rows].any() else unknown
        regions[name] = {"positions": len(rows), **found}
    for label, part in parts:  # each as if it had been selected
        part, found = replace(part, regions={}), unknown
        if np.isfinite(pdp_of(part, window, threshold_db).first_s).any():
            found = metrics(part, threshold_db, window, antenna_m=antenna_m, link_figures=link_figures).mean_profile
        groups[label] = {"positions": len(part), **found}
    if omni:
        warnings = tuple(
            text
            for text in omni.warnings()
            if text not in {*pdp.warnings(using=PLACE[2:])} - {*pdp.warnings(using=(*PLACE[2:], *grouped_by))}
        )
    else:
        warnings = (*pdp.warnings(using=grouped_by), *no_scan_warnings(sweeps), *(link.warnings() if link else ()))
    # The direct path does not fade, so it would make all positions look alike.
    fading = aligned_power[usable][:, excess_s >= min(RINGING_S, excess_s[-1] / 2)]
    lead = round(FRONT_FRACTION * axis.samples)  # enough to show the floor and the pulse's front
    delay_s = whole["first_arrival_ns"] * 1e-9 + (np.arange(axis.samples) - lead) * axis.step_s
    profile = np.roll(pdp.aligned.from_zero, lead)
    if omni:
        delay_s, profile = omni.profile()
    return Metrics(
        whole,
        positions,
        delay_s,
        profile,
        spatial_correlation(fading, sweeps.plane_m[usable], 2 * pdp.aligned.floor),
        excess_s,
        aligned_power[usable],
        settings,
        warnings,
        regions,
        dict(sweeps.source),
        dict(sweeps.coords),
        omni.scan() if omni else None,
        "".join(pdp.alignment_diagnostics),
        groups,
    )


def _of_positions(pdp: PdpEstimate, link: LinkMetrics | None, kept: Index) -> tuple[dict[str, Real], Real]:
    """Each sweep's metrics (N,), and the samples `kept` (N, T) of its profile after the first arrival."""
    sweeps, axis, arrivals = pdp.sweeps, pdp.axis, pdp.arrivals
    each: list[MetricValues] = [{} for _ in range(len(sweeps))]
    aligned_power, exponent = np.full((len(sweeps), len(kept)), np.nan), np.full(len(sweeps), np.nan)
    for rows, s21, power in pdp.aligned_chunks(pdp.first_s):
        aligned_power[rows] = power[:, kept]
        exponent[rows] = frequency_exponent(sweeps.frequency_hz, np.abs(s21) ** 2, pdp.frame.measured)
        for row, profile in zip(rows, power, strict=True):
            first, first_s = arrivals.first[row], pdp.first_s[row]
            at = np.arange(math.floor(arrivals.onset[row] - first) - 1, math.ceil(arrivals.last[row] - first) + 2)
            samples = profile.take(at[: axis.samples], mode="wrap")
            level = min(arrivals.level[row], JUST_UNDER * samples.max())
            each[row] = profile_metrics(first_s + at[: axis.samples] * axis.step_s, samples, first_s, level)
        if link and link.pdp is pdp:
            link.add(rows, s21, power)
    if link and link.pdp is not pdp:
        for chunk in link.pdp.aligned_chunks(link.pdp.first_s):
            link.add(*chunk)
    levels = zip(pdp.gains, exponent, arrivals.peak, pdp.floor, arrivals.level, strict=True)
    each = [found | level_metrics(*values) for found, values in zip(each, levels, strict=True)]
    columns = {name: np.array([found.get(name, np.nan) for found in each], float) for name in max(each, key=len)}
    place = {"x_m": sweeps.coordinates_m[:, 0], "y_m": sweeps.coordinates_m[:, 1]}
    return place | columns | (link.of_positions() if link else {}), aligned_power
