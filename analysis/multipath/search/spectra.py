"""The sweeps as the search for paths takes them: read once, scaled, and aligned if they have no coordinates."""

import math
from dataclasses import dataclass, replace

import numpy as np

from analysis.errors import AnalysisError
from analysis.multipath.search.detection.surroundings import BEAM_CELLS
from analysis.multipath.search.extraction import DEPTH
from analysis.multipath.search.waves import Track, tracks_s21
from analysis.reading.record import Record
from analysis.reading.transform import advanced, envelope_power, window_weights
from analysis.sweeps import Complex, Index, Real

LEAD_CELLS = 16  # kept before the first loud delay, for the pulse's front
VALUES_AT_ONCE = 1 << 16  # their envelopes stay in the cache
SIGNAL_OVER_NOISE = 0.05  # a total that exceeds the noise by less is within the floor's own error


@dataclass(frozen=True, eq=False)
class Profiles:
    """Mean powers (T,) under a Hann window over one record, before and after the paths are taken out.

    One path of gain g peaks at |g|^2. `noise` is the floor on that scale, or 0 where the tail hides it.
    """

    delay_s: Real
    measured: Real
    residual: Real
    noise: float


@dataclass(frozen=True, eq=False)
class Spectra:
    """`s21` (N, F) is in single precision, divided by `scale`, and moved earlier by `shift_s` (N,).

    `profile` is its mean power over `delay_s`, and `mean_power` that over frequency.
    """

    record: Record
    s21: Complex
    scale: float
    shift_s: Real
    delay_s: Real
    profile: Real
    mean_power: Real

    @property
    def frequency_hz(self) -> Real:
        return self.record.sweeps.frequency_hz

    @property
    def span_s(self) -> tuple[float, float]:
        """The delays to search. A path raises the mean profile to its own power, so quiet delays hold none."""
        circle = self.record.circle
        cell_s = circle.record_s / circle.points
        loud_s = self.delay_s[self.profile >= DEPTH / LEAD_CELLS * self.profile.max()]
        first_s, last_s = self.record.sweeps.delays_s or (self.delay_s[0], self.delay_s[0] + circle.record_s)
        return max(loud_s[0] - LEAD_CELLS * cell_s, first_s), min(loud_s[-1] + BEAM_CELLS * cell_s, last_s)

    def without(self, tracks: tuple[Track, ...], pulse: Complex) -> tuple[Profiles, float | None]:
        """The profiles before and after these paths are taken out, and the share of the power that they leave."""
        record, profile, power = self.record, np.zeros(len(self.profile)), 0.0
        for rows in _blocks(self.s21):
            left = (self.s21[rows] - pulse * tracks_s21(tracks, rows, self.frequency_hz)).astype(np.complex64)
            profile += envelope_power(self.frequency_hz, left).sum(axis=0) / len(self.s21)
            power += float(np.sum(np.abs(left) ** 2)) / self.s21.size
        noise = 0.0 if record.floor.wraps else record.mean_noise
        noise_power = noise / self.scale**2 / float(np.sum(window_weights("hann", len(pulse)) ** 2))
        if gate_s := record.sweeps.delays_s:
            noise_power *= (gate_s[1] - gate_s[0]) / record.circle.record_s
        diffuse = max(power - noise_power, 0.0)
        explained = max(float(self.mean_power.mean()) - power, 0.0)
        is_noise = not tracks and diffuse < SIGNAL_OVER_NOISE * noise_power
        share = None if is_noise else diffuse / (diffuse + explained)
        residual = np.roll(profile, -record.start) * self.scale**2
        return Profiles(self.delay_s, self.profile * self.scale**2, residual, noise), share


def read(record: Record) -> Spectra:
    sweeps, circle = record.sweeps, record.circle
    s21, scale = np.empty((len(sweeps), circle.points), np.complex64), 0.0
    for rows, block in sweeps.chunks():
        scale = scale or float(np.abs(block).max())  # so that squares stay within single precision
        s21[rows] = block / (scale or 1.0)
    if not scale:
        raise AnalysisError("every sweep is zero")
    delay_s = (record.start + np.arange(circle.samples)) * circle.step_s
    mean_power = np.sum([np.sum(np.abs(s21[rows]) ** 2, axis=0) for rows in _blocks(s21)], 0, float) / len(s21)
    return Spectra(record, s21, scale, np.zeros(len(s21)), delay_s, _profile(record, s21), mean_power)


def aligned(spectra: Spectra) -> Spectra:
    """On their first arrivals, unless that blurs them: sweeps may share their delays, and have weak first paths."""
    record, circle = spectra.record, spectra.record.circle
    first_s = np.concatenate([arrivals.first for *_, arrivals in record.chunks()]) * circle.step_s
    shift_s, s21 = _shifts_s(first_s, circle.record_s), np.empty_like(spectra.s21)
    for rows in _blocks(s21):
        s21[rows] = advanced(spectra.frequency_hz, spectra.s21[rows], shift_s[rows])
    moved = replace(spectra, s21=s21, shift_s=shift_s, profile=_profile(record, s21))
    return max(spectra, moved, key=lambda candidate: float(np.sum(candidate.profile**2)))


def _profile(record: Record, s21: Complex) -> Real:
    """The mean power from the record's start on."""
    total = np.zeros(record.circle.samples)
    for rows in _blocks(s21):
        total += envelope_power(record.sweeps.frequency_hz, s21[rows]).sum(axis=0)
    return np.roll(total / len(s21), -record.start)


def _shifts_s(first_s: Real, record_s: float) -> Real:
    """Each first arrival less their mean, the short way round the record; 0 where there is none."""
    if np.isnan(first_s).all():
        return np.zeros(len(first_s))
    shift_s = (first_s - np.nanmedian(first_s) + record_s / 2) % record_s - record_s / 2
    return np.asarray(np.nan_to_num(shift_s - np.nanmean(shift_s)))


def _blocks(s21: Complex) -> list[Index]:
    return np.array_split(np.arange(len(s21)), min(math.ceil(s21.size / VALUES_AT_ONCE), len(s21)))
