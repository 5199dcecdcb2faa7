"""The model of an antenna that is turned, and its estimate from the strongest paths of the scan.

In the pointing k, a path of amplitude a and delay tau from the direction u has::

    power = a^2 G_k(u)        delay = tau - (r / c) cos(angle between k and u)

A datasheet gives the width of the main lobe of G, but neither its sidelobes nor the phase centre's offset r from the
axis. While the antenna turns, a strong path traces both.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from analysis.core.beam import WIDEST_DEG, Beam, half_power_width_deg, wrapped_deg
from analysis.core.rows import Index, Mask, Real
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.scan.padp import CIRCLE_DEG, Padp
from analysis.scan.pointings import Direction, Directions

MAIN_LOBE_WIDTHS = 1.25  # from the axis: a Gaussian beam is 19 dB down there, and an aperture near its first null
SIDELOBE_WIDTHS = 2.0  # from the axis: no main lobe reaches further
FIRST_SIDELOBE = 0.25  # one beamwidth off the axis: 3 dB over the envelope of an evenly lit aperture's sidelobes
BACK_LOBE = 0.03  # -15 dB, which a horn's or a patch's far lobes stay under
LOBE_CONTRAST = 4.0  # a main lobe is 6 dB over the pointings beside it. What all see alike has no direction
PULL = 0.03  # of the peak, for a move of one beamwidth: it biases a well-seen path by a thousandth of that move
LOWEST_BACK_LOBE = 0.008  # -21 dB. Paths that overlap in delay add their sidelobes, so a lower bound is not safe
APERTURE_WAVELENGTHS = 1.2  # times 1 / beamwidth in radians: the size of a horn's mouth

STRONG_DB, MOST_STRONG = 10.0, 5  # no sidelobe is so strong; one of five paths is seldom overlapped by others
OFFSETS_M = (-0.2, 0.6)  # from an antenna mounted by its mouth to one on a long arm
OFFSET_STEP_M = 0.002  # 7 ps
SIGN_TEST_RATIO = 3.0  # one exponential power exceeds this multiple of another with the chance 1 / (1 + 3)
FALSE_OFFSET_CHANCE = 1e-4  # for each of the twenty or so distinct curves that are tried
SMALLEST_SHIFT_CELLS = 0.5  # an offset that moves no delay further is taken as zero
FAR_WIDTHS = 3.0  # from the axis: beyond the first two sidelobes
SIDELOBE_MARGIN = 4.0  # 6 dB: the steps may miss the sidelobes' peaks


@dataclass(frozen=True, eq=False)
class Sidelobes:
    """What an antenna receives of one path outside its main lobe, relative to the peak.

    `area` is the sum of that power times the cells, and `moment` the same with the cosine of the azimuth from the
    path. `far` bounds the power beyond the first few sidelobes.
    """

    area: float
    moment: float
    far: float


@dataclass(frozen=True, eq=False)
class Antenna:
    """One antenna that is turned. Its phase centre lies `offset_m` in front of the axis; None if that is not known."""

    directions: Directions
    beam: Beam
    frequency_hz: float
    offset_m: float | None = None
    sidelobes: Sidelobes | None = None

    def gain(self, source: Direction, rows: Index | Mask | slice = slice(None)) -> Real:
        """The power that these pointings receive of a unit path, by the measured pattern or the Gaussian lobe."""
        across_deg, up_deg = self.directions.off_axis_deg(source, rows)
        if self.beam.pattern is None:
            return self.beam.main_lobe(across_deg, up_deg)
        return np.asarray(
            np.interp(across_deg, CIRCLE_DEG, self._in_azimuth, period=360) * self.beam.main_lobe(0, up_deg)
        )

    def widths_from(self, source: Direction) -> Real:
        """How many beamwidths each pointing is turned away from a source."""
        (across_deg, up_deg), (width_deg, height_deg) = self.directions.off_axis_deg(source), self.beam.widths_deg
        return np.asarray(np.hypot(across_deg / width_deg, up_deg / height_deg))

    def sidelobe_bound(self, source: Direction) -> Real:
        """B = max(0.25 / max(n, 2)^2, far) at n beamwidths from a source: the most power that `gain` may miss.

        The first term holds for any horn's first sidelobes, and the second is this antenna's own far ones.
        """
        far = np.clip(self.sidelobes.far, LOWEST_BACK_LOBE, BACK_LOBE) if self.sidelobes else BACK_LOBE
        return np.asarray(np.maximum(FIRST_SIDELOBE / np.maximum(self.widths_from(source), 2.0) ** 2, far))

    def smear_s(self, source: Direction) -> Real:
        """From aside, a wave reaches one edge of the mouth this much before its middle, and the other as much after."""
        half_mouth_s = APERTURE_WAVELENGTHS / math.radians(min(self.beam.widths_deg)) / self.frequency_hz / 2
        return np.asarray(half_mouth_s * np.sqrt(np.maximum(1 - self.directions.cosine(source) ** 2, 0)))

    def earlier_s(self, source: Direction) -> Real:
        """How much earlier a path reaches the phase centre than the axis, in each pointing: (r / c) cos(angle)."""
        return (self.offset_m or 0.0) / LIGHT_M_PER_S * self.directions.cosine(source)

    def area(self) -> float:
        """C = the integral of G over the angles that change: 1.064 W for each axis of a Gaussian beam."""
        step_deg, (in_azimuth, in_elevation) = CIRCLE_DEG[1] - CIRCLE_DEG[0], self.directions.turns
        up = self.beam.main_lobe(0, CIRCLE_DEG) * (np.cos(np.radians(CIRCLE_DEG)).clip(0) if in_azimuth else 1)
        main = (self._in_azimuth.sum() * step_deg if in_azimuth else 1) * (up.sum() * step_deg if in_elevation else 1)
        return float(main + (self.sidelobes.area if self._adds_sidelobes and self.sidelobes else 0))

    def overlap(self, rows: Index) -> float:
        """How many of these pointings lie within one beam, and so see the same diffuse waves; at least 1."""
        return max(self.area() / float(np.median(self.directions.cell[rows])), 1.0)

    def resultant(self, elevation_deg: float) -> float:
        """The R that one path shows through this antenna. Above the horizon, a beam spans more degrees of azimuth."""
        main = abs(np.average(np.exp(1j * np.radians(CIRCLE_DEG)), weights=self._in_azimuth))
        main **= 1 / max(math.cos(math.radians(elevation_deg)), 0.1) ** 2
        if not (self._adds_sidelobes and self.sidelobes):
            return float(main)
        return float((main * (self.area() - self.sidelobes.area) + self.sidelobes.moment) / self.area())

    @property
    def _adds_sidelobes(self) -> bool:
        """A measured pattern holds its own."""
        return self.beam.pattern is None or not self.directions.turns[0]

    @cached_property
    def _in_azimuth(self) -> Real:
        pattern = self.beam.pattern
        return pattern.at(CIRCLE_DEG, self.frequency_hz) if pattern else self.beam.main_lobe(CIRCLE_DEG)


@dataclass(frozen=True, eq=False)
class Lobe:
    """One path as the pointings see it: its `amplitude` on the beam's axis, and its direction from each antenna.

    `rows` are the pointings that were fitted, and `scatter` is the RMS of what the fit leaves in them. `errors` holds
    the standard deviations of the amplitude and of each scanned angle, for a scatter of 1.
    """

    amplitude: float
    sources: tuple[Direction, ...]
    rows: Index
    errors: Real
    scatter: float


def joint_gain(antennas: Sequence[Antenna], sources: Sequence[Direction], rows: Index | slice = slice(None)) -> Real:
    """The product of the antennas' G: the power that these pointings receive of a unit path."""
    return np.asarray(np.prod([a.gain(source, rows) for a, source in zip(antennas, sources, strict=True)], axis=0))


def joint_earlier_s(antennas: Sequence[Antenna], sources: Sequence[Direction]) -> Real:
    """The sum of the antennas' (r / c) cos(angle), in each pointing."""
    return np.asarray(np.sum([a.earlier_s(source) for a, source in zip(antennas, sources, strict=True)], axis=0))


def amplitude_bound(antennas: Sequence[Antenna], sources: Sequence[Direction]) -> Real:
    """The product of the antennas' sqrt(G) + sqrt(B): the most amplitude that a pointing receives of a unit path."""
    ends = zip(antennas, sources, strict=True)
    return np.asarray(np.prod([np.sqrt(a.gain(source)) + np.sqrt(a.sidelobe_bound(source)) for a, source in ends], 0))


def around(antennas: Sequence[Antenna], sources: Sequence[Direction]) -> Index:
    """The pointings whose main lobes hold these directions. With coarse steps, the nearest on each side count too."""
    inside = np.ones(len(antennas[0].directions.cell), bool)
    for antenna, source in zip(antennas, sources, strict=True):
        steps = np.hypot(*np.divide(antenna.directions.widest_steps_deg, antenna.beam.widths_deg))
        widths = antenna.widths_from(source)
        inside &= widths <= max(MAIN_LOBE_WIDTHS, 1.01 * steps)
    return np.flatnonzero(inside)


def fit_lobe(antennas: Sequence[Antenna], start: Sequence[Direction], rows: Index, amplitude: Real) -> Lobe:
    """Fit a sqrt(G(pointing - direction)) to the magnitudes (n,) in these pointings. It needs no phase.

    The direction stays within a beamwidth of `start`. A slight pull towards it decides where the pointings cannot,
    as for a path beyond the end of a scan.
    """
    from scipy import optimize  # slow to import, and only scans need it here

    free = np.array([antenna.directions.turns for antenna in antennas])
    widths_deg = np.array([antenna.beam.widths_deg for antenna in antennas])[free]
    scale = float(amplitude.max()) or 1.0

    def sources(moved: Real) -> tuple[Direction, ...]:
        angle_deg = np.array(start, float)
        angle_deg[free] += np.clip(moved, -1, 1) * widths_deg
        return tuple((float(wrapped_deg(azimuth)), float(elevation)) for azimuth, elevation in angle_deg)

    def misfit(values: Real) -> Real:
        lobe = values[0] * np.sqrt(joint_gain(antennas, sources(values[1:]), rows))
        return np.concatenate([lobe - amplitude / scale, PULL * (values - first)])

    first = np.r_[1.0, np.zeros(len(widths_deg))]
    values, covariance, details, *_ = optimize.leastsq(misfit, first, full_output=True, xtol=1e-4, ftol=1e-6)
    errors = np.sqrt(np.diag(covariance)) if covariance is not None else np.full(len(first), 1 / PULL)
    scatter = scale * math.sqrt(np.sum(details["fvec"] ** 2) / max(len(rows) - len(first), 1))
    return Lobe(abs(values[0]) * scale, sources(values[1:]), rows, errors * np.r_[1.0, widths_deg / scale], scatter)


@dataclass(frozen=True, eq=False)
class Peak:
    """A strong path: the pointing and the sample at which it peaks, its lobe, and its sample (K,) in each pointing."""

    pointing: int
    sample: float
    lobe: Lobe
    track: Real


def estimate_antennas(padp: Padp) -> tuple[list[Antenna], list[Peak]]:
    """Each antenna that turns, and the strongest paths. Without a beam, the first one's width stands in for it."""
    highest = padp.power.max(axis=0)
    is_peak = (highest >= np.roll(highest, 1)) & (highest >= np.roll(highest, -1))
    samples = np.flatnonzero(is_peak & (highest >= highest.max() * 10 ** (-STRONG_DB / 10)))
    samples = samples[np.argsort(-highest[samples])[:MOST_STRONG]]
    best, middle_hz = int(padp.power[:, samples[0]].argmax()), float(padp.sweeps.frequency_hz.mean())
    antennas = [Antenna(end, end.beam or _guessed_beam(padp, end, best, samples[0]), middle_hz) for end in padp.ends]
    peaks = [_peak(padp, antennas, sample) for sample in samples.tolist()]
    antennas = [replace(antenna, offset_m=_offset_m(padp, antenna, k, peaks)) for k, antenna in enumerate(antennas)]
    peaks = [_peak(padp, antennas, sample) for sample in samples.tolist()]
    return [
        replace(antenna, sidelobes=_sidelobes(padp, antennas, k, peaks)) for k, antenna in enumerate(antennas)
    ], peaks


def _peak(padp: Padp, antennas: Sequence[Antenna], sample: int) -> Peak:
    best = int(padp.power[:, sample].argmax())
    start = [antenna.directions.of(best) for antenna in antennas]
    rows = around(antennas, start)
    lobe = fit_lobe(antennas, start, rows, np.sqrt(padp.power[rows, sample]))
    earlier_s = joint_earlier_s(antennas, lobe.sources)
    near = sample + np.linspace(-0.5, 0.5, 51)
    top = float(near[padp.along(near[None], np.array([best])).argmax()])
    return Peak(best, top, lobe, top + (earlier_s[best] - earlier_s) / padp.step_s)


def apparent_widths_deg(padp: Padp, end: Directions, pointing: int, power: Real) -> list[float]:
    """The half-power widths in azimuth and elevation of the cuts through a pointing of these powers (K,), or NaN."""
    rows = padp.turning_alone(end, pointing)
    in_azimuth, in_elevation = (rows[held[rows] == held[pointing]] for held in (end.elevation_deg, end.azimuth_deg))
    shrunk = abs(math.cos(math.radians(end.elevation_deg[pointing])))  # near a pole, a ring is no cut through a beam
    return [
        half_power_width_deg(end.azimuth_deg[in_azimuth], power[in_azimuth]) * shrunk if shrunk > 0.5 else math.nan,
        half_power_width_deg(end.elevation_deg[in_elevation], power[in_elevation]),
    ]


def _guessed_beam(padp: Padp, end: Directions, best: int, sample: int) -> Beam:
    """Where a cut shows no half-power points, the beam is taken to be one step wide."""
    seen = zip(apparent_widths_deg(padp, end, best, padp.power[:, sample]), end.widest_steps_deg, strict=True)
    width_deg, height_deg = (min(width if width > 0 else step, WIDEST_DEG) for width, step in seen)
    return Beam(width_deg or height_deg or WIDEST_DEG, height_deg or None)


def _offset_m(padp: Padp, antenna: Antenna, which: int, peaks: Sequence[Peak]) -> float | None:
    """r = argmax of the sum of ln P_k(tau - (r / c) cos(angle)) over the paths' sidelobes; None if those are not seen.

    The logarithm keeps any single echo from deciding.
    """
    parts = []
    for peak in peaks:
        source = peak.lobe.sources[which]
        rows, cosine = _outside_lobe(padp, antenna, source, peak.pointing), antenna.directions.cosine(source)
        later_per_m = (cosine[peak.pointing] - cosine[rows]) / (LIGHT_M_PER_S * padp.step_s)
        parts.append((rows, np.full(len(rows), peak.sample), later_per_m))
    rows, sample, later_per_m = map(np.concatenate, zip(*parts, strict=True))  # delays are in samples here
    if not len(rows):
        return None

    trials_m = np.arange(*OFFSETS_M, OFFSET_STEP_M).round(6)
    votes = np.log(padp.along(sample[:, None] + np.outer(later_per_m, trials_m), rows) + padp.noise + 1e-300)
    offset_m = float(trials_m[votes.sum(axis=0).argmax()])

    tried = np.cumsum([len(part[0]) for part in parts])
    if _chance_of_ridge(padp, sample + later_per_m * offset_m, rows, tried, antenna) > FALSE_OFFSET_CHANCE:
        return None
    return offset_m if abs(offset_m) * later_per_m.max() > SMALLEST_SHIFT_CELLS * padp.per_cell else 0.0


def _chance_of_ridge(padp: Padp, samples: Real, rows: Index, tried: Index, antenna: Antenna) -> float:
    """A sign test: Prob(Binomial(n, 1 / 4) >= h), where h of n samples have 3 times the power on both sides of them.

    Pointings within one beam count as one. The weaker paths' sidelobes may be lost in the noise, so the least chance
    is given among the first `tried` samples, which are those of one path, of two, and so on.
    """
    before, on, after = padp.along(samples[:, None] + np.array([-2, 0, 2]) * padp.per_cell, rows).T
    passed = np.r_[0, np.cumsum(on > SIGN_TEST_RATIO * np.maximum(before, after))][tried]
    hits, misses = np.array([passed, tried - passed]) / antenna.overlap(rows)
    return float(special.betainc(hits + 1e-9, misses + 1, 1 / (1 + SIGN_TEST_RATIO)).min())


def _outside_lobe(padp: Padp, antenna: Antenna, source: Direction, pointing: int) -> Index:
    """The pointings in which this antenna alone is turned away from a path, so far that its main lobe misses it."""
    rows = padp.turning_alone(antenna.directions, pointing)
    return rows[antenna.widths_from(source)[rows] > MAIN_LOBE_WIDTHS]


def _sidelobes(padp: Padp, antennas: Sequence[Antenna], which: int, peaks: Sequence[Peak]) -> Sidelobes | None:
    """Other paths can only add to what a path shows outside its main lobe, so the path that shows least is used."""
    antenna, cuts = antennas[which], []
    for peak in peaks:
        if not len(rows := _outside_lobe(padp, antenna, peak.lobe.sources[which], peak.pointing)):
            continue
        gains = [a.gain(s)[peak.pointing] for a, s in zip(antennas, peak.lobe.sources, strict=True) if a is not antenna]
        on_axis = peak.lobe.amplitude**2 * math.prod(gains)
        cuts.append((padp.along(peak.track[rows], rows) / on_axis, rows, peak, on_axis))
    if not cuts:
        return None
    cut, rows, peak, on_axis = min(cuts, key=lambda each: float(each[0].mean()))
    source, cell = peak.lobe.sources[which], antenna.directions.cell[rows]
    beyond = cut[antenna.widths_from(source)[rows] > FAR_WIDTHS]
    far = SIDELOBE_MARGIN * float(beyond.max()) if len(beyond) else math.inf

    own = cut - padp.background(peak.track[rows], rows) / on_axis
    other_path = own > antenna.sidelobe_bound(source)[rows]
    own[other_path] = np.median(own[~other_path]) if not other_path.all() else 0.0
    if not (area := float(cell @ own)) > 0:
        return Sidelobes(0.0, 0.0, far)
    moment = float(cell @ (own * np.cos(np.radians(antenna.directions.azimuth_deg[rows] - source[0]))))
    return Sidelobes(area, float(np.clip(moment, -area, area)), far)
