"""What `metrics` gives for a time series: the first path's gain, blockages and Doppler figures, with their checks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft

from analysis.core.results import Result
from analysis.core.rows import Complex, Index, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.core.table import Cell, Table, marked_rows
from analysis.diagnostics import Diagnostic, ranked
from analysis.diagnostics.catalogue import series as found
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.estimating import part_of
from analysis.pdp.transform import LIGHT_M_PER_S, envelope_power, window_weights
from analysis.series.blockage import Blockage, blockages, scatter
from analysis.series.doppler import FEWEST_SWEEPS, DopplerSpectrum, doppler_spectrum

MISSED_STEP = 1.5  # of the usual interval: a sweep is missing, which breaks the phase
PAUSE_STEP = 5.0  # likewise: long enough to hide the end of one blockage and the start of another
UNEVEN_FRACTION = 0.1  # a shift at the edge of the Doppler range then errs by 0.3 rad
EDGE_FRACTION = 0.1  # of the Doppler range. A white spectrum has as much of its power there, and a fifth of that counts
SMEARED_TURNS = 0.25  # within one sweep: half of the most that an unaliased path can turn
WIDE_BAND = 0.05  # of the carrier: one alias then differs from the next by a twentieth of a delay cell
STEP_OVERSAMPLING = 128  # which this samples six times
LEAK_PER_EDGE = 10.0  # the power of dense echoes under a Hann pulse's peak, over what they leave on its leading edge
OVER_NOISE = 10.0  # noise 10 dB under a blocked path moves one sample of it by 2 dB
OVER_ECHOES = 30.0  # an echo 15 dB under it moves it by up to 1.5 dB
END_SWEEPS, ABOVE_UNBLOCKED = 4, 1.06  # few, as it still rises there; and 0.5 dB, as it would rise further
AVERAGED_SWEEPS = 32  # spread over each block of the picture; more do not change its colours
SHOWN_TIMES = 400  # of the picture over delay and time


@dataclass(frozen=True, eq=False, repr=False)
class Series(Result):
    """How a channel changes with time, as `Metrics.time` gives it. What is unknown is NaN.

    Attributes
    ----------
    time_s, first_path_gain_db : (N,) arrays
        Of each sweep. The gain is taken at the delay of its link's unblocked first path.
    blockages : tuple
        Each has `start_s`, `duration_s` between the times of half its depth, `depth_db`, and its sweeps' `rows`.
    spectrum : object or None
        `doppler_hz` (K,), the power `moving` (K,) at each, and the power that stands `still`.
    interval_s : float
        Between the sweeps of a link.
    speed_m_per_s : float
        The fastest change of a path's length that the series follows, at the top of the band.
    links : tuple of arrays
        The rows of each link, in the order of time.
    delay_s, shown_s, power : (M,), (T,) and (T, M) arrays
        The first link's profile over time. A long series is averaged in blocks, and a pause is NaN.
    warnings : tuple of Diagnostic

    Examples
    --------
    >>> import analysis
    >>> frequency_hz, time_s = np.linspace(3e9, 5e9, 201), np.arange(40) / 10
    >>> s21 = np.outer(np.where(abs(time_s - 2) < 0.45, 0.1, 1.0), np.exp(-2j * np.pi * frequency_hz * 20e-9))
    >>> (blockage,) = analysis.metrics(Sweeps(frequency_hz, s21, time_s=time_s)).time.blockages
    >>> round(blockage.duration_s, 2), round(blockage.depth_db, 1)
    (0.9, 20.0)
    """

    time_s: Real
    first_path_gain_db: Real
    blockages: tuple[Blockage, ...]
    spectrum: DopplerSpectrum | None
    interval_s: float
    speed_m_per_s: float
    links: tuple[Index, ...]
    delay_s: Real
    shown_s: Real
    power: Real
    warnings: tuple[Diagnostic, ...]

    def values(self) -> dict[str, float]:
        """The Doppler figures, by their JSON keys."""
        doppler = self.spectrum
        return {
            "mean_doppler_hz": doppler.mean_hz if doppler else math.nan,
            "doppler_spread_hz": doppler.spread_hz if doppler else math.nan,
            "coherence_time_s": doppler.coherence_time_s if doppler else math.nan,
            "moving_fraction": 1 - doppler.still / doppler.total if doppler else math.nan,
            "interval_s": self.interval_s,
            "max_doppler_hz": 0.5 / self.interval_s,
            "max_speed_m_per_s": self.speed_m_per_s,
        }

    def columns(self) -> dict[str, list[Any]]:
        """A list for each quantity of the sweeps."""
        return {"time_s": self.time_s.tolist(), "first_path_gain_db": self.first_path_gain_db.tolist()}

    def blockage_table(self) -> Table:
        """A row for each blockage. `row` is its first sweep, which tells its link."""
        decimals = max(1 - math.floor(math.log10(self.interval_s)), 0) if self.blockages and self.interval_s > 0 else 3
        rows = []
        for each in self.blockages:
            times = (Cell(f"{time_s:.{decimals}f}", time_s) for time_s in (each.start_s, each.duration_s))
            rows.append((*times, Cell(f"{each.depth_db:.1f}", each.depth_db), int(each.rows[0])))
        return Table("Blockages", rows, ("start_s", "duration_s", "depth_db", "row"), left=0)

    def summary(self) -> Table:
        shown = self.values()
        if self.spectrum:  # digits far under the resolution are noise
            decimals = 1 - math.floor(math.log10(self.spectrum.resolution_hz))
            shown |= {key: round(shown[key], decimals) for key in ("mean_doppler_hz", "doppler_spread_hz")}
        rows = marked_rows(shown | {"blockages": len(self.blockages)}, self.warnings)
        title = f"Series: {len(self.time_s)} sweeps of {len(self.links)} link{'s' * (len(self.links) > 1)}"
        return Table(f"{title} in {np.ptp(self.time_s):.4g} s", rows, ("metric", "value"), self.warnings, left=1)

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON: what is unknown is None."""
        keys = ("start_s", "duration_s", "depth_db")
        listed = [{key: getattr(each, key) for key in keys} | {"row": int(each.rows[0])} for each in self.blockages]
        return {name: value if math.isfinite(value) else None for name, value in self.values().items()} | {
            "blockages": listed
        }


def series_metrics(pdp: PdpEstimate) -> Series:
    """Of sweeps that have `repeats`."""
    sweeps, links = pdp.sweeps, pdp.sweeps.repeats
    time_s, said = sweeps.time_s, list[Diagnostic]()
    steps_s = np.concatenate([np.diff(time_s[rows]) for rows in links])
    if not steps_s.all():
        said.append(found.SAME_TIMES())
    usual_s = float(np.median(steps_s[steps_s > 0])) if steps_s.any() else math.nan
    even_s = steps_s[(steps_s > 0) & (steps_s < MISSED_STEP * usual_s)]
    interval_s = float(even_s.mean()) if len(even_s) else math.nan
    speed_m_per_s = LIGHT_M_PER_S / sweeps.band_hz[1] / (2 * interval_s)
    said.append(found.REACH(interval_s=interval_s, doppler_hz=0.5 / interval_s, speed_m_per_s=speed_m_per_s))
    if pauses := int((steps_s > PAUSE_STEP * usual_s).sum()):
        said.append(found.GAPS(count=math.ceil(pauses / len(links))))

    amplitude, blocked, means = np.full(len(sweeps), np.nan), list[Blockage](), list[Complex]()
    for rows in links:
        link = pdp if len(links) == 1 else part_of(pdp, np.sort(rows))
        first_s = link.unaligned.arrivals.first[0] * pdp.axis.step_s
        taps, mean = _taps_and_mean(link.sweeps, float(np.nan_to_num(first_s)))
        means.append(mean)
        if np.isnan(first_s):
            continue
        taps = taps[np.argsort(np.argsort(rows))]
        amplitude[rows] = np.abs(taps[:, 0])
        if "background" not in sweeps.source and len(rows) > 1:  # what is left of a subtraction has no unblocked level
            stretches = _stretches(time_s[rows], PAUSE_STEP * usual_s)
            noise = min(link.mean_floor, 2 * scatter(amplitude[rows]) ** 2)  # a floor that stands still is a tail
            for each in blockages(time_s[rows], amplitude[rows], noise, stretches, len(sweeps)):
                said += _check_blockage(each, taps, noise, rows)
                blocked.append(replace(each, rows=rows[each.rows]))
    if "background" not in sweeps.source:
        said += _check_origin(pdp)

    even = [[rows[part] for part in _stretches(time_s[rows], MISSED_STEP * usual_s)] for rows in links]
    spectrum = doppler_spectrum(sweeps, even, means, interval_s) if len(even_s) else None
    if spectrum:
        said += _check_doppler(spectrum, sweeps, even_s)
    elif max(len(rows) for stretches in even for rows in stretches) < FEWEST_SWEEPS:
        said.append(found.TOO_SHORT(count=FEWEST_SWEEPS))
    else:
        said.append(found.NOTHING_MOVES())
    gain_db = 20 * np.log10(np.where(amplitude > 0, amplitude, np.nan))
    in_order = tuple(sorted(blocked, key=lambda each: each.start_s))
    picture = _over_delay_and_time(pdp, links[0], PAUSE_STEP * usual_s)
    return Series(time_s, gain_db, in_order, spectrum, interval_s, speed_m_per_s, tuple(links), *picture, ranked(said))


def _stretches(time_s: Real, longest_step_s: float) -> list[Index]:
    return np.split(np.arange(len(time_s)), np.flatnonzero(np.diff(time_s) > longest_step_s) + 1)


def _taps_and_mean(sweeps: Sweeps, first_s: float) -> tuple[Complex, Complex]:
    """Each sweep's response (N, 2) under a Hann window, at the first path and one delay cell before it; and from the
    same pass, the mean sweep (F,)."""
    delay_s = first_s + np.array([0, -1]) / np.ptp(sweeps.frequency_hz)
    steering = window_weights("hann", len(sweeps.frequency_hz)) * np.exp(
        2j * np.pi * np.outer(delay_s, sweeps.frequency_hz)
    )
    taps, sums = zip(*((s21 @ steering.T, s21.sum(axis=0)) for _, s21 in sweeps.chunks()), strict=True)
    return np.concatenate(taps), np.sum(sums, axis=0) / len(sweeps)


def _check_blockage(blockage: Blockage, taps: Complex, noise: float, rows: Index) -> Iterator[Diagnostic]:
    """Echoes less than two delay cells behind the first path lie under it, and are not blocked with it.

    They show as what does not fall in step with the peak on the pulse's leading edge, which no later echo reaches.
    """
    about: dict[str, Any] = {"start_s": blockage.start_s, "rows": rows[blockage.rows[[0, -1]]]}
    if blockage.is_cut:
        yield found.CUT_BLOCKAGE(**about)
    peak, edge = taps.T
    residual = (edge - peak * np.vdot(peak, edge) / np.vdot(peak, peak))[blockage.rows]
    echoes = LEAK_PER_EDGE * (abs(residual.mean()) ** 2 - 3 * noise / len(residual))  # noise is seldom thrice its mean
    # Where the link never rests, the dip's skirts pass for the unblocked level, and an end of the series is higher.
    at_end = max(np.abs(peak[:END_SWEEPS]).mean(), np.abs(peak[-END_SWEEPS:]).mean())
    if at_end - 3 * math.sqrt(noise / 2 / END_SWEEPS) > ABOVE_UNBLOCKED * blockage.unblocked:
        yield found.UNSETTLED_LEVEL(above_db=20 * math.log10(at_end / blockage.unblocked), **about)
    if blockage.floor_power < OVER_NOISE * noise:
        yield found.DEEP_BLOCKAGE(depth_db=blockage.depth_db, **about)
    elif blockage.floor_power < OVER_ECHOES * echoes:
        yield found.UNRESOLVED_BLOCKAGE(**about)


def _check_origin(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """Half a delay cell off its peak, a path reads 1.4 dB low."""
    jumps_s = np.abs(np.concatenate([np.diff(pdp.first_s[rows]) for rows in pdp.sweeps.repeats]))
    jumps_s = jumps_s[np.isfinite(jumps_s)]
    if len(jumps_s) and (jump_s := float(np.median(jumps_s))) * np.ptp(pdp.sweeps.frequency_hz) > 0.25:
        yield found.UNSTEADY_ORIGIN(jump_ns=jump_s * 1e9)


def _check_doppler(spectrum: DopplerSpectrum, sweeps: Sweeps, steps_s: Real) -> Iterator[Diagnostic]:
    if not spectrum.moving.any():
        return
    limit_hz, sweep_s = 0.5 / spectrum.interval_s, sweeps.source.get("rig", {}).get("sweep_s")
    at_edge = spectrum.moving[np.abs(spectrum.doppler_hz) >= (1 - EDGE_FRACTION) * limit_hz].sum()
    by_delay_hz = _doppler_by_delay_hz(spectrum, sweeps.frequency_hz)
    if at_edge > EDGE_FRACTION / 5 * spectrum.moving.sum():
        yield found.ALIASED(doppler_hz=limit_hz, evidence="its spectrum reaches that edge")
    elif abs(by_delay_hz) > limit_hz:
        yield found.ALIASED(doppler_hz=limit_hz, evidence=f"its delay moves as at {by_delay_hz:.3g} Hz")
    elif sweep_s and (turns := spectrum.moving_rms_hz * sweep_s) > SMEARED_TURNS:
        yield found.SMEARED(turns=turns, sweep_s=sweep_s)
    moments_hz = {"mean_doppler_hz": abs(spectrum.mean_hz), "doppler_spread_hz": spectrum.spread_hz}
    above_zero = [key for key, value_hz in moments_hz.items() if value_hz > 0.1 * spectrum.resolution_hz]
    if spectrum.moving_rms_hz < spectrum.resolution_hz and above_zero:
        yield found.UNRESOLVED(resolution_hz=spectrum.resolution_hz, affects=above_zero)
    if (fraction := float(steps_s.std() / steps_s.mean())) > UNEVEN_FRACTION:
        yield found.UNEVEN(fraction=fraction)


def _doppler_by_delay_hz(spectrum: DopplerSpectrum, frequency_hz: Real) -> float:
    """The shift a second way, which cannot alias: from how far the delay of what moves steps between sweeps.

    A step d turns the correlation between sweeps by -2 pi f d, so the correlation's transform peaks at d, and the
    shift is -f d / interval. It is 0 where the band is too narrow to tell, or where what moves has no one shift.
    """
    points, carrier_hz = len(frequency_hz), float(frequency_hz.mean())
    over_step = np.abs(fft.ifft(spectrum.step_correlation, STEP_OVERSAMPLING * points, norm="forward")) / points
    if over_step.max() < spectrum.moving.sum() / 2 or np.ptp(frequency_hz) < WIDE_BAND * carrier_hz:
        return 0.0
    step_s = fft.fftfreq(len(over_step), frequency_hz[1] - frequency_hz[0])[over_step.argmax()]
    return float(-carrier_hz * step_s / spectrum.interval_s)


def _over_delay_and_time(pdp: PdpEstimate, rows: Index, pause_s: float) -> tuple[Real, Real, Real]:
    sweeps, axis, start = pdp.sweeps, pdp.axis, pdp.frame.start
    block, times_s, profiles = math.ceil(len(rows) / SHOWN_TIMES), list[float](), list[Real]()
    for stretch in _stretches(sweeps.time_s[rows], pause_s):
        if times_s:
            times_s += [times_s[-1] + pause_s / PAUSE_STEP, sweeps.time_s[rows[stretch[0]]] - pause_s / PAUSE_STEP]
            profiles += [np.full(axis.samples, np.nan, np.float32)] * 2
        for at in range(0, len(stretch), block):
            some = rows[stretch[at : at + block : math.ceil(block / AVERAGED_SWEEPS)]]
            power = envelope_power(sweeps.frequency_hz, rows_at(sweeps.s21, some), pdp.frame.window).mean(axis=0)
            times_s.append(float(sweeps.time_s[some].mean()))
            profiles.append(np.roll(power, -start).astype(np.float32))
    return (start + np.arange(axis.samples)) * axis.step_s, np.array(times_s), np.array(profiles)
