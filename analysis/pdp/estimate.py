"""What a power delay profile (PDP) estimate holds. `estimating.estimate_pdp` makes it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property

import numpy as np
from scipy import fft

from analysis.core.errors import AnalysisError
from analysis.core.rows import Complex, Index, Mask, Real
from analysis.core.sweeps import POINTING_ANGLES, Sweeps
from analysis.core.vocabulary import PORTS
from analysis.diagnostics import Diagnostic, as_diagnostic, ranked
from analysis.diagnostics.catalogue import recording
from analysis.diagnostics.catalogue import sweeps as catalogue
from analysis.pdp.aliased_tail import NoiseUnderTail, Sawtooth, noise_under_tail
from analysis.pdp.arrivals import Arrivals, alignment_delays
from analysis.pdp.decay import frequency_exponent, tail_decay_with_error
from analysis.pdp.gating import outside_s
from analysis.pdp.noise import NEGLIGIBLE_FLOOR, cfar_factor, looks_of, noise_floor, signal_fraction
from analysis.pdp.transform import DelayAxis, advanced, envelope_power, noise_bandwidth, pulse_power, rolled

WIDEST_SPREAD = 1 / 8  # of the delay range; an exponential tail has then fallen by only 35 dB at its end
SHORTEST_RANGE = 250  # periods of the band's centre, 50 ns at 2-8 GHz: in less, a high floor may well be echoes
SUNK_DECAY = 1 / 16  # of the delay range: the tail has then fallen by 70 dB at its end
DEEP_FLOOR = 1000.0  # 30 dB under the peak; an ordinary rig's noise is no higher
# Sweeps that differ only in these are of one place and set-up: its repeats, or the elements of its arrays.
ONE_SETUP = ("time_s", "repeat", *PORTS, "other_x_m", "other_y_m", "other_z_m")


class Floor(Enum):
    """What the floor of the profiles consists of. Only noise may be subtracted from a power."""

    NOISE = auto()
    ALIASED_TAIL = auto()  # it still falls at the end of the delay range, and the noise is somewhere under it
    ALIASED_ECHOES = auto()  # it is flat, but so high in so short a delay range that it is likely to be echoes
    MISSING_FREQUENCIES = auto()  # the sidelobes that zeros in the band give to every path


@dataclass(frozen=True, eq=False)
class PdpFrame:
    """The settings of an estimate, and what is decided once for all its sweeps.

    Attributes
    ----------
    directional
        True if each sweep hears other paths, as the pointings of a scan do. They then share one time origin, are
        not aligned, and may differ in level.
    noise_window
        The samples of the typical profile's noise-only window.
    tail_aliased
        True if even those hold the end of the tail.
    measured
        Masks the frequencies (F,) that hold data. The others are exactly zero in every sweep.
    start
        The sample at which the delay axis starts.
    diagnostics
        Of a reversed phase, leakage, or an ambiguous start.
    sawtooth
        Where an aliased tail starts; None unless it may hide a first peak, and for gates and pointings.
    """

    axis: DelayAxis
    window: str
    threshold_db: float
    delays_s: tuple[float, float] | None
    directional: bool
    noise_window: Index
    tail_aliased: bool
    measured: Mask
    start: int = 0
    diagnostics: tuple[Diagnostic, ...] = ()
    sawtooth: Sawtooth | None = None

    def level(self, peak: Real, floor: Real, looks: float = 1.0) -> Real:
        """The threshold as a power: max(peak / 10^(threshold_db / 10), floor * CFAR factor)."""
        clear = floor * cfar_factor(self.axis.samples, looks)
        return np.asarray(np.maximum(peak * 10 ** (-self.threshold_db / 10), clear))

    def onset_level(self, power: Real, floor: Real) -> Real:
        """The threshold (N,) for first arrivals. One must be detected in an aliased tail, well above its floor."""
        return self.level(power.max(axis=1), np.median(power, axis=1) if self.tail_aliased else floor)

    def within_gate(self, power: Real, moved_s: Real | None = None) -> Real:
        """Profiles (N, M) cut hard to the gate, whose own edges are soft. Each may have been moved earlier."""
        if not self.delays_s:
            return power
        start_s = self.delays_s[0] - (0.0 if moved_s is None else moved_s[:, None])
        after_start_s = (np.arange(self.axis.samples) * self.axis.step_s - start_s) % self.axis.range_s
        return np.asarray(power * (after_start_s <= self.delays_s[1] - self.delays_s[0]))

    def signal_fraction(self, power: Real, floor: Real, looks: float = 1.0) -> Real:
        """The fraction (N,) of the power of profiles (N, M) that is signal, within any gate."""
        if self.delays_s:
            power = power[:, outside_s(self.delays_s, self.axis.range_s, self.axis.samples) == 0]
        return signal_fraction(power, floor, round(power.shape[1] / self.axis.cell), looks)


@dataclass(frozen=True, eq=False)
class MeanProfile:
    """A mean `power` (M,) at the rising delays `delay_s`. `arrivals` describes it, as its only profile.

    `floor` is its noise floor, and `looks` the number of independent sweeps that it is worth.
    """

    delay_s: Real
    power: Real
    arrivals: Arrivals
    floor: float
    looks: float

    @property
    def level(self) -> float:
        return float(self.arrivals.level[0])

    @property
    def from_zero(self) -> Real:
        """The same power, once round from zero delay."""
        return np.roll(self.power, self.arrivals.start[0])

    @property
    def spread_s(self) -> float:
        return float(self.arrivals.spread[0] * (self.delay_s[1] - self.delay_s[0]))

    @property
    def depth_db(self) -> float:
        """How far under the peak the threshold lies."""
        return float(10 * np.log10(max(self.power.max() / self.level, 1.0)))

    def spread_at(self, level: float) -> float:
        """The RMS delay spread, in seconds, of what is above another threshold, or of the peak alone."""
        above = self.power >= min(level, self.power.max() / 2)
        of_one_sample = (self.delay_s[1] - self.delay_s[0]) ** 2 / 12
        return float(np.sqrt(max(np.cov(self.delay_s[above], aweights=self.power[above], ddof=0), of_one_sample)))


@dataclass(frozen=True, eq=False)
class PdpEstimate:
    """The PDP estimate of some sweeps, from which every analysis takes these quantities.

    Powers of profiles are scaled so that one path of gain g peaks at g squared.

    Attributes
    ----------
    sweeps
        Those given, less any leakage.
    arrivals
        Of each sweep, in samples.
    floor
        The noise floor (N,) of each sweep's profile; the end of its tail if that is aliased.
    total_gains, signal_fractions
        Each sweep's mean power over frequency (N,), and the fraction of it that is signal.
    repeated
        The sweeps (N,) that equal the one before, but for the noise.
    mean_power, mean_spectrum
        The mean profile (M,) from sample 0, neither aligned nor cut to a gate; and the mean power (F,) over frequency.
        Sweeps that are zero throughout are no part of any mean.
    checks
        Gives the `diagnostics` and the `alignment_diagnostics`, when they are first asked for.
    """

    sweeps: Sweeps
    frame: PdpFrame
    arrivals: Arrivals
    floor: Real
    total_gains: Real
    signal_fractions: Real
    repeated: Mask
    mean_power: Real
    mean_spectrum: Real
    checks: Callable[["PdpEstimate"], tuple[list[Diagnostic], list[Diagnostic]]] | None = None

    @cached_property
    def _checked(self) -> tuple[list[Diagnostic], list[Diagnostic]]:
        return self.checks(self) if self.checks else ([], [])

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """What the checks found, beyond the frame's."""
        return self._checked[0]

    @property
    def alignment_diagnostics(self) -> list[Diagnostic]:
        """Those that matter only after aligning."""
        return self._checked[1]

    @property
    def axis(self) -> DelayAxis:
        return self.frame.axis

    @property
    def start_s(self) -> float:
        """The time origin: delays are reported from here on, over one delay range."""
        return self.frame.start * self.axis.step_s

    @property
    def first_s(self) -> Real:
        """Each sweep's first arrival (N,); NaN where it has no path above the noise."""
        return self.arrivals.first * self.axis.step_s

    def warnings(self, using: tuple[str, ...] = (), aligning: bool = True) -> tuple[Diagnostic, ...]:
        """All that every result must repeat. An analysis names the `coords` that it is `using`, beside pointings."""
        given = list(map(as_diagnostic, self.sweeps.warnings))
        if self.has_spikes:  # they raise the floor, and more power would not help
            given = [found for found in given if found.code != recording.LOW_SNR.code]
        of_alignment = self.alignment_diagnostics * aligning
        return ranked([*given, *self.pooling(using), *self.frame.diagnostics, *self.diagnostics, *of_alignment])

    def pooling(self, using: tuple[str, ...]) -> list[Diagnostic]:
        """Of the coordinates in which the sweeps differ, and that the analysis is not `using`."""
        used = (*POINTING_ANGLES, *ONE_SETUP, *using)
        pooled = [name for name in self.sweeps.varying if name not in used and not self._is_axis_of_grid(name)]
        sites = ", or compare the sites with sounder study" * bool({"site", "distance_m"} & set(pooled))
        return [catalogue.POOLED(names=", ".join(pooled), name=name, sites=sites) for name in pooled[:1]]

    @property
    def is_one_setup(self) -> bool:
        """True if the sweeps differ in nothing but their place on one grid, and their time."""
        return all(name in ("time_s", "repeat") or self._is_axis_of_grid(name) for name in self.sweeps.varying)

    @property
    def has_spikes(self) -> bool:
        return any(found.code == catalogue.SPIKE.code for found in self.diagnostics)

    def _is_axis_of_grid(self, name: str) -> bool:
        """As the height is on an upright grid, but not for one line at two heights."""
        plane_m, values = self.sweeps.plane_m, self.sweeps.coords[name]
        is_axis = any(np.array_equal(values, column) for column in plane_m.T)
        return is_axis and np.ptp(plane_m, axis=0).min() > 0 and len(np.unique(values)) > 2

    def require_paths(self) -> None:
        if np.isnan(self.first_s).all():
            where = " within --delays" if self.frame.delays_s else ""
            spike = "; a frequency point stands far above the rest: leave this spike out with --band"
            raise AnalysisError(f"no sweep has a path above its noise floor{where}{spike if self.has_spikes else ''}")

    @property
    def looks(self) -> float:
        return self.unaligned.looks

    @property
    def mean_floor(self) -> float:
        return self.unaligned.floor

    @property
    def mean_noise(self) -> float:
        """`mean_floor`, or 0 where the tail hides the noise."""
        return 0.0 if self.frame.tail_aliased else self.mean_floor

    @cached_property
    def noise_in_tail(self) -> NoiseUnderTail:
        """For a floor that is an aliased tail. A high one is taken to hold no noise, unless that shows."""
        if not self._tail_makes_floor or self.frame.delays_s:
            return NoiseUnderTail()
        mean = self.aligned
        found = noise_under_tail(mean.from_zero, mean.floor, self.axis.cell, mean.looks)
        return found if found.power or mean.power.max() > DEEP_FLOOR * mean.floor else NoiseUnderTail()

    @property
    def noise_under_tail(self) -> float:
        return self.noise_in_tail.power

    def decays_s(self, power: Real, floor: Real, looks: float = 1.0) -> tuple[Real, Real]:
        """As `tail_decay_with_error`, of aligned profiles (N, M) of these sweeps. Their `floor` (N,) may be tail."""
        if self._tail_makes_floor:
            return tail_decay_with_error(power, np.full(len(power), self.noise_under_tail), self.axis, looks, True)
        return tail_decay_with_error(power, floor, self.axis, looks)

    @cached_property
    def _tail_makes_floor(self) -> bool:
        is_aliased = self.frame.tail_aliased and np.isfinite(self.first_s).any()
        return bool(is_aliased and self.aligned.floor > NEGLIGIBLE_FLOOR * self.aligned.power.mean())

    @property
    def tap_noise(self) -> Real:
        """The noise power (N,) in one tap of the unwindowed impulse response; 0 where it is not known."""
        noise = self.floor if self.floor_is_noise else np.minimum(self.floor, self.noise_under_tail)
        return noise / noise_bandwidth(self.frame.window, self.axis.points)

    @property
    def point_noise(self) -> Real:
        """The same in one frequency point of `sweeps`, after any gate."""
        return self.tap_noise * (self.axis.points * self.open_fraction)

    @property
    def open_fraction(self) -> float:
        """The fraction of the delay range that a gate leaves open."""
        start_s, stop_s = self.frame.delays_s or (0.0, np.inf)
        return min((stop_s - start_s) / self.axis.range_s, 1.0)

    @cached_property
    def floor_kind(self) -> Floor:
        if self.frame.tail_aliased:
            return Floor.ALIASED_TAIL
        if self.axis.range_s * self.axis.centre_hz < SHORTEST_RANGE - 1e-6 and self.is_mostly_noise_limited:
            return Floor.ALIASED_ECHOES
        return Floor.NOISE if self.frame.measured.all() else Floor.MISSING_FREQUENCIES

    @property
    def floor_is_noise(self) -> bool:
        return self.floor_kind is Floor.NOISE

    @cached_property
    def noise_limited(self) -> Mask:
        """The sweeps (N,) whose threshold the noise sets, over 1 dB above that of `threshold_db`."""
        by_threshold = self.frame.level(self.arrivals.peak, 0 * self.floor)
        return np.asarray(np.isfinite(self.first_s) & (self.arrivals.level > 10**0.1 * by_threshold))

    @property
    def is_mostly_noise_limited(self) -> bool:
        return bool(2 * self.noise_limited.sum() > np.isfinite(self.first_s).sum())

    @cached_property
    def fills_delay_range(self) -> bool:
        """True if the delay spread is so wide that part of any floor may be aliased echoes."""
        return bool(np.isfinite(self.first_s).any() and self.aligned.spread_s > WIDEST_SPREAD * self.axis.range_s)

    @property
    def subtracts_noise(self) -> bool:
        """Whether the path gain is G = mean |H|^2 times the signal fraction, and not the plain mean |H|^2."""
        return self.floor_is_noise and not self.fills_delay_range

    @property
    def floor_is_known_noise(self) -> bool:
        """A tail that is seen to sink into the floor does not make it."""
        return self.subtracts_noise and self.decay_s < SUNK_DECAY * self.axis.range_s

    @cached_property
    def gains(self) -> Real:
        """Each sweep's path gain G (N,); 0 if no signal is detected."""
        if self.noise_under_tail:
            return np.maximum(self.total_gains - self.point_noise, 0.0)
        return self.total_gains * self.signal_fractions if self.subtracts_noise else self.total_gains

    @cached_property
    def signal_fraction(self) -> float:
        """That of the mean profile, which shows weaker paths than each sweep does."""
        return float(self.frame.signal_fraction(self.mean_power[None], np.array([self.mean_floor]), self.looks)[0])

    @property
    def path_gain(self) -> float:
        """G of all sweeps together."""
        is_detected = self.subtracts_noise and self.signal_fraction
        return self.total_gain * self.signal_fraction if is_detected else self._mean(self.gains)

    @property
    def total_gain(self) -> float:
        """The same with the noise."""
        return self._mean(self.total_gains)

    @property
    def gain_limit(self) -> float:
        """The least gain at which one path would have been detected."""
        return self.mean_floor * (cfar_factor(self.axis.samples, self.looks) - 1)

    @property
    def frequency_exponent(self) -> float:
        """The frequency decay exponent k, in mean |H|^2 ~ f^(-2 k)."""
        return float(frequency_exponent(self.sweeps.frequency_hz, self.mean_spectrum[None], self.frame.measured)[0])

    @cached_property
    def alignment_s(self) -> Real:
        """The delay (N,) on which each sweep is aligned; NaN where it has no path. Pointings share one."""
        if self.frame.directional:
            first = self.unaligned.arrivals.first[0]  # a weak path may show in one pointing, and not in their mean
            return np.full(
                len(self.sweeps), np.nan_to_num(first, nan=np.fmin.reduce(self.arrivals.first)) * self.axis.step_s
            )
        return alignment_delays(self.arrivals, self.axis) * self.axis.step_s

    def aligned_chunks(self, at_s: Real) -> Iterator[tuple[Index, Complex, Real]]:
        """Row numbers, sweeps (K, F) and profiles (K, M), each moved so that its delay `at_s` is at zero."""
        for chunk, s21 in self.sweeps.chunks():
            if (found := np.isfinite(at_s[chunk])).any():
                rows = chunk.start + np.flatnonzero(found)
                moved = advanced(self.sweeps.frequency_hz, s21[found], at_s[rows])
                power = envelope_power(self.sweeps.frequency_hz, moved, self.frame.window)
                yield rows, moved, self.frame.within_gate(power, at_s[rows])

    @cached_property
    def unaligned(self) -> MeanProfile:
        """The mean profile on the recording's own delays."""
        return self.profile_from(self.frame.within_gate(self.mean_power[None])[0], self.frame.start)

    @cached_property
    def aligned(self) -> MeanProfile:
        """The mean profile against excess delay, of the sweeps that have a path. There must be one."""
        alignment = self.alignment_s / self.axis.step_s
        rows = np.isfinite(alignment)
        total = sum(power.sum(axis=0) for *_, power in self.aligned_chunks(self.alignment_s))
        if self.frame.directional:
            start = self.frame.start - alignment[0]
        else:  # in the middle of the gap that the aligned sweeps share
            onset = np.nanmin(self.arrivals.onset - alignment) - 1
            start = min(onset, (onset + np.nanmax(self.arrivals.last - alignment) - self.axis.samples) / 2)
        return self.profile_from(np.asarray(total / rows.sum()), int(np.floor(start)), rows)

    @property
    def least_distorted(self) -> MeanProfile:
        """`aligned`, unless only fading moves the first arrivals: by under a cell, or so that aligning widens it."""
        has_moved = np.nanstd(self.alignment_s) > self.axis.cell_s and self.aligned.spread_s < self.unaligned.spread_s
        return self.aligned if has_moved or self.frame.tail_aliased or self.fills_delay_range else self.unaligned

    def profile_from(self, power: Real, start: int, rows: Mask | None = None) -> MeanProfile:
        """A mean power (M,) of these sweeps, or of some `rows`, read once round from the sample `start`."""
        floors = self.floor[self.total_gains > 0 if rows is None else rows]
        floor, looks, shown = floors.sum() / max(len(floors), 1), 1.0, power[power > 0]
        if len(floors) > 1 and len(shown):
            looks = looks_of(shown, self.axis.cell, len(floors))
            if self.sweeps.ungated is None:  # a gate's zeros are not the receiver's
                floor = min(floor, noise_floor(power[None], self.axis.points, looks)[0])
        level = self.frame.level(power.max(keepdims=True), np.array([0.0 if self.frame.tail_aliased else floor]), looks)
        arrivals = Arrivals.of(power[None], level, np.array([start]), self.axis, self.frame.window)
        delay_s = (start + np.arange(self.axis.samples)) * self.axis.step_s
        return MeanProfile(delay_s, rolled(power[None], arrivals.start)[0], arrivals, float(floor), looks)

    @cached_property
    def decay_s(self) -> float:
        """The time constant of the aligned mean profile's diffuse tail, under a Hann window; NaN if it has none."""
        if np.isnan(self.first_s).all():
            return np.nan
        return float(self.decays_s(self.aligned.from_zero[None], np.array([self.aligned.floor]))[0][0])

    @cached_property
    def frequency_correlation(self) -> tuple[Real, Real]:
        """Shifts d (K,) in hertz, up to half the band, and |R(d)| / R(0) without the noise:

            R(d) = sum w(f) w(f + d) H(f + d) conj(H(f)) / sum w(f) w(f + d).

        The numerator is the transform of the whole mean profile, and the denominator that of the window's pulse.
        """
        axis, mean = self.axis, self.least_distorted
        pulse = pulse_power(self.frame.window, axis)
        noise = mean.floor * self.subtracts_noise * (mean.power > 0)
        padded, shifts = 4 * axis.samples, 2 * axis.points  # four shifts to a frequency step
        of_sweeps, of_window = (np.abs(fft.rfft(p, padded)[:shifts]) for p in (mean.power - noise, fft.fftshift(pulse)))
        correlation = of_sweeps / of_window
        return np.arange(shifts) / (4 * axis.range_s), correlation / correlation[0]

    def coherence_bandwidth_hz(self, limit: float = 0.5) -> float:
        """Where `frequency_correlation` first falls to the `limit`; NaN if it does not."""
        shift_hz, correlation = self.frequency_correlation
        at = int(np.argmax(correlation < limit))
        return float(np.interp(limit, correlation[[at, at - 1]], shift_hz[[at, at - 1]])) if at else np.nan

    def _mean(self, values: Real) -> float:
        return float(values.sum() / max(np.count_nonzero(self.total_gains), 1))
