"""Figures of single sweeps and of the rig."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from scipy import ndimage

from analysis.core.rows import Complex, Real
from analysis.drawing.axes import BLUE, EXCESS_DELAY, ORANGE, RED, SHOWN_RANGE_DB, decibels, label_axes
from analysis.pdp.transform import advanced, envelope_power, impulse_response

LEAST_SPAN = 0.5  # dB or degrees: a flat trace should look flat, and its ticks stay short
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def _against_frequency(ax: Axes, frequency_hz: Real, values: Real, label: str, seams_hz: ArrayLike) -> None:
    ax.plot(frequency_hz / 1e9, values, color=BLUE, linewidth=0.7)
    seams = [seam for seam in np.ravel(seams_hz) if frequency_hz.min() < seam < frequency_hz.max()]
    for index, seam_hz in enumerate(seams):
        ax.axvline(seam_hz / 1e9, color=RED, linestyle="--", linewidth=1, label=None if index else "Sub-band seam")
    ax.margins(x=0)
    low, high = ax.get_ylim()
    if high - low < LEAST_SPAN:
        ax.set_ylim((low + high - LEAST_SPAN) / 2, (low + high + LEAST_SPAN) / 2)
    label_axes(ax, "Frequency (GHz)", label)


def plot_magnitude(ax: Axes, frequency_hz: Real, s21: Complex, seams_hz: ArrayLike = ()) -> None:
    """The magnitude of one sweep (F,) in dB, with a dashed line at each of the sub-bands' `seams_hz`."""
    _against_frequency(ax, frequency_hz, decibels(np.abs(s21) ** 2), "|S21| (dB)", seams_hz)


def plot_phase(ax: Axes, frequency_hz: Real, s21: Complex, seams_hz: ArrayLike = (), delay_s: float = 0.0) -> None:
    """The unwrapped phase of one sweep (F,), less that of `delay_s`, which would swamp everything else."""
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
    """One sweep's envelope between the two delays `span_s`, with and without the window."""
    for name in dict.fromkeys(("none", window)):
        delay_ns, level_db = responses_db(frequency_hz, s21, span_s, name)
        label, colour = ("No window", ORANGE) if name == "none" else (f"{name.capitalize()} window", BLUE)
        ax.plot(delay_ns, level_db[0], color=colour, linewidth=0.7, label=label)
    ax.set(xlim=delay_ns[[0, -1]], ylim=(level_db.max() - SHOWN_RANGE_DB, level_db.max() + 5))
    label_axes(ax, "Delay (ns)", "Envelope (dB)")


def plot_impulse_response(
    ax: Axes, frequency_hz: Real, s21: Complex, span_s: tuple[float, float], window: str = "hann"
) -> None:
    """One sweep's real response h(t) between the two delays `span_s`."""
    delay_s, h = impulse_response(frequency_hz, advanced(frequency_hz, s21[None], np.array(span_s[:1]))[0], window)
    shown = delay_s <= span_s[1] - span_s[0]
    exponent = 3 * int(np.floor(np.log10(np.abs(h).max() + 1e-300) / 3))
    ax.plot((delay_s[shown] + span_s[0]) * 1e9, h[shown] / 10.0**exponent, color=BLUE, linewidth=0.6)
    ax.margins(x=0)
    label_axes(ax, "Delay (ns)", f"h(t) / 10{str(exponent).translate(_RAISED)}" if exponent else "h(t)")


def plot_measured_and_generated(ax: Axes, delay_ns: Real, measured_db: Real, generated_db: Real) -> None:
    """Two envelopes in dB, smoothed a little so that each can be seen through the other."""
    width = max(len(delay_ns) // 150, 1)
    for level_db, colour, label in ((generated_db, ORANGE, "Generated"), (measured_db, BLUE, "Measured")):
        smoothed = ndimage.correlate1d(10 ** (level_db / 10), np.full(width, 1 / width))
        ax.plot(delay_ns, decibels(smoothed), color=colour, linewidth=0.9, label=label)
    ax.margins(x=0)
    ax.set_ylim(bottom=max(ax.get_ylim()[0], measured_db.max() - SHOWN_RANGE_DB))
    label_axes(ax, EXCESS_DELAY, "Envelope (dB)")


def plot_drift(ax: Axes, time_s: Real, values: Real, label: str, at_least: float) -> None:
    """`values` (K,) against `time_s` (K,). The axis spans `at_least` either way, so noise does not look like drift."""
    hours = time_s[-1] > 7200
    ax.plot(time_s / (3600 if hours else 60), values, "o-", color=BLUE, markersize=4)
    ax.set_ylim(min(-at_least, 1.1 * values.min()), max(at_least, 1.1 * values.max()))
    label_axes(ax, f"Time ({'h' if hours else 'min'})", label)
