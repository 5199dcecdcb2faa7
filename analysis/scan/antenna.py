"""A turned antenna: its main lobe, its sidelobes and its phase centre, and the fit of a lobe to a path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.core.beam import Beam, wrapped_deg
from analysis.core.sweeps import Index, Mask, Real
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.scan.directions import Direction, Directions

MAIN_LOBE_WIDTHS = 1.25  # from the axis: a Gaussian beam is 19 dB down there, and an aperture near its first null
FIRST_SIDELOBE = 0.25  # one beamwidth off the axis: 3 dB over the envelope of an evenly lit aperture's sidelobes
BACK_LOBE = 0.03  # -15 dB, which a horn's or a patch's far lobes stay under
PULL = 0.03  # of the peak, for a move of one beamwidth: it biases a well-seen path by a thousandth of that move
LOWEST_BACK_LOBE = 0.008  # -21 dB. Paths that overlap in delay add their sidelobes, so a lower bound is not safe
APERTURE_WAVELENGTHS = 1.2  # times 1 / beamwidth in radians: the size of a horn's mouth
CIRCLE_DEG = np.arange(-180, 180, 0.25)  # fine enough to integrate a beam of one degree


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
    """One turned antenna. Its phase centre lies `offset_m` in front of the axis; None if that is not known."""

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

    def ceiling(self, source: Direction) -> Real:
        """The most power that `gain` may miss in each pointing: any horn's first sidelobes, then its own far ones."""
        far = np.clip(self.sidelobes.far, LOWEST_BACK_LOBE, BACK_LOBE) if self.sidelobes else BACK_LOBE
        return np.asarray(np.maximum(FIRST_SIDELOBE / np.maximum(self.widths_from(source), 2.0) ** 2, far))

    def highest(self, source: Direction) -> Real:
        """The most amplitude that each pointing may receive of a unit path."""
        return np.asarray(np.sqrt(self.gain(source)) + np.sqrt(self.ceiling(source)))

    def smear_s(self, source: Direction) -> Real:
        """From aside, a wave reaches one edge of the mouth this much before its middle, and the other as much after."""
        half_mouth_s = APERTURE_WAVELENGTHS / math.radians(min(self.beam.widths_deg)) / self.frequency_hz / 2
        return np.asarray(half_mouth_s * np.sqrt(np.maximum(1 - self.directions.cosine(source) ** 2, 0)))

    def earlier_s(self, source: Direction) -> Real:
        """How much earlier a path reaches the phase centre than the axis, in each pointing: (r / c) cos(angle)."""
        return (self.offset_m or 0.0) / LIGHT_M_PER_S * self.directions.cosine(source)

    def area(self, frequency_hz: float | None = None) -> float:
        """The integral of the power pattern over the angles that change: 1.064 W for each axis of a Gaussian beam."""
        step_deg, (in_azimuth, in_elevation) = CIRCLE_DEG[1] - CIRCLE_DEG[0], self.directions.turns
        across = self._in_azimuth
        if self.beam.pattern and frequency_hz:
            across = self.beam.pattern.at(CIRCLE_DEG, frequency_hz)
        up = self.beam.main_lobe(0, CIRCLE_DEG) * (np.cos(np.radians(CIRCLE_DEG)).clip(0) if in_azimuth else 1)
        main = (across.sum() * step_deg if in_azimuth else 1) * (up.sum() * step_deg if in_elevation else 1)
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
        gains = [antenna.gain(source, rows) for antenna, source in zip(antennas, sources(values[1:]), strict=True)]
        lobe = values[0] * np.sqrt(np.prod(gains, axis=0))
        return np.concatenate([lobe - amplitude / scale, PULL * (values - first)])

    first = np.r_[1.0, np.zeros(len(widths_deg))]
    values, covariance, details, *_ = optimize.leastsq(misfit, first, full_output=True, xtol=1e-4, ftol=1e-6)
    errors = np.sqrt(np.diag(covariance)) if covariance is not None else np.full(len(first), 1 / PULL)
    scatter = scale * math.sqrt(np.sum(details["fvec"] ** 2) / max(len(rows) - len(first), 1))
    return Lobe(abs(values[0]) * scale, sources(values[1:]), rows, errors * np.r_[1.0, widths_deg / scale], scatter)
