"""Screening the sweeps: faults of the rig, with the rows that show them.

Pointings of a scan and sweeps of different sites differ in level by nature, so levels are compared only within one
set-up. All share one receiver, so their noise floors are always compared.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.core.rows import Complex, Index, Mask, Real, rows_at
from analysis.core.sweeps import Sweeps
from analysis.diagnostics import Diagnostic, as_diagnostic, keys
from analysis.diagnostics.catalogue import sweeps as catalogue
from analysis.diagnostics.catalogue.importing import UNRELATED_FILE
from analysis.pdp.aliased_tail import tail_is_aliased
from analysis.pdp.arrivals import Arrivals
from analysis.pdp.checks import discontinuities
from analysis.pdp.estimate import PdpEstimate, PdpFrame
from analysis.pdp.noise import TRUSTED_LOOKS, cfar_factor, noise_floor
from analysis.pdp.origin import NEGATIVE_FRACTION, Leakage
from analysis.pdp.transform import DelayAxis, advanced, envelope_power, noise_bandwidth, rolled, window_weights

NAMED_ROWS = 5  # in a sentence; `rows` holds them all
FEWEST_POINTS = 24  # in fewer, no point is an outlier
SHAPE_DEPTH = 1e-4  # 40 dB show a tail even behind a strong direct path
REVERSED = 4.0  # one earlier path as strong as the strongest gives 3
TAIL_CELLS = 40  # more than half a dozen paths fill
PREDICTABLE = 0.003  # of the power: under so small a prediction error, a jump of 3 dB would have been an outlier
COMPARED_SWEEPS = 16
JUMP_MARGIN = 0.04  # of the band: a faint jump is placed only so well
MOST_ZEROS = 0.1  # of a sweep; a few rounded values may be zero
MOST_END_NOISE = 0.1  # of the power, 0.4 dB
NOISIER = 4.0  # 6 dB; the floors of one receiver's sweeps scatter by 1 dB
OWN_SIDELOBES = 1e-5  # of its peak: a floor under this may be the window's, and harms no metric
LEVEL_GAP_DB = 6.0  # more than neighbours in one room differ by
FADING_RANGE_DB = 13.0  # three standard deviations of the level of one fade, and less by the root of their number
FULL_RANGE_FROM = 12  # sweeps; fewer show only part of their range
REPEAT_NOISE, REPEAT_DRIFT, REPEAT_MOST = 2.0, 1e-4, 0.05  # times the noise of both; and fractions of their power
NOISE_SIGMAS, FLOOR_VARIANCE = 5.0, 6.0  # over the points: a floor is read from a third of them, two to a look
STEP_SIGMAS, NEAR_STEP = 4.5, 8  # it is the best of many places; and the sweeps to each side that show it abrupt
CROSSTALK_RINGING = 1.5  # times an antenna's: no link is so short
CROSSTALK_DIP = 4.0  # 6 dB between it and the channel


def named(sweeps: Sweeps, rows: Index) -> str:
    """The first few of these rows, by the numbers that `exclude` takes, and the place of a single one."""
    indices = [index for ends in sweeps.source.get("index_ranges", ()) for index in range(*ends)]
    numbers = np.array(indices)[rows] if len(indices) == len(sweeps) else rows  # a part keeps the source of its whole
    listed = ", ".join(map(str, numbers[:NAMED_ROWS])) + " and more" * (len(rows) > NAMED_ROWS)
    x_cm, y_cm = sweeps.coordinates_m[rows[0]] * 100
    place = f", at x = {x_cm:g} cm, y = {y_cm:g} cm" if len(rows) == 1 and np.isfinite(x_cm + y_cm) else ""
    return f"sweep{'s' * (len(rows) > 1)} {listed} (counting from 0){place}"


def of_sample(
    frequency_hz: Real, s21: Complex, power: Real, floor: Real, frame: PdpFrame, is_mirrored: bool
) -> list[Diagnostic]:
    """What a sample of the sweeps (N, F) and its profiles show of all. `is_mirrored` is as `tail_rises` says."""
    is_reversed = is_mirrored or _is_reversed(power, floor, frame.axis)
    if is_reversed and frame.directional:  # the strongest path may be a late echo; the median pointing shows the tail
        usual = np.median(envelope_power(frequency_hz, s21, frame.window), axis=0)
        is_reversed = not _falls(usual, frame.axis)
    found = [catalogue.REVERSED_PHASE()] if is_reversed else []
    return found + [catalogue.NOISY_BAND_END()] * _has_noisy_band_end(frequency_hz, s21)


def tail_rises(profile: Real, floor: float, axis: DelayAxis, looks: float) -> bool:
    """Whether a profile (M,), read backwards, is an early peak and an aliased tail. The window's skirt rises too."""
    is_skirt, is_late = np.median(profile) < OWN_SIDELOBES * profile.max(), 2 * profile.argmax() > axis.samples
    return bool(is_late and not is_skirt) and tail_is_aliased(profile[::-1], floor, axis.points, looks)


def _falls(profile: Real, axis: DelayAxis) -> bool:
    """Whether a profile (M,), smoothed over a few pulses, rises faster than it falls about its highest stretch."""
    smooth = ndimage.uniform_filter1d(np.log(profile + 1e-300), 2 * axis.pulse + 1, mode="wrap")
    height = np.roll(np.maximum(smooth - np.quantile(smooth, 0.25) - np.log(2), 0), -int(smooth.argmax()))
    quarter = axis.samples // 4
    return bool(height[:quarter].sum() > height[-quarter:].sum() and np.count_nonzero(height) > 4 * axis.pulse)


def _is_reversed(power: Real, floor: Real, axis: DelayAxis) -> bool:
    """A room's profile rises at once and decays slowly. With the opposite sign of the phase, it is mirrored.

    The measure is the area of profiles (N, M), in decibels, in the quarter of the delay range to each side of the peak.
    A few paths may well end with the strongest. So a peak at a plausible delay must have a whole tail before it.
    """
    level = np.maximum(SHAPE_DEPTH * power.max(axis=1), floor * cfar_factor(axis.samples, 1))[:, None] + 1e-300
    height, quarter = np.log(np.maximum(rolled(power, power.argmax(axis=1)) / level, 1.0)), axis.samples // 4
    before, after = (height[:, 0] + side.sum(axis=1) for side in (height[:, -quarter:], height[:, 1 : quarter + 1]))
    has_tail = np.count_nonzero(height[:, -quarter:], axis=1) > min(TAIL_CELLS * axis.cell, quarter / 2)
    is_reversed = (before > REVERSED * after) & (has_tail | (power.argmax(axis=1) > 2 * quarter))
    return bool(is_reversed.sum() > np.count_nonzero(after) / 2)


def _has_noisy_band_end(frequency_hz: Real, s21: Complex) -> bool:
    """The window hides the ends of the band from the floor, but not from the path gain. Without it they show."""
    s21, in_floor = s21[:: len(s21) // TRUSTED_LOOKS + 1], []
    for window in ("hann", "none"):
        profile = envelope_power(frequency_hz, s21, window).mean(axis=0)
        in_floor.append(np.median(profile) / max(profile.mean(), 1e-300))
    return bool(in_floor[1] > 2 * in_floor[0] + MOST_END_NOISE + 4 / len(frequency_hz))  # the last: the sidelobes


def about_leakage(leak: Leakage, with_it: Real, without: Real, frame: PdpFrame) -> Diagnostic:
    """The two mean profiles (M,) give the textbook's delay spread, and that without the leakage."""
    axis, profiles = frame.axis, np.array([with_it, without])
    level = frame.level(profiles.max(axis=1), noise_floor(with_it[None], axis.points))
    spreads_ns = Arrivals.of(profiles, level, np.full(2, -axis.pulse), axis, frame.window).spread * axis.step_s * 1e9
    delay_ns = leak.peak * axis.step_s * 1e9
    return catalogue.LEAKAGE(
        depth_db=-10 * np.log10(leak.depth),
        delay_ns=delay_ns,
        late_ns=delay_ns + axis.range_s * 1e9,
        with_ns=spreads_ns[0],
        without_ns=spreads_ns[1],
    )


class Screen:
    """Looks at each sweep as it passes, before any gate, and then gives the diagnostics."""

    def __init__(self, count: int, frame: PdpFrame) -> None:
        self._frame, self._previous = frame, np.zeros(frame.axis.points, complex)
        self._spikes, self._jumps, self._zeros = np.full((3, count), -1)
        self._power, self._change = np.zeros((2, count))
        self._error_sum, self._spectrum_sum = np.zeros((2, frame.axis.points))

    def add(self, rows: slice, s21: Complex, spectra: Real, power: Real) -> None:
        """Sweeps (K, F), their squared magnitudes, and their profiles (K, M)."""
        self._power[rows], self._zeros[rows] = spectra.mean(axis=1), s21.shape[1] - np.count_nonzero(spectra, axis=1)
        change = np.ascontiguousarray(np.diff(s21, axis=0, prepend=self._previous[None])).view(float)
        self._change[rows], self._previous = np.einsum("nf,nf->n", change, change) / s21.shape[1], s21[-1]
        if s21.shape[1] < FEWEST_POINTS or not self._frame.measured.all():
            return
        errors = discontinuities.prediction_errors(s21, power)
        is_whole = self._zeros[rows] <= MOST_ZEROS * s21.shape[1]
        points = np.where(is_whole, discontinuities.first_outliers(errors, spectra), -1)
        for row in np.flatnonzero(points >= 0):
            spike = discontinuities.spike_near(spectra[row], points[row])
            self._spikes[rows.start + row], self._jumps[rows.start + row] = spike, points[row] if spike < 0 else -1
        weights = is_whole / np.maximum(self._power[rows], 1e-300)
        self._error_sum += weights @ errors
        self._spectrum_sum += weights @ spectra

    def diagnostics(self, pdp: PdpEstimate) -> list[Diagnostic]:
        broken = [*self._zeros_found(), *self._discontinuities(pdp)]
        explained = np.isin(np.arange(len(pdp.sweeps)), [row for found in broken for row in found.rows])
        explained |= np.isnan(pdp.first_s) & (not pdp.frame.directional)  # these are named as dead
        found = [*broken, *_noisy(pdp, explained), *self._repeats(pdp), *_crosstalk(pdp)]
        if not (pdp.frame.directional or "background" in pdp.sweeps.source):
            found += [*_dead(pdp), *_odd_levels(pdp)]
        return found + [catalogue.UNCALIBRATED()] * (not pdp.frame.directional and pdp.path_gain > 1)

    def _zeros_found(self) -> Iterator[Diagnostic]:
        """At the same frequencies in all sweeps, or at over a tenth of those in one. An empty sweep is a dead one."""
        points, common = self._frame.axis.points, int(np.sum(~self._frame.measured))
        zeros = np.where(self._zeros < points, self._zeros, 0)
        aborted = np.flatnonzero(zeros > common + MOST_ZEROS * points)
        if common or len(aborted):
            affects = keys.EVERY if len(aborted) else None
            yield catalogue.EXACT_ZEROS(most=zeros.max(), points=points, common=common, rows=aborted, affects=affects)

    def _discontinuities(self, pdp: PdpEstimate) -> Iterator[Diagnostic]:
        sweeps, frequency_hz, spikes, jumps = pdp.sweeps, pdp.sweeps.frequency_hz, self._spikes, self._jumps
        if max(spikes.max(), jumps.max()) < 0 and self._spectrum_sum.any():  # all together show smaller ones
            spikes, jumps = (np.full(len(sweeps), point) for point in self._common_discontinuity(pdp))
        if len(rows := np.flatnonzero(spikes >= 0)):
            where = {"ghz": frequency_hz[spikes[rows[0]]] / 1e9, "named": named(sweeps, rows[:1])}
            yield catalogue.SPIKE(count=len(rows), total=len(sweeps), rows=rows, **where)
        if len(rows := np.flatnonzero(jumps >= 0)):
            point, margin = (int(np.bincount(jumps[rows]).argmax()), round(JUMP_MARGIN * len(frequency_hz)) + 2)
            side_hz = (
                frequency_hz[: point - margin] if 2 * point > len(frequency_hz) else frequency_hz[point + margin :]
            )
            where = {"ghz": frequency_hz[point] / 1e9, "low_hz": side_hz[0], "high_hz": side_hz[-1]}
            yield catalogue.JUMP(count=len(rows), total=len(sweeps), rows=rows, **where)

    def _common_discontinuity(self, pdp: PdpEstimate) -> tuple[int, int]:
        """The point of a spike and that of a jump in the mean of the sweeps; -1 for what is not there."""
        errors, spectrum = self._error_sum, self._spectrum_sum
        # The errors' own scatter says how many independent sweeps their mean is worth.
        low, high = np.quantile(np.diff(np.log(errors[::2] + 1e-300)), [0.25, 0.75])
        looks = float(np.clip(3.64 / max(high - low, 1e-9) ** 2, 1, len(pdp.sweeps)))
        if looks > 2:
            factor = 2 * cfar_factor(1000 * len(errors), round(looks))
            if (point := int(discontinuities.first_outliers(errors[None], spectrum[None], factor)[0])) >= 0:
                spike = discontinuities.spike_near(spectrum, point)
                return spike, point if spike < 0 else -1
        is_predictable = np.median(errors) < PREDICTABLE * np.median(spectrum)
        point = -1 if is_predictable else discontinuities.level_jump(spectrum)
        return -1, point if point >= 0 else _acausal_jump(pdp)

    def repeated(self, pdp: PdpEstimate) -> Mask:
        """The sweeps (N,) whose difference from the one before is only noise."""
        axis = pdp.axis
        noise = pdp.floor * (axis.points / noise_bandwidth(pdp.frame.window, axis.points))
        most = REPEAT_MOST / 10 if pdp.frame.tail_aliased else REPEAT_MOST  # that floor is mostly no noise
        allowed = REPEAT_NOISE * (noise + np.roll(noise, 1)) + REPEAT_DRIFT * self._power
        # Where there is much noise, the change may exceed that fraction by the noise that is surely in it.
        sure = max(1 - NOISE_SIGMAS * np.sqrt(FLOOR_VARIANCE / axis.points), 0.0) * pdp.floor_is_noise
        repeats = self._change < np.minimum(
            allowed, most * (self._power - sure * noise) + sure * (noise + np.roll(noise, 1))
        )
        if pdp.frame.directional:  # two pointings may well lie on both sides of a lone path
            repeats &= np.roll(repeats, 1)
        return np.asarray(repeats)

    def _repeats(self, pdp: PdpEstimate) -> Iterator[Diagnostic]:
        """Those that repeat, where their coordinates do not say so."""
        sweeps, repeats = pdp.sweeps, pdp.repeated
        is_stated = (np.diff(sweeps.plane_m, axis=0, prepend=np.nan) == 0).all(axis=1) & pdp.is_one_setup
        if "repeat" not in sweeps.varying and not sweeps.repeats and len(rows := np.flatnonzero(repeats & ~is_stated)):
            yield catalogue.REPEATED_CHANNEL(count=len(rows), total=len(sweeps), named=named(sweeps, rows), rows=rows)


def _acausal_jump(pdp: PdpEstimate) -> int:
    """In some of the sweeps that have a path. A gate would leave nothing before it."""
    rows, sweeps = np.flatnonzero(np.isfinite(pdp.first_s)), pdp.sweeps
    if not len(rows) or sweeps.ungated is not None:
        return -1
    rows = rows[:: len(rows) // COMPARED_SWEEPS + 1]
    at_s = np.fmin(pdp.first_s, pdp.alignment_s)[rows]
    aligned = advanced(sweeps.frequency_hz, rows_at(sweeps.s21, rows), at_s)
    return discontinuities.acausal_jump(aligned, min(round(pdp.looks), len(rows), TRUSTED_LOOKS))


def _dead(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    if len(rows := np.flatnonzero(np.isnan(pdp.first_s))):
        sweeps, gate = pdp.sweeps, " within the gate" if pdp.sweeps.delays_s else ""
        # In an aliased tail no first path may be detected, though the sweep has all its power.
        usual = np.median(np.delete(pdp.total_gains, rows)) if len(rows) < len(sweeps) else np.nan
        is_whole = pdp.frame.tail_aliased and np.allclose(pdp.total_gains[rows], usual, rtol=0.3, atol=0)
        where: dict[str, Any] = {"count": len(rows), "total": len(sweeps), "gate": gate, "named": named(sweeps, rows)}
        yield catalogue.DEAD_SWEEPS(rows=rows, affects=keys.ARRIVAL if is_whole else None, **where)


def _noisy(pdp: PdpEstimate, explained: Mask) -> Iterator[Diagnostic]:
    """A floor far above the others', both in itself and against the sweep's power, which an aliased tail follows."""
    if not (has_data := pdp.total_gains > 0).any():
        return
    relative = pdp.floor / np.maximum(pdp.total_gains, 1e-300)
    usual, least_relative = (
        np.quantile(v[has_data], q, method="lower") for v, q in ((pdp.floor, 0.4), (relative, 0.1))
    )
    is_noisy = (pdp.floor > np.maximum(NOISIER * usual, OWN_SIDELOBES * pdp.arrivals.peak)) & ~explained
    if not (pdp.frame.directional and pdp.floor_is_noise):
        is_noisy &= relative > NOISIER * least_relative
    if usual > 0 and len(rows := np.flatnonzero(is_noisy)):
        rise_db, sweeps = 10 * np.log10(pdp.floor[rows].max() / usual), pdp.sweeps
        yield catalogue.NOISY_SWEEPS(
            count=len(rows), total=len(sweeps), rise_db=rise_db, named=named(sweeps, rows), rows=rows
        )


def _odd_levels(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    sweeps, rows = pdp.sweeps, np.flatnonzero(np.isfinite(pdp.first_s) & (pdp.gains > 0))
    is_named = any(as_diagnostic(warning).code == UNRELATED_FILE.code for warning in sweeps.warnings)
    if len(rows) < 2 or not pdp.is_one_setup or sweeps.repeats or is_named:
        return
    if pdp.gains[rows].max() < pdp.gains[rows].min() * 10 ** (LEVEL_GAP_DB / 10):
        return
    rows = rows[np.argsort(sweeps.table["order_" if "order" in sweeps.coords else "order"][rows])]
    level_db, fades = (
        10 * np.log10(pdp.gains[rows]),
        max(2 * float(np.nanmedian(pdp.arrivals.spread)) / pdp.axis.cell, 1.0),
    )
    if (odd := _beyond_gap(level_db, fades)).any() or (odd := _beyond_step(level_db)).any():
        gap_db, rows = level_db[odd].mean() - level_db[~odd].mean(), np.sort(rows[odd])
        where: dict[str, Any] = {"count": len(rows), "total": len(sweeps), "named": named(sweeps, rows), "rows": rows}
        yield catalogue.ODD_LEVEL(gap_db=abs(gap_db), how="weaker" if gap_db < 0 else "stronger", **where)


def _beyond_gap(level_db: Real, fades: float) -> Mask:
    """The fewer sweeps, if a gap in the sorted levels (N,) is wider than the whole range of those on its other side."""
    rising_db = np.sort(level_db)
    cut = int(np.diff(rising_db).argmax()) + 1
    odd = (level_db < rising_db[cut]) == (2 * cut <= len(level_db))
    range_db, others = np.ptp(level_db[~odd]), np.count_nonzero(~odd)
    # A few sweeps show only part of the range that fading gives them. The number of fades in the band bounds it too.
    by_sample_db = range_db * FULL_RANGE_FROM / (others - 1) if others > 1 else np.inf
    by_fades_db = LEVEL_GAP_DB + FADING_RANGE_DB / np.sqrt(fades)
    least_db = max(LEVEL_GAP_DB, range_db, min(by_fades_db, by_sample_db))
    return np.asarray(odd & (rising_db[cut] - rising_db[cut - 1] > least_db))


def _beyond_step(level_db: Real) -> Mask:
    """The later sweeps, if the levels (N,), in the order of measuring, have an abrupt and significant step."""
    count, before = len(level_db), np.arange(1, len(level_db))
    sums_db = np.cumsum(level_db - level_db.mean())[:-1]
    cut = int(np.argmax(sums_db**2 / (before * (count - before)))) + 1
    later = np.arange(count) >= cut
    step_db = level_db[later].mean() - level_db[~later].mean()
    scatter_db = np.sqrt(np.sum((level_db - level_db[~later].mean() - later * step_db) ** 2) / max(count - 2, 1))
    near_db = level_db[cut : cut + NEAR_STEP].mean() - level_db[max(cut - NEAR_STEP, 0) : cut].mean()
    error_db = scatter_db * np.sqrt(1 / cut + 1 / (count - cut)) * (1 + STEP_SIGMAS / max(count - 2, 1))
    is_step = (
        min(abs(step_db), abs(near_db)) > max(LEVEL_GAP_DB, 2 * scatter_db) and abs(step_db) > STEP_SIGMAS * error_db
    )
    return np.asarray(later & (is_step and count > 3))


def _is_constant(sweeps: Sweeps, delay_s: float) -> bool:
    """Whether most of the power at this delay is the same in every sweep. A path's phase turns as an antenna moves."""
    rows = np.arange(len(sweeps))[:: len(sweeps) // COMPARED_SWEEPS + 1]
    weights = window_weights("hann", len(sweeps.frequency_hz)) * np.exp(2j * np.pi * sweeps.frequency_hz * delay_s)
    gains = rows_at(sweeps.s21, rows) @ weights
    return bool(CROSSTALK_DIP * gains.var() < np.mean(np.abs(gains) ** 2))  # no more varies than lies around it


def _crosstalk(pdp: PdpEstimate) -> Iterator[Diagnostic]:
    """A lone peak at zero delay, with most of the power elsewhere. Inside an analyser it has a short delay."""
    mean, axis = pdp.unaligned, pdp.axis
    first = mean.arrivals.first[0]
    is_first = abs(first) < max(axis.cell, CROSSTALK_RINGING * axis.ringing_s / axis.step_s)
    if pdp.frame.delays_s or np.isnan(first):
        return
    at = round(first) if is_first else 0
    later = np.roll(mean.from_zero, -at)
    above = np.where(later > mean.level, later, 0.0)[: axis.samples - axis.pulse]
    dip = int(np.argmax(np.diff(np.maximum(later, mean.level)) > 0))  # where it rises again
    # Where the delays do not start with it, it must not be a fade of the tail that passes zero delay.
    around = later[dip] if is_first else np.median(later[np.arange(-8 * axis.pulse, 8 * axis.pulse) % axis.samples])
    contrast = CROSSTALK_DIP if is_first else max(CROSSTALK_DIP, cfar_factor(1, mean.looks))
    is_peak = above[0] > contrast * around and (
        is_first or later[0] > later[[-round(axis.cell), round(axis.cell)]].max()
    )
    if is_peak and above[dip:].sum() > 2 * above[:dip].sum() and _is_constant(pdp.sweeps, at * axis.step_s):
        start_s = (at + min(max(dip - axis.cell, 2 * axis.cell), 2 * axis.pulse)) * axis.step_s
        stop_s = start_s + (1 - NEGATIVE_FRACTION) * axis.range_s
        yield catalogue.CROSSTALK(
            delay_ns=(first if is_first else 0) * axis.step_s * 1e9, start_s=start_s, stop_s=stop_s
        )
