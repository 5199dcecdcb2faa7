"""The report's figures. Each function draws on the matplotlib axis that it is given."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from analysis.models.gamma.fit import GammaFit
from analysis.responses.delay_figures import Metrics
from analysis.responses.transform import advanced, envelope_power, impulse_response
from analysis.statistics.laws import LAWS
from analysis.statistics.spatial import Correlation
from analysis.sweeps import Complex, Real

# Okabe and Ito's colours, which stay apart under every common colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
EXCESS_DELAY = "Delay after first arrival (ns)"
SHOWN_RANGE_DB = 70.0


def decibels(power: ArrayLike) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))


def _label(ax: Axes, x: str, y: str, legend_columns: int = 4) -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.grid(alpha=0.25, linewidth=0.5)
    if ax.get_legend_handles_labels()[0]:  # above the plot, where it hides no data
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=legend_columns,
            frameon=False,
            borderpad=0,
            handlelength=1.3,
            fontsize="small",
            handletextpad=0.4,
            columnspacing=1,
        )


def _against_frequency(ax: Axes, frequency_hz: Real, values: Real, label: str, seams_hz: ArrayLike) -> None:
    ax.plot(frequency_hz / 1e9, values, color=BLUE, linewidth=0.7)
    seams = [seam for seam in np.ravel(seams_hz) if frequency_hz.min() < seam < frequency_hz.max()]
    for index, seam_hz in enumerate(seams):
        ax.axvline(seam_hz / 1e9, color=RED, linestyle="--", linewidth=1, label=None if index else "Sub-band seam")
    ax.margins(x=0)
    _label(ax, "Frequency (GHz)", label)


def plot_magnitude(ax: Axes, frequency_hz: Real, s21: Complex, seams_hz: ArrayLike = ()) -> None:
    _against_frequency(ax, frequency_hz, decibels(np.abs(s21) ** 2), "|S21| (dB)", seams_hz)


def plot_phase(ax: Axes, frequency_hz: Real, s21: Complex, seams_hz: ArrayLike = (), delay_s: float = 0.0) -> None:
    """Unwrapped, and less the phase of `delay_s`, which would swamp everything else."""
    phase = np.unwrap(np.angle(s21 * np.exp(2j * np.pi * frequency_hz * delay_s)))
    _against_frequency(ax, frequency_hz, np.degrees(phase), "Phase (degrees)", seams_hz)


def responses_db(
    frequency_hz: Real, s21: Complex, span_s: tuple[float, float], window: str = "hann"
) -> tuple[Real, Real]:
    """Delays in ns and squared envelopes (N, T) in dB over a span, which may start below zero."""
    s21 = np.atleast_2d(s21)
    power = envelope_power(frequency_hz, advanced(frequency_hz, s21, np.full(len(s21), span_s[0])), window)
    delay_s = span_s[0] + np.arange(power.shape[1]) / (power.shape[1] * np.mean(np.diff(frequency_hz)))
    shown = delay_s <= span_s[1]
    return delay_s[shown] * 1e9, decibels(power[:, shown])


def plot_windows(ax: Axes, frequency_hz: Real, s21: Complex, span_s: tuple[float, float], window: str = "hann") -> None:
    """The envelope with and without the window."""
    for name in dict.fromkeys(("none", window)):
        delay_ns, level_db = responses_db(frequency_hz, s21, span_s, name)
        label, colour = ("No window", ORANGE) if name == "none" else (f"{name.capitalize()} window", BLUE)
        ax.plot(delay_ns, level_db[0], color=colour, linewidth=0.7, label=label)
    ax.set(xlim=delay_ns[[0, -1]], ylim=(level_db.max() - SHOWN_RANGE_DB, level_db.max() + 5))
    _label(ax, "Delay (ns)", "Envelope (dB)")


def plot_impulse_response(
    ax: Axes, frequency_hz: Real, s21: Complex, span_s: tuple[float, float], window: str = "hann"
) -> None:
    """The real response h(t)."""
    delay_s, h = impulse_response(frequency_hz, advanced(frequency_hz, s21[None], np.array(span_s[:1]))[0], window)
    shown = delay_s <= span_s[1] - span_s[0]
    exponent = 3 * int(np.floor(np.log10(np.abs(h).max() + 1e-300) / 3))
    ax.plot((delay_s[shown] + span_s[0]) * 1e9, h[shown] / 10.0**exponent, color=BLUE, linewidth=0.6)
    ax.margins(x=0)
    _label(ax, "Delay (ns)", rf"h(t) ($\times 10^{{{exponent}}}$)" if exponent else "h(t)")


def plot_mean_profile(ax: Axes, figures: Metrics, fit: GammaFit | None = None) -> None:
    excess_ns = figures.delay_s * 1e9 - figures.mean_profile["first_arrival_ns"]
    level_db, floor_db = decibels(figures.profile), figures.mean_profile["noise_floor_db"]
    ax.plot(excess_ns, level_db, color=BLUE, linewidth=0.8, label="Mean")
    if fit:
        details, decay_ns = fit.model.details, fit.model.parameters["decay_ns"]
        ends_ns = np.array(details["decay_range_ns"])
        # The fit is to h(t)^2, whose mean is half the squared envelope's.
        line_db = details["mean_power_at_zero_db"] + decibels(2 * np.exp(-ends_ns / decay_ns))
        ax.plot(ends_ns, line_db, color=RED, linestyle="--", label=f"Fit, {decay_ns:.1f} ns")
    ax.axhline(floor_db, color="black", linestyle=":", label="Noise floor")
    bottom_db = max(floor_db, level_db.max() - 100) if np.isfinite(floor_db) else level_db.max() - 100
    last_ns = excess_ns[np.flatnonzero(level_db > max(bottom_db, figures.noise_limit_db)).max(initial=0)]
    stop_ns = min(max(1.25 * last_ns, 10.0), excess_ns[-1])
    ax.set(xlim=(max(-stop_ns / 20, excess_ns[0]), stop_ns), ylim=(bottom_db - 6, level_db.max() + 4))
    _label(ax, EXCESS_DELAY, "Power (dB)")


def plot_delay_against_position(ax: Axes, along: Real, delay_ns: Real, level_db: Real, label: str) -> None:
    """`level_db` is (N, T), for positions at the rising values `along`."""
    top_db = level_db.max()
    mesh = ax.pcolormesh(along, delay_ns, level_db.T, vmin=top_db - 40, vmax=top_db, shading="nearest", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="Envelope (dB)")
    ax.set(xlabel=label, ylabel="Delay (ns)")
    ax.locator_params(axis="x", integer=True)


def plot_map(ax: Axes, position_m: Real, values: Real, label: str) -> None:
    """A map of a grid, a curve along a line, or the values in order where places are unknown."""
    xs, ys = (np.unique(axis) * 100 for axis in position_m.T)
    if not np.isfinite(position_m).all() or len(xs) == len(ys) == 1:
        ax.plot(values, "o", color=BLUE, markersize=3)
        ax.locator_params(axis="x", integer=True)
        _label(ax, "Sweep", label)
    elif 1 in (len(xs), len(ys)):
        axis = int(len(xs) == 1)
        order = np.argsort(position_m[:, axis])
        ax.plot(position_m[order, axis] * 100, values[order], ".-", color=BLUE, linewidth=0.7)
        _label(ax, f"{'xy'[axis]} (cm)", label)
    else:
        x_cm, y_cm = position_m.T * 100
        if len(xs) * len(ys) <= 4 * len(values):
            cells = np.full((len(ys), len(xs)), np.nan)
            cells[np.searchsorted(ys, y_cm), np.searchsorted(xs, x_cm)] = values
            drawn = ax.pcolormesh(xs, ys, cells, shading="nearest", rasterized=True)
        else:
            drawn = ax.scatter(x_cm, y_cm, c=values, s=24, marker="s")  # type: ignore[assignment]
        wide = np.ptp(xs) > 1.5 * np.ptp(ys)
        ax.figure.colorbar(drawn, ax=ax, label=label, location="bottom" if wide else "right", aspect=30 if wide else 20)
        ax.set(xlabel="x (cm)", ylabel="y (cm)", aspect="equal" if 1 / 8 < np.ptp(xs) / np.ptp(ys) < 8 else "auto")


def typical_delay(fit: GammaFit) -> int:
    used = np.flatnonzero(fit.tail.used)
    return int(used[len(used) // 3])


def plot_histogram(ax: Axes, fit: GammaFit, sample: int | None = None) -> None:
    """The powers at one delay, with the four fitted laws."""
    sample = typical_delay(fit) if sample is None else sample
    power = fit.aligned.power[:, sample]
    mean = power.mean()
    edges = np.linspace(0, power.max() / mean * 1.05, int(np.clip(np.sqrt(len(power)) + 2, 6, 32)) + 1)
    ax.hist(power / mean, edges.tolist(), density=True, color="#CCCCCC", edgecolor="white", linewidth=0.4)
    x = np.linspace(1e-6, edges[-1], 300)
    for (name, law), colour, style in zip(
        LAWS.items(), (GREEN, ORANGE, RED, BLUE), (":", "--", "-.", "-"), strict=True
    ):
        cdf = law.cdf(x * mean, *(values[sample] for values in fit.distributions[name].values()))
        ax.plot(x, np.gradient(cdf, x), style, color=colour, label=name.capitalize())
    ax.margins(x=0)
    _label(ax, f"Power at {fit.aligned.delay_s[sample] * 1e9:.1f} ns, over its mean", "Probability density")


def _with_line(ax: Axes, fit: GammaFit, values: Real, names: Sequence[str], label: str) -> None:
    delay_ns = fit.aligned.delay_s * 1e9
    ax.plot(delay_ns, values, color="#BBBBBB", linewidth=0.7, label=None if fit.tail.used.all() else "Left out")
    ax.plot(delay_ns, np.where(fit.tail.used, values, np.nan), color=BLUE, linewidth=0.7, label="Fitted")
    ends_ns = delay_ns[fit.tail.inside][[0, -1]]
    intercept, slope = (fit.model.parameters[name] for name in names)
    ax.plot(ends_ns, intercept + slope * ends_ns, color=RED, linestyle="--", label="Line")
    ax.margins(x=0)
    _label(ax, EXCESS_DELAY, label)


def plot_shape(ax: Axes, fit: GammaFit) -> None:
    """a(t) and its line."""
    shape = fit.distributions["gamma"]["a"]
    _with_line(ax, fit, shape, ("a0", "a_slope_per_ns"), "Shape a")
    ax.set_ylim(0, 1.3 * shape[fit.tail.used].max())  # a steady direct path is far off the scale


def plot_scale(ax: Axes, fit: GammaFit) -> None:
    """20 log10 b(t) and its line."""
    level_db = 2 * decibels(fit.distributions["gamma"]["b"])
    _with_line(ax, fit, level_db, ("b0_db", "b_slope_db_per_ns"), r"Scale, $20\,\log_{10} b$ (dB)")


def plot_measured_and_generated(ax: Axes, delay_ns: Real, measured_db: Real, generated_db: Real) -> None:
    """Two envelopes in dB, smoothed a little so that each can be seen through the other."""
    width = max(len(delay_ns) // 150, 1)
    for level_db, colour, label in ((generated_db, ORANGE, "Generated"), (measured_db, BLUE, "Measured")):
        smoothed = ndimage.correlate1d(10 ** (level_db / 10), np.full(width, 1 / width))
        ax.plot(delay_ns, decibels(smoothed), color=colour, linewidth=0.9, label=label)
    ax.margins(x=0)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], measured_db.max() - SHOWN_RANGE_DB))
    _label(ax, EXCESS_DELAY, "Envelope (dB)")


def plot_correlation(ax: Axes, correlation: Correlation) -> None:
    ax.plot(np.append(0, correlation.distance_m * 100), np.append(1, correlation.power), ".-", color=BLUE)
    ax.set_xlim(left=0)
    _label(ax, "Distance (cm)", "Correlation of power")


def plot_drift(ax: Axes, time_s: Real, values: Real, label: str, at_least: float) -> None:
    """The axis spans `at_least` either way, so that noise does not look like drift."""
    hours = time_s[-1] > 7200
    ax.plot(time_s / (3600 if hours else 60), values, "o-", color=BLUE, markersize=4)
    ax.set_ylim(min(-at_least, 1.1 * values.min()), max(at_least, 1.1 * values.max()))
    _label(ax, f"Time ({'h' if hours else 'min'})", label)
