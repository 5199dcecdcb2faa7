"""What a paper takes from a report: the values to quote, all metrics, and the paragraph on the methods."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from analysis.channel.metric_table import label_text
from analysis.channel.metrics import Metrics
from analysis.core.coordinates import known
from analysis.core.rows import Real
from analysis.core.sweeps import OTHER_ELEMENT, Sweeps
from analysis.core.table import Table
from analysis.core.vocabulary import ELEMENTS
from analysis.diagnostics import carried, keys, marks
from analysis.report.findings import Background, Findings
from analysis.report.sections.coordinates import resolutions
from analysis.report.tables import Listing, estimate, number, table_of_values
from analysis.report.words import capitalised, counted, frequency_text, length_text, listed, unit_of, words

QUOTED = (
    "path_gain_db",
    "rms_delay_spread_ns",
    "decay_ns",
    "k_factor_db",
    "coherence_bandwidth_hz",
    "first_arrival_ns",
)
DEFINED = {"decay_ns": words("tail_decay_ns"), "k_factor_db": words("moment_k_factor_db")}  # those of `metrics`
DEFINED |= {"paths": "peaks above the threshold", "paths_10db": "peaks within 10 dB"}  # not the list of paths
BY_PATHS = "strongest_path_k_factor_db"
SAME_STEP = 0.01  # of the step: a grid's places are set far more closely
SAME_PLACE_DECIMALS = 6  # a micrometre


def quoted(found: Findings) -> Listing:
    """What a series or a matrix adds comes first, as that is what it was measured for."""
    figures, values, warnings = found.figures, dict[str, float | None](), _of_whole(found.figures)
    labels, of = dict(DEFINED), "the mean profile" if len(figures.positions["x_m"]) > 1 else "the one sweep"
    if series := figures.time:
        values |= {"blockages": len(series.blockages)}
        values |= {"depth_db": max((each.depth_db for each in series.blockages), default=math.nan)}
        values |= {key: series.values()[key] for key in ("doppler_spread_hz", "coherence_time_s")}
        labels["depth_db"] = "deepest blockage"
        warnings += carried(series.warnings, {"depth_db": ["blockages"]})
    if mimo := figures.mimo:
        values |= {key: mimo.values()[key] for key in ("capacity_bit_s_hz", "cross_polar_ratio_db")}
        labels["capacity_bit_s_hz"] = f"capacity at {mimo.snr_db:g} dB SNR"
    of_profile = {key: figures.mean_profile.get(key, math.nan) for key in QUOTED}
    if scan := figures.scan:
        own = ("omni_path_gain_db", "best_beam_gain_db", "azimuth_spread_deg", "other_azimuth_spread_deg")
        values |= {key: getattr(scan, key) for key in own}
        of = "the omnidirectional profile"
        del of_profile["path_gain_db"]
    if found.paths and math.isnan(of_profile["k_factor_db"]):  # as of a scan
        of_profile[BY_PATHS] = found.paths.k_factor_db or math.nan
        warnings += carried(found.paths.warnings, {BY_PATHS: [BY_PATHS, "k_factor_db"]})
    finest = resolutions(series) if series else {}
    table = table_of_values("To quote", values | of_profile, warnings, figures.intervals, labels, finest)
    caption = f"The delay metrics are of {of}, down to {figures.settings['threshold_db']:g} dB under its peak."
    caption += " The 95 % intervals allow for the fading, not for the calibration." * bool(figures.intervals)
    if math.isnan(of_profile["k_factor_db"]) and not scan:
        caption += " The power over frequency shows no steady part, and so gives no K."
    return Listing("", "quoted", table, caption)


def _of_whole(figures: Metrics) -> list[str]:
    """What concerns one group alone does not mark the values of all sweeps."""
    of_groups = {found for own in figures.group_warnings.values() for found in own}
    return [found for found in figures.warnings if found not in of_groups]


def all_metrics(figures: Metrics) -> Listing:
    """A column for all sweeps, and one for each region and group."""
    marked, header = marks(_of_whole(figures)), ["Metric", "Unit", "All"]
    columns = [(figures.mean_profile, figures.intervals, marked)]
    for label, part in (*figures.regions.items(), *figures.groups.items()):
        header.append(label_text(label))
        columns.append((part, {}, marked | marks(figures.group_warnings.get(label, ()))))
    rows = [
        (
            capitalised(DEFINED.get(key) or words(key)),
            unit_of(key)[0],
            *(estimate(key, part.get(key), ends.get(key), own.get(key, "")) for part, ends, own in columns),
        )
        for key in figures.mean_profile
        if key not in keys.LABELS and any(math.isfinite(part.get(key, math.nan)) for part, *_ in columns)
    ]
    if len(columns) > 1:
        counts = [len(figures.positions["x_m"]), *(part["positions"] for part, *_ in columns[1:])]
        rows.insert(0, ("Sweeps", "", *(number(count, ".0f") for count in counts)))
    caption = "The manual's page on metrics defines each, and says which decay and which K to quote."
    return Listing("Metrics", "metrics", Table("All metrics", rows, header, left=2), caption)


def summary(sweeps: Sweeps) -> str:
    """What was measured, in one line."""
    return f"{capitalised(arrangement(sweeps))}; {_band(sweeps)}."


def methods(found: Findings) -> str:
    """What a reviewer asks for."""
    figures, sweeps, about = found.figures, found.sweeps, found.background
    cell_ns, range_ns = 1e9 / np.ptp(sweeps.frequency_hz), 1e9 / sweeps.step_hz
    range_db = figures.mean_profile["dynamic_range_db"]
    sentences = [
        measurement(sweeps, about),
        f"The delay resolution is {cell_ns:.3g} ns, and the delay range {range_ns:.4g} ns.",
        profile_settings(figures.settings, len(sweeps) > 1 and not figures.scan),
        f"The {'mean ' * (len(sweeps) > 1)}profile's dynamic range is {range_db:.0f} dB." * math.isfinite(range_db),
        software(about.software, [sweeps.source]),
    ]
    return " ".join(filter(None, sentences))


def measurement(sweeps: Sweeps, about: Background) -> str:
    """The instruments, the band, the grid, the calibration and any processing."""
    taken = f"They cover {_band(sweeps)}, at {arrangement(sweeps)}."
    done = [
        text
        for step in (sweeps.source.get("processing", {}), *sweeps.source.get("further_processing", ()))
        for text in _steps(step)
    ]
    if excluded := sweeps.source.get("excluded"):
        done.append(f"{counted(len(excluded), 'position')} left out")
    if sweeps.delays_s:
        done.append("a delay gate from {:g} to {:g} ns".format(*(end * 1e9 for end in sweeps.delays_s)))
    sentences = (about.instruments, taken, about.calibration, f"Processing: {'; '.join(done)}." * bool(done))
    return " ".join(filter(None, sentences))


def profile_settings(settings: Mapping[str, Any], are_averaged: bool = True) -> str:
    window = "no window" if settings["window"] == "none" else f"a {capitalised(settings['window'])} window"
    aligned = ", and aligned on their first arrivals before averaging" * are_averaged
    return (
        f"Power delay profiles were computed with {window}{aligned}. "
        f"The delay metrics take what lies within {settings['threshold_db']:g} dB of the peak and above the noise."
    )


def software(version: str, sources: list[Mapping[str, Any]]) -> str:
    digests = [source["sweeps_digest"] for source in sources if "sweeps_digest" in source]
    of = f"; the recorded sweeps have the digest{'s' * (len(digests) > 1)} {listed(digests)}" * bool(digests)
    return f"The analysis was made with {version}{of}."


def _band(sweeps: Sweeps) -> str:
    (start, stop), points = map(frequency_text, sweeps.band_hz), len(sweeps.frequency_hz)
    start = start.removesuffix(stop[stop.index(" ") :])
    return f"{start} to {stop} in {points} points, {frequency_text(float(f'{sweeps.step_hz:.4g}'))} apart"


def _steps(processing: Mapping[str, Any]) -> Iterator[str]:
    """Each choice of `acquire.Processing` that the band and the gate do not show."""
    told = {
        "select": f"only the sweeps with {', '.join(processing.get('select') or ())}",
        "conjugate": "the phase's sign reversed",
        "correct_drift": "drift corrected from the checks",
        "resample": "interpolated to an even frequency axis",
        "background": f"the background subtracted ({processing.get('background')})",
        "align_background": "each sweep's gain and delay first fitted to that background",
        "antennas": f"the antennas' response removed ({processing.get('antennas')})",
        "antenna_gain": "the antennas' gain removed",
    }
    return (text for name, text in told.items() if processing.get(name))


def arrangement(sweeps: Sweeps) -> str:
    """The places at each end, the other coordinates, and the repeats, in words."""
    if "site" in sweeps.varying:
        sites = [rows for _, rows in sweeps.groups("site")]
        which = "each" if len(set(map(len, sites))) == 1 else "the largest"
        return f"{len(sites)} sites, {which} with {arrangement(sweeps[max(sites, key=len)])}"
    parts = []
    for place_m, whose in ((sweeps.place_m, ""), (sweeps.other_place_m, " of the second antenna")):
        if text := _places(place_m, whose):
            parts.append(text)
    for name in sweeps.varying:
        values = np.unique(sweeps.coords[name][known(sweeps.coords[name])])
        if name.endswith("_deg") and values.dtype.kind in "fiu":
            step = f" in steps of {step_deg:g}°" if (step_deg := _even_step(values)) else ""
            parts.append(f"{len(values)} {words(name)}s from {values[0]:zg}° to {values[-1]:zg}°{step}")
        elif name.removeprefix("other_") in ELEMENTS:
            has_second = not set(OTHER_ELEMENT).isdisjoint(sweeps.varying)
            end = f" at the {'second' if name.startswith('other_') else 'first'} end" * has_second
            parts.append(counted(len(values), words(name.removeprefix("other_"))) + end)
    links = len(sweeps.repeats) or len(sweeps)
    text = ("; ".join if len(parts) > 2 else listed)(parts) or counted(links, "position") + " without coordinates" * (
        links > 1 and np.isnan(sweeps.place_m).all().item()
    )
    if sweeps.repeats:
        return f"{text}, swept {max(map(len, sweeps.repeats))} times in {np.ptp(sweeps.time_s):.4g} s"
    return text


def _places(place_m: Real, whose: str) -> str:
    """Such as "48 positions on a grid of 12 by 4 (x, y), 1 cm apart". Nothing for an antenna that stands still."""
    places_m = np.unique(np.nan_to_num(place_m).round(SAME_PLACE_DECIMALS), axis=0)
    axes = {
        name: values for name, column in zip("xyz", places_m.T, strict=True) if len(values := np.unique(column)) > 1
    }
    if not axes:
        return ""
    text, cells = f"{len(places_m)} positions{whose}", math.prod(map(len, axes.values()))
    steps_m = [_even_step(values) for values in axes.values()]
    if not all(steps_m) or cells > 2 * len(places_m):
        return f"{text} over {' by '.join(length_text(float(np.ptp(values))) for values in axes.values())}"
    shape = f"a grid of {' by '.join(str(len(values)) for values in axes.values())}" if len(axes) > 1 else "a line"
    apart = " and ".join(dict.fromkeys(map(length_text, steps_m)))
    return f"{text} on {shape} in {listed(list(axes))}, {apart} apart"


def _even_step(values: Real) -> float:
    """0 if they have none."""
    steps = np.diff(values)
    return float(steps.mean()) if len(steps) and np.ptp(steps) <= SAME_STEP * steps.mean() else 0.0
