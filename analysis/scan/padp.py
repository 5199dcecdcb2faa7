"""The power angular delay profile (PADP) of one place: the profile of each pointing, on one delay axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.core.rows import Index, Real
from analysis.core.sweeps import Sweeps
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.transform import envelope_power, window_weights
from analysis.scan.pointings import Directions, distinct_pointings

CIRCLE_DEG = np.arange(-180, 180, 0.25)  # fine enough to integrate a beam of one degree
BESIDE_CELLS = (3, 24)  # clear of a path's own main lobe in delay, and short beside a room's decay


@dataclass(frozen=True, eq=False)
class Padp:
    """The power (K, M) of K distinct pointings at M delays, of which `per_cell` span 1 / bandwidth.

    `sweeps` are the `rows` (N,) of this place, and `pointing` (N,) says which pointing each is. The repeats of a
    pointing are averaged in power, in `spectrum` (K, F) too. `noise` is the floor of one sweep's profile. `evened` (F,)
    is the factor on the power by which a beam that changes over the band was evened out before the transform.
    `peaks` (N,) is the highest power in each sweep's own profile.
    """

    sweeps: Sweeps
    rows: Index
    pointing: Index
    ends: list[Directions]
    delay_s: Real
    power: Real
    spectrum: Real
    evened: Real
    noise: float
    peaks: Real

    @property
    def step_s(self) -> float:
        return float(self.delay_s[1] - self.delay_s[0])

    @property
    def per_cell(self) -> float:
        return len(self.delay_s) / len(self.sweeps.frequency_hz)

    @cached_property
    def repeats(self) -> Index:
        return np.bincount(self.pointing)

    @cached_property
    def cell(self) -> Real:
        """The angle (K,) that each pointing stands for; the product, where both antennas turn."""
        return np.asarray(np.prod([end.cell for end in self.ends], axis=0))

    def turning_alone(self, end: Directions, pointing: int) -> Index:
        """The pointings in which the other antenna, if it turns too, points as in this one."""
        same = np.ones(len(self.power), bool)
        for other in self.ends:
            same &= (other is end) | (other.number == other.number[pointing])
        return np.flatnonzero(same)

    def along(self, samples: Real, rows: Index) -> Real:
        """The power of each of these pointings (n,) at its own samples (n, ...), which need not be whole."""
        nearest = np.rint(samples).astype(np.intp)
        rows, part = rows.reshape(-1, *[1] * (samples.ndim - 1)), samples - nearest
        before, at, after = (self.power[rows, (nearest + k) % len(self.delay_s)] for k in (-1, 0, 1))
        parabola = at + part * (after - before) / 2 + part**2 * (before - 2 * at + after) / 2
        return np.asarray(np.maximum(parabola, 0))

    def background(self, samples: Real, rows: Index) -> Real:
        """The diffuse power and noise just after these samples (n,). Such power's median is ln 2 of its mean."""
        later = np.arange(*BESIDE_CELLS) * self.per_cell
        median = np.median(self.along(samples[:, None] + later, rows), axis=1)
        return np.asarray(np.maximum(median / np.log(2), self.noise))


def padp_of(pdp: PdpEstimate, rows: Index) -> Padp:
    """P_k(tau) = |IFFT(window x S21 x sqrt(evened))|^2 of these sweeps, which were taken at one place."""
    sweeps = pdp.sweeps.take(rows)
    frequency_hz, samples, frame = sweeps.frequency_hz, pdp.axis.samples, pdp.frame
    pointing, ends = distinct_pointings(sweeps)
    evened = np.prod([_evening(end, frequency_hz) for end in ends], axis=0)
    repeats = np.bincount(pointing)[:, None]
    power, spectrum = np.zeros((len(repeats), samples)), np.zeros((len(repeats), len(frequency_hz)))
    peaks = np.empty(len(sweeps))
    for chunk, s21 in sweeps.chunks():
        profiles = frame.within_gate(envelope_power(frequency_hz, s21 * np.sqrt(evened), frame.window))
        peaks[chunk] = profiles.max(axis=1)
        np.add.at(power, pointing[chunk], profiles)
        np.add.at(spectrum, pointing[chunk], np.abs(s21) ** 2)
    delay_s = (frame.start + np.arange(samples)) * pdp.axis.step_s
    noise = pdp.mean_noise * np.average(evened, weights=window_weights(frame.window, len(frequency_hz)) ** 2)
    power = np.roll(power, -frame.start, axis=1) / repeats
    return Padp(sweeps, rows, pointing, ends, delay_s, power, spectrum / repeats, evened, float(noise), peaks)


def _evening(end: Directions, frequency_hz: Real) -> Real:
    """C(middle of the band) / C(f), where C is the integral of the power pattern. It is 1 unless that was measured."""
    if not (end.turns[0] and end.beam and (pattern := end.beam.pattern)):
        return np.ones(len(frequency_hz))
    middle, *known = (pattern.at(CIRCLE_DEG, hz).sum() for hz in (frequency_hz.mean(), *pattern.frequency_hz))
    return np.asarray(middle / np.interp(frequency_hz, pattern.frequency_hz, known))
