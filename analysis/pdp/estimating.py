"""Estimating the power delay profile (PDP): the steps, in their order."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from analysis.core.errors import AnalysisError
from analysis.core.rows import ComputedRows, Index, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue.sweeps import SPIKE
from analysis.pdp.aliased_tail import Sawtooth, tail_is_aliased
from analysis.pdp.arrivals import DEFAULT_THRESHOLD_DB, Arrivals
from analysis.pdp.checks import consistency, reach, screening
from analysis.pdp.estimate import PdpEstimate, PdpFrame
from analysis.pdp.gating import outside_s, without_delays
from analysis.pdp.noise import looks_of, noise_floor, noise_only_window
from analysis.pdp.origin import common_start, leakage, starting_gaps, whole_ranges
from analysis.pdp.transform import DelayAxis, envelope_power

SAMPLED_SWEEPS = 128  # spread over the recording; more do not change a median
MOST_SAMPLES = 1 << 22  # bounds the memory for very long sweeps


def estimate_pdp(
    sweeps: Sweeps, window: str = "hann", threshold_db: float = DEFAULT_THRESHOLD_DB, *, directional: bool = False
) -> PdpEstimate:
    """The noise floor, time origin, first arrivals, alignment and diagnostics of these sweeps.

    `directional` is as in `PdpFrame`; `analysis.channel.estimate.pdp_of` decides it. Sweeps that hold only noise are no
    error here; see `PdpEstimate.require_paths`. The estimate of a recording's sweeps is kept with them.
    """
    if not 0 < threshold_db <= 200:
        raise AnalysisError(f"the threshold must be between 0 and 200 dB under the peak, not {threshold_db:g}")
    known: dict[Any, PdpEstimate] = (
        sweeps.readings if isinstance(sweeps.s21, ComputedRows) else {}
    )  # an array may change
    if (key := (window, threshold_db, directional)) not in known:
        cleaned, frame = _framed(sweeps, window, threshold_db, directional)
        screen = screening.Screen(len(sweeps), frame)
        pdp = _each_sweep(cleaned, frame, screen)
        known[key] = replace(pdp, repeated=screen.repeated(pdp), checks=partial(_checked, screen))
    return known[key]


def _checked(screen: screening.Screen, pdp: PdpEstimate) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """The three kinds of check, and apart from them those of the alignment."""
    sweeps, frame, found = pdp.sweeps, pdp.frame, screen.diagnostics(pdp)
    spiked = sum(len(each.rows) for each in found if each.code == SPIKE.code)
    found += [*reach.diagnostics(pdp, is_floor_explained=2 * spiked > len(sweeps)), *consistency.diagnostics(pdp)]
    if sweeps.delays_s:
        whole = replace(
            sweeps, s21=sweeps.s21 if sweeps.ungated is None else sweeps.ungated, delays_s=None, ungated=None
        )
        ungated = _each_sweep(*_framed(whole, frame.window, frame.threshold_db, frame.directional))
        found += consistency.of_gate(pdp, ungated)
    return found, list(consistency.of_alignment(pdp))


def part_of(pdp: PdpEstimate, rows: ArrayLike) -> PdpEstimate:
    """Some of the sweeps, as `Sweeps.take` chooses them, on the time origin of all. They are not checked again."""
    return _each_sweep(pdp.sweeps.take(rows), pdp.frame)


def _framed(sweeps: Sweeps, window: str, threshold_db: float, directional: bool) -> tuple[Sweeps, PdpFrame]:
    """Look at a sample of the sweeps together. Gives the sweeps less any leakage, and what was decided."""
    if not len(sweeps):
        raise AnalysisError("there are no sweeps to analyse yet")
    axis = DelayAxis(len(sweeps.frequency_hz), 1 / sweeps.step_hz, sum(sweeps.band_hz) / 2)
    count = min(len(sweeps), SAMPLED_SWEEPS, max(MOST_SAMPLES // axis.samples, 1))
    numbers = np.linspace(0, len(sweeps) - 1, count).round().astype(np.intp)
    s21 = sweeps.checked(rows_at(sweeps.s21 if sweeps.ungated is None else sweeps.ungated, numbers), numbers)
    s21 = s21[s21.any(axis=1)] if s21.any() else s21
    power = envelope_power(sweeps.frequency_hz, s21, window)

    # In the typical profile each sweep counts alike, however strong, and a few odd ones do not count at all.
    typical = np.median(power / np.maximum(power.mean(axis=1, keepdims=True), 1e-300), axis=0)
    looks = looks_of(typical, axis.cell, len(power))
    lowest = noise_floor(typical[None], axis.points, looks)[0]
    tail_aliased = tail_is_aliased(typical, lowest, axis.points, looks)
    noise_window = noise_only_window(typical, axis.points, looks)
    measured = np.asarray(s21.any(axis=0) | ~s21.any())
    frame = PdpFrame(axis, window, threshold_db, sweeps.delays_s, directional, noise_window, tail_aliased, measured)
    tail_rises = not tail_aliased and screening.tail_rises(typical, lowest, axis, looks)
    if tail_aliased and not (sweeps.delays_s or directional):
        frame = replace(frame, sawtooth=Sawtooth.of(typical, lowest, looks, 10 ** (-threshold_db / 10)))
    if directional:  # many pointings hold only noise or one echo, so their sum decides
        typical = power.mean(axis=0)
        power = typical[None]
    floor = noise_floor(power, axis.points, noise_window=noise_window)
    found = screening.of_sample(sweeps.frequency_hz, s21, power, floor, frame, tail_rises)
    if sweeps.delays_s:
        return sweeps, replace(
            frame, start=round(sweeps.delays_s[0] / axis.step_s) - axis.pulse, diagnostics=tuple(found)
        )

    thresholded = np.where(power > frame.onset_level(power, floor)[:, None], power, 0.0)
    thresholded = thresholded[thresholded.any(axis=1)]
    if not len(thresholded):
        return sweeps, replace(frame, start=-axis.pulse, diagnostics=tuple(found))
    thresholded /= thresholded.sum(axis=1, keepdims=True)
    for leak in leakage(thresholded.sum(axis=0), typical, axis):
        span_s = (leak.start - axis.cell) * axis.step_s, (leak.stop + axis.cell) * axis.step_s
        sweeps = without_delays(sweeps, span_s)
        kept, mean = outside_s(span_s, axis.range_s, axis.samples) > 0, power.mean(axis=0)
        thresholded *= kept
        found.append(screening.about_leakage(leak, mean, mean * kept, frame))
    own, least_excess = zip(*(starting_gaps(profile, axis) for profile in thresholded if profile.any()), strict=True)
    start = common_start(own, axis)
    return sweeps, replace(frame, start=start, diagnostics=(*found, *consistency.of_origin(least_excess, start, axis)))


def _each_sweep(sweeps: Sweeps, frame: PdpFrame, screen: screening.Screen | None = None) -> PdpEstimate:
    """One pass over all the sweeps."""
    axis, frequency_hz, parts = frame.axis, sweeps.frequency_hz, []
    floor, total_gains, fractions = np.empty((3, len(sweeps)))
    power_sum, spectrum_sum = np.zeros(axis.samples), np.zeros(axis.points)
    for rows, s21 in sweeps.chunks():
        power, spectra = envelope_power(frequency_hz, s21, frame.window), s21.real**2 + s21.imag**2
        measured = s21, spectra, power
        if sweeps.ungated is not None:  # a gate's zeros are not the receiver's
            ungated = np.asarray(sweeps.ungated[rows], complex)
            measured = ungated, np.abs(ungated) ** 2, envelope_power(frequency_hz, ungated, frame.window)
        if screen:
            screen.add(rows, *measured)
        floor[rows] = noise_floor(measured[2], axis.points, noise_window=frame.noise_window)
        total_gains[rows] = spectra.sum(axis=1) / frame.measured.sum()
        fractions[rows] = frame.signal_fraction(power, floor[rows])
        power_sum += power.sum(axis=0)
        spectrum_sum += spectra.sum(axis=0)
        parts.append(_arrivals(frame.within_gate(power), floor[rows], frame))
    count = int(np.count_nonzero(total_gains)) or 1
    means, repeated = (power_sum / count, spectrum_sum / count), np.zeros(len(sweeps), bool)
    return PdpEstimate(sweeps, frame, Arrivals.joined(parts), floor, total_gains, fractions, repeated, *means)


def _arrivals(power: Real, floor: Real, frame: PdpFrame) -> Arrivals:
    axis, level, start = frame.axis, frame.onset_level(power, floor), np.full(len(power), frame.start)
    if not (frame.delays_s or frame.directional):
        start = _own_starts(power, level, frame)
    found = Arrivals.of(power, level, start, axis, frame.window)
    if not frame.tail_aliased:
        return found
    if frame.sawtooth:
        of_tail = frame.sawtooth.first_arrivals(power, found.first, axis, frame.window)
        stands = np.isnan(of_tail)
        found = replace(
            found, first=np.where(stands, found.first, of_tail), slow_rise=np.where(stands, found.slow_rise, 0.0)
        )
    # What lies before the first arrival is the end of the tail. It is no noise, so only the threshold cuts it.
    start = np.nan_to_num(found.first).astype(np.intp) - axis.pulse
    level = np.where(np.isnan(found.first), np.inf, frame.level(found.peak, 0 * floor))
    return replace(Arrivals.of(power, level, start, axis, frame.window), first=found.first, slow_rise=found.slow_rise)


def _own_starts(power: Real, level: Real, frame: PdpFrame) -> Index:
    """A sweep starts with the recording, unless that would cut through its channel, as at a far site."""
    axis, start = frame.axis, np.full(len(power), frame.start)
    near = (frame.start + np.arange(-axis.pulse, axis.pulse)) % axis.samples
    for row in np.flatnonzero(power[:, near].max(axis=1) > level):
        gap = starting_gaps(np.where(power[row] > level[row], power[row], 0.0), axis)[0]
        start[row] = gap.middle - whole_ranges(gap.after + gap.length, axis)
    return start
