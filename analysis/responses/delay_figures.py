"""Delay and power figures, for each position and for the mean profile (after ITU-R P.1407)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from analysis.errors import AnalysisError
from analysis.responses.arrivals import DEFAULT_THRESHOLD_DB, Arrivals, arrival_warnings
from analysis.responses.noise import noise_margin
from analysis.responses.record import Record, survey
from analysis.responses.transform import advanced, envelope_power, envelope_samples
from analysis.statistics.spatial import Correlation, spatial_correlation
from analysis.sweeps import Real, Sweeps

WINDOW_PERCENTS = (50, 75, 90)
INTERVAL_LEVELS_DB = (9, 12, 15)
TRUSTED_RANGE_DB = 18.0  # ITU: a cut-off 3 dB over the noise, and the peak 15 dB over that
LEAD_SHARE = 1 / 16
CORRELATION_SPAN_S = 50e-9
KEPT_DELAYS = 800

Figures = dict[str, float]


@dataclass(frozen=True, eq=False)
class Metrics:
    """`positions` maps each figure's name to its values (N,). `profile` is the aligned mean power."""

    mean_profile: Figures
    positions: dict[str, Real]
    delay_s: Real
    profile: Real
    correlation: Correlation
    excess_delay_s: Real
    aligned_power: Real
    settings: dict[str, Any]
    warnings: tuple[str, ...]

    @property
    def noise_limit_db(self) -> float:
        """The level above which the mean profile is surely not noise."""
        margin_db = 10 * math.log10(noise_margin(len(self.profile), len(self.aligned_power)))
        return float(np.nan_to_num(self.mean_profile["noise_floor_db"], nan=-np.inf)) + margin_db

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
        }


def profile_metrics(delay_s: Real, power: Real, first_arrival_s: float, level: float = 0.0) -> Figures:
    """Delay figures of one evenly sampled profile, without its samples at or under `level`."""
    loud = np.flatnonzero(power > level)
    if not len(loud):
        raise AnalysisError("the profile nowhere rises above its floor: it is noise, or its echoes fill the record")
    step_ns = float(delay_s[1] - delay_s[0]) * 1e9
    span = slice(loud[0], loud[-1] + 1)
    kept = np.where(power[span] > level, power[span], 0.0)
    share, delay_ns = kept / kept.sum(), delay_s[span] * 1e9
    mean_ns = float(share @ delay_ns)
    figures = {
        "first_arrival_ns": first_arrival_s * 1e9,
        "mean_excess_delay_ns": mean_ns - first_arrival_s * 1e9,
        "rms_delay_spread_ns": math.sqrt(share @ (delay_ns - mean_ns) ** 2),
    }
    padded = fft.next_fast_len(16 * len(share), real=True)
    coherence = np.abs(fft.rfft(share.astype(np.float32), padded))
    for name, limit in (("coherence_bandwidth_hz", 0.5), ("coherence_bandwidth_90_hz", 0.9)):
        at = int(np.argmax(coherence < limit))
        crossing = at - (limit - coherence[at]) / (coherence[at - 1] - coherence[at]) if at else math.nan
        figures[name] = float(crossing) / (padded * step_ns * 1e-9)
    cumulative, edges_ns = np.append(0.0, np.cumsum(share)), np.arange(len(share) + 1) * step_ns
    for percent in WINDOW_PERCENTS:
        early, late = np.interp([0.5 - percent / 200, 0.5 + percent / 200], cumulative, edges_ns)
        figures[f"delay_window_{percent}_ns"] = late - early
    strongest = kept.max()
    for depth_db in INTERVAL_LEVELS_DB:
        inside = np.flatnonzero(kept >= strongest * 10 ** (-depth_db / 10))
        figures[f"delay_interval_{depth_db}db_ns"] = (inside[-1] - inside[0] + 1) * step_ns
    padded_power = np.concatenate(([0.0], kept, [0.0]))
    peaks = kept[(kept >= padded_power[:-2]) & (kept > padded_power[2:])]
    return figures | {"paths": len(peaks), "paths_10db": int((peaks >= strongest / 10).sum())}


def metrics(sweeps: Sweeps, threshold_db: float = DEFAULT_THRESHOLD_DB, window: str = "hann") -> Metrics:
    """Figures from the squared envelope, without what is `threshold_db` under its peak or near the noise."""
    frequency_hz, points = sweeps.frequency_hz, len(sweeps.frequency_hz)
    samples = envelope_samples(points)
    step_s = 1 / (samples * sweeps.step_hz)
    lead = round(LEAD_SHARE * samples)
    span = min(math.ceil(CORRELATION_SPAN_S / step_s), samples // 2)
    kept = lead + np.arange(0, span, math.ceil(span / KEPT_DELAYS))
    rows: list[Figures] = []
    aligned = np.full((len(sweeps), len(kept)), np.nan)
    profile, spectrum = np.zeros(samples), np.zeros(points)
    record, before_first = survey(sweeps, window, threshold_db), np.empty(len(sweeps))
    for chunk, s21, power, arrivals in record.chunks():
        before_first[chunk] = arrivals.first - arrivals.start
        spectra = np.abs(s21) ** 2
        rows += [_figures(power, arrivals, row, step_s, frequency_hz, spectra[row]) for row in range(len(s21))]
        found = np.flatnonzero(np.isfinite(arrivals.first))
        if len(found):
            shifted = advanced(frequency_hz, s21[found], (arrivals.first[found] - lead) * step_s)
            power = envelope_power(frequency_hz, shifted, window)
            aligned[chunk.start + found] = power[:, kept]
            profile += power.sum(axis=0)
            spectrum += spectra[found].sum(axis=0)
    names = max(rows, key=len)
    positions = {"x_m": sweeps.coordinates_m[:, 0], "y_m": sweeps.coordinates_m[:, 1]}
    positions |= {name: np.array([row.get(name, np.nan) for row in rows], float) for name in names}
    first_s = positions.get("first_arrival_ns", np.full(len(rows), np.nan)) * 1e-9
    warnings = [*sweeps.warnings, *arrival_warnings(first_s, sweeps), *record.warnings]
    usable = np.isfinite(first_s)
    profile /= usable.sum()
    mean_first_s = float(first_s[usable].mean())
    delay_s = mean_first_s + (np.arange(samples) - lead) * step_s
    mean = _of_mean_profile(record, profile, lead, before_first[usable])
    mean_profile = _figures(profile[None], mean, 0, step_s, frequency_hz, spectrum / usable.sum())
    mean_profile["first_arrival_ns"] = mean_first_s * 1e9
    warnings += _warnings(positions, mean_profile, threshold_db, samples * step_s)
    tail = (kept - lead) * step_s >= min(1e-9, span * step_s / 2)
    return Metrics(
        mean_profile,
        positions,
        delay_s,
        profile,
        spatial_correlation(aligned[usable][:, tail], sweeps.coordinates_m[usable], 2 * mean.noise[0]),
        (kept - lead) * step_s,
        aligned[usable],
        {"threshold_db": threshold_db, "window": window, "band_hz": list(sweeps.band_hz)},
        tuple(warnings),
    )


def _figures(power: Real, arrivals: Arrivals, row: int, step_s: float, frequency_hz: Real, spectrum: Real) -> Figures:
    levels = _levels(arrivals, row, frequency_hz, spectrum)
    if np.isnan(arrivals.first[row]):
        return levels
    start = arrivals.start[row]
    delay_s = (start + np.arange(power.shape[1])) * step_s
    first_s = arrivals.first[row] * step_s
    return profile_metrics(delay_s, np.roll(power[row], -start), first_s, arrivals.level[row]) | levels


def _levels(arrivals: Arrivals, row: int, frequency_hz: Real, spectrum: Real) -> Figures:
    def decibels(power: float) -> float:
        return 10 * math.log10(power) if power > 0 else math.nan

    usable = (frequency_hz > 0) & (spectrum > 0)
    exponent = math.nan
    if usable.sum() > 1:
        log_frequency = np.log(frequency_hz[usable])
        log_frequency -= log_frequency.mean()
        exponent = -0.5 * float(log_frequency @ np.log(spectrum[usable]) / (log_frequency @ log_frequency))
    return {
        "path_gain_db": decibels(spectrum.mean()),
        "frequency_decay_exponent": exponent,
        "noise_floor_db": decibels(arrivals.noise[row]),
        "dynamic_range_db": decibels(arrivals.peak[row]) - decibels(arrivals.noise[row]),
        "threshold_db": decibels(arrivals.peak[row]) - decibels(arrivals.level[row]),
    }


def _of_mean_profile(record: Record, profile: Real, first: int, before_first: Real) -> Arrivals:
    """The aligned mean starts at the sample `first`, and is cut open where a typical sweep is."""
    start, peak = first - round(float(np.median(before_first))), float(profile.max())
    level = record.mean_level(peak, len(before_first))
    return Arrivals(*(np.array([value]) for value in (float(first), start, level, peak, record.mean_noise)))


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
    if mean["rms_delay_spread_ns"] * 1e-9 > record_s / 8:
        warnings.append(
            f"The profile fills much of the {record_s * 1e9:.0f} ns record, so late echoes may have "
            "wrapped round; measure with a finer frequency step, or gate them out with --delays."
        )
    return warnings
