"""Delay and power figures, for each position, for each region and for the mean profile."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.reading.arrivals import DEFAULT_THRESHOLD_DB, LIGHT_M_PER_S, Arrivals, arrival_warnings
from analysis.reading.noise import noise_margin
from analysis.reading.record import Record, survey
from analysis.reading.transform import advanced, envelope_power
from analysis.responses import link_figures as link
from analysis.responses import ranging
from analysis.responses.figure_table import figure_rows
from analysis.responses.profile_figures import Figures, figures_of
from analysis.responses.profile_figures import profile_metrics as profile_metrics
from analysis.statistics.spatial import Correlation, spatial_correlation
from analysis.summaries import Summarised, Summary
from analysis.sweeps import Index, Mask, Real, Sweeps

TRUSTED_RANGE_DB = 18.0  # ITU: a cut-off 3 dB over the noise, and the peak 15 dB over that
LEAD_SHARE = 1 / 16  # of the record, before the first arrival: enough to show the floor and the pulse's front
CORRELATION_SPAN_S = 50e-9  # the delays that the thesis fits
KEPT_DELAYS = 800  # as many as the thesis has in that span; it bounds the memory
DIRECT_PATH_S = 1e-9  # it does not fade, so it would make all positions look alike
WIDEST_SPREAD = 1 / 8  # of the record; an exponential tail has then fallen by only 35 dB at its end


@dataclass(frozen=True, eq=False, repr=False)
class Metrics(Summarised):
    """A recording's delay and power figures, as `metrics` gives them. A figure that is unknown is NaN.

    Attributes
    ----------
    mean_profile : dict
        The figures of all positions together, by name. Each name ends in its unit; rake captures are shares of 1.
    positions : dict of (N,) arrays
        The figures of each position, after `x_m` and `y_m`.
    delay_s, profile : (M,) arrays
        The mean power of the aligned profiles, placed at their mean first arrival.
    correlation : Correlation
        Of the power against distance, with the number of `effective_positions` that it leaves.
    excess_delay_s : (T,) array
        The delays of `aligned_power`, after the first arrival.
    aligned_power : (K, T) array
        The start of the profile of each position that has a path.
    settings : dict
        The threshold, window and band, and how the true distance is known.
    warnings : tuple of str
    regions : dict
        For each region, figures like `mean_profile`, and the number of its `positions`.
    source : dict
        That of the sweeps: the recording, and how it was processed.

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 501)
    >>> found = metrics(Sweeps(frequency_hz, 1e-3 * np.exp(-2j * np.pi * np.outer([20e-9, 21e-9], frequency_hz))))
    >>> found.positions["first_arrival_ns"].round(2)
    array([20., 21.])
    >>> round(found.as_dict()["mean_profile"]["path_gain_db"], 2)
    -60.0
    """

    mean_profile: Figures
    positions: dict[str, Real]
    delay_s: Real
    profile: Real
    correlation: Correlation
    excess_delay_s: Real
    aligned_power: Real
    settings: dict[str, Any]
    warnings: tuple[str, ...]
    regions: dict[str, Figures] = field(default_factory=dict)
    source: dict[str, Any] = field(default_factory=dict)

    @property
    def noise_limit_db(self) -> float:
        """The level above which the mean profile is surely not noise."""
        margin_db = 10 * math.log10(noise_margin(len(self.profile), len(self.aligned_power)))
        return float(np.nan_to_num(self.mean_profile["noise_floor_db"], nan=-np.inf)) + margin_db

    def summary(self) -> Summary:
        rows = figure_rows([self.mean_profile, *self.regions.values()])
        title = f"Metrics: {len(self.positions['x_m'])} positions"
        return Summary(title, rows, ("figure", "all", *self.regions), self.warnings)

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""

        def plain(figures: Figures) -> dict[str, float | None]:
            return {name: float(value) if math.isfinite(value) else None for name, value in figures.items()}

        rows = zip(*self.positions.values(), strict=True)
        return {
            "mean_profile": plain(self.mean_profile),
            "positions": [plain(dict(zip(self.positions, row, strict=True))) for row in rows],
            "spatial_correlation": self.correlation.as_dict(),
            "settings": self.settings,
            "warnings": list(self.warnings),
            "regions": {
                name: plain(figures) | {"positions": int(figures["positions"])}
                for name, figures in self.regions.items()
            },
            "source": self.source,
        }


def metrics(
    sweeps: Sweeps,
    threshold_db: float = DEFAULT_THRESHOLD_DB,
    window: str = "hann",
    *,
    antenna_m: ArrayLike | None = None,
    link_figures: bool = True,
) -> Metrics:
    """Delay and power figures of each position, of each region, and of all positions together.

    The delay figures follow ITU-R P.1407, on the squared envelope. docs/figures.md defines every figure.

    Parameters
    ----------
    sweeps : Sweeps
        One or more, on an even axis. Their `distance_m`, if they have one, gives the ranging error.
    threshold_db : float, optional
        The delay figures leave out what is this far under the peak, or near the noise.
    window : {"hann", "hamming", "blackman", "kaiser", "none"}, optional
    antenna_m : (x, y) or (x, y, z), optional
        The other antenna's place, in metres on the grid's axes. It replaces `distance_m`.
    link_figures : bool, optional
        False saves a third of the time, and leaves out K, the decay, the 85 % counts, rake capture and ranging.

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
    record = survey(sweeps, window, threshold_db)
    groups = np.array([np.ones(len(sweeps), bool), *sweeps.regions.values()], bool)
    scan = _scan(record, groups)
    first_s = scan.figures.get("first_arrival_ns", np.full(len(sweeps), np.nan)) * 1e-9
    warnings = [*sweeps.warnings, *arrival_warnings(first_s, sweeps), *record.warnings]
    usable = np.isfinite(first_s)
    positions = {"x_m": sweeps.coordinates_m[:, 0], "y_m": sweeps.coordinates_m[:, 1]} | scan.figures
    means = [_of_group(record, scan, group, rows & usable) for group, rows in enumerate(groups)]
    settings = {"threshold_db": threshold_db, "window": window, "band_hz": list(sweeps.band_hz)}
    if link_figures:
        each, of_groups = link.link_figures(record, first_s, scan.floor, groups)
        positions |= each
        for group, mean in enumerate(means):
            mean |= {name: float(values[group]) for name, values in of_groups.items()}
    if (link_figures or antenna_m is not None) and (truth := ranging.true_distances(sweeps, first_s, antenna_m)):
        distance_m, settings["true_distance"] = truth
        positions |= {"distance_m": distance_m, "ranging_error_m": LIGHT_M_PER_S * first_s - distance_m}
        for mean, rows in zip(means, groups, strict=True):
            mean |= ranging.error_figures(positions["ranging_error_m"][rows])
    warnings += _warnings(positions, means[0], threshold_db, record.circle.record_s)
    step_s = record.circle.step_s
    excess_s = (scan.kept - scan.lead) * step_s
    fading = scan.aligned[usable][:, excess_s >= min(DIRECT_PATH_S, excess_s[-1] / 2)]
    return Metrics(
        means[0],
        positions,
        float(first_s[usable].mean()) + (np.arange(record.circle.samples) - scan.lead) * step_s,
        scan.profile_sums[0] / usable.sum(),
        spatial_correlation(fading, sweeps.coordinates_m[usable], 2 * record.mean_noise),
        excess_s,
        scan.aligned[usable],
        settings,
        tuple(warnings),
        {
            name: {"positions": int(rows.sum())} | dict.fromkeys(means[0], math.nan) | mean
            for name, rows, mean in zip(sweeps.regions, groups[1:], means[1:], strict=True)
        },
        dict(sweeps.source),
    )


@dataclass(frozen=True, eq=False)
class _Scan:
    """What one pass over the sweeps gathers. Aligned profiles have their first arrival at the sample `lead`.

    `aligned` (N, T) holds their samples `kept`. The sums are over each group's positions that have a path.
    """

    figures: dict[str, Real]
    lead: int
    kept: Index
    aligned: Real
    before_first: Real
    floor: Real
    profile_sums: Real
    spectrum_sums: Real


def _scan(record: Record, groups: Mask) -> _Scan:
    frequency_hz, count = record.sweeps.frequency_hz, len(record.sweeps)
    samples, step_s = record.circle.samples, record.circle.step_s
    lead = round(LEAD_SHARE * samples)
    span = min(math.ceil(CORRELATION_SPAN_S / step_s), samples // 2)
    kept = lead + np.arange(0, span, math.ceil(span / KEPT_DELAYS))
    rows: list[Figures] = []
    aligned, before_first, floor = np.full((count, len(kept)), np.nan), np.empty(count), np.empty(count)
    profile_sums, spectrum_sums = np.zeros((len(groups), samples)), np.zeros((len(groups), len(frequency_hz)))
    for chunk, s21, power, arrivals in record.chunks():
        before_first[chunk], floor[chunk] = arrivals.first - arrivals.start, arrivals.noise
        spectra = np.abs(s21) ** 2
        rows += [figures_of(power, arrivals, row, step_s, frequency_hz, spectra[row]) for row in range(len(s21))]
        found = np.flatnonzero(np.isfinite(arrivals.first))
        if len(found):
            shifted = advanced(frequency_hz, s21[found], (arrivals.first[found] - lead) * step_s)
            power = envelope_power(frequency_hz, shifted, record.window)
            aligned[chunk.start + found] = power[:, kept]
            profile_sums += groups[:, chunk.start + found] @ power
            spectrum_sums += groups[:, chunk.start + found] @ spectra[found]
    figures = {name: np.array([row.get(name, np.nan) for row in rows], float) for name in max(rows, key=len)}
    return _Scan(figures, lead, kept, aligned, before_first, floor, profile_sums, spectrum_sums)


def _of_group(record: Record, scan: _Scan, group: int, rows: Mask) -> Figures:
    """The figures of a group's mean profile, which is cut open where a typical sweep is."""
    if not (count := int(rows.sum())):
        return {}
    profile, spectrum = scan.profile_sums[group] / count, scan.spectrum_sums[group] / count
    start, peak = scan.lead - round(float(np.median(scan.before_first[rows]))), float(profile.max())
    if group and scan.floor.any():  # imported sweeps need not share one floor
        record = replace(record, mean_noise=record.mean_noise * scan.floor[rows].mean() / scan.floor.mean())
    level = record.mean_level(peak, count)
    mean = Arrivals(*(np.array([value]) for value in (float(scan.lead), start, level, peak, record.mean_noise)))
    figures = figures_of(profile[None], mean, 0, record.circle.step_s, record.sweeps.frequency_hz, spectrum)
    return figures | {"first_arrival_ns": float(scan.figures["first_arrival_ns"][rows].mean())}


def _warnings(positions: dict[str, Real], mean: Figures, threshold_db: float, record_s: float) -> list[str]:
    warnings, count = [], len(positions["x_m"])
    if limited := int((positions["threshold_db"] < threshold_db - 1).sum()):
        warnings.append(
            f"At {limited} of {count} positions the noise floor, not the {threshold_db:g} dB threshold, cuts "
            "the profile, so their delay spreads are too small; `threshold_db` gives the depth reached."
        )
    if mean["dynamic_range_db"] < TRUSTED_RANGE_DB:
        warnings.append(f"The mean profile peaks only {mean['dynamic_range_db']:.0f} dB above its floor.")
    if mean["path_gain_db"] > 0:
        warnings.append("The path gain is above 0 dB: the sweeps seem uncalibrated, so levels are relative.")
    if mean["rms_delay_spread_ns"] * 1e-9 > WIDEST_SPREAD * record_s:
        warnings.append(
            f"The profile fills much of the {record_s * 1e9:.0f} ns record, so late echoes may have "
            "wrapped round; measure with a finer frequency step, or gate them out with --delays."
        )
    return warnings
