"""What the strongest paths of a scan tell of its antennas.

A datasheet gives a beamwidth, but neither the sidelobes nor where the phase centre lies. While the antenna turns, a
strong path draws both: its power traces the pattern, and its delay follows tau - (r / c) cos(pointing - azimuth).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from analysis.core.beam import WIDEST_DEG, Beam, half_power_width_deg
from analysis.core.sweeps import Index, Real
from analysis.pdp.transform import LIGHT_M_PER_S
from analysis.scan.antenna import MAIN_LOBE_WIDTHS, Antenna, Lobe, Sidelobes, around, fit_lobe
from analysis.scan.directions import Direction, Directions
from analysis.scan.padp import Padp, beam_of

STRONG_DB, MOST_STRONG = 10.0, 5  # no sidelobe is so strong; one of five paths is seldom crowded by others
OFFSETS_M = (-0.2, 0.6)  # from an antenna mounted by its mouth to one on a long arm
OFFSET_STEP_M = 0.002  # 7 ps
STANDS_OUT, BY_CHANCE = 3.0, 1 / 4  # one exponential power exceeds three times another in a quarter of all draws
FALSE_OFFSET_CHANCE = 1e-4  # for each of the twenty or so distinct curves that are tried
SMALLEST_SHIFT_CELLS = 0.5  # an offset that moves no delay further is taken as zero
FAR_WIDTHS = 3.0  # from the axis: beyond the first two sidelobes
SIDELOBE_MARGIN = 4.0  # 6 dB: the steps may miss the sidelobes' peaks


@dataclass(frozen=True, eq=False)
class Peak:
    """A strong path: the pointing and the sample at which it peaks, its lobe, and its sample (K,) in each pointing."""

    pointing: int
    sample: float
    lobe: Lobe
    track: Real


def read_antennas(padp: Padp) -> tuple[list[Antenna], Peak]:
    """Each turned antenna, and the strongest path. Without a beam, that path's width stands in for it."""
    highest = padp.power.max(axis=0)
    is_peak = (highest >= np.roll(highest, 1)) & (highest >= np.roll(highest, -1))
    samples = np.flatnonzero(is_peak & (highest >= highest.max() * 10 ** (-STRONG_DB / 10)))
    samples = samples[np.argsort(-highest[samples])[:MOST_STRONG]]
    best, middle_hz = int(padp.power[:, samples[0]].argmax()), float(padp.sweeps.frequency_hz.mean())
    antennas = [
        Antenna(end, beam_of(end, padp.sweeps.beam) or _guessed_beam(padp, end, best, samples[0]), middle_hz)
        for end in padp.ends
    ]
    peaks = [_peak(padp, antennas, sample) for sample in samples.tolist()]
    antennas = [replace(antenna, offset_m=_offset_m(padp, antenna, k, peaks)) for k, antenna in enumerate(antennas)]
    peaks = [_peak(padp, antennas, sample) for sample in samples.tolist()]
    return [
        replace(antenna, sidelobes=_sidelobes(padp, antennas, k, peaks)) for k, antenna in enumerate(antennas)
    ], peaks[0]


def _peak(padp: Padp, antennas: Sequence[Antenna], sample: int) -> Peak:
    best = int(padp.power[:, sample].argmax())
    start = [antenna.directions.of(best) for antenna in antennas]
    rows = around(antennas, start)
    lobe = fit_lobe(antennas, start, rows, np.sqrt(padp.power[rows, sample]))
    earlier_s = np.sum([a.earlier_s(source) for a, source in zip(antennas, lobe.sources, strict=True)], axis=0)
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
    """The r for which the paths' delays follow tau - (r / c) cos(angle); None if their sidelobes are not to be seen."""
    parts = []
    for peak in peaks:
        source = peak.lobe.sources[which]
        rows, cosine = _outside_lobe(padp, antenna, source, peak.pointing), antenna.directions.cosine(source)
        later_per_m = (cosine[peak.pointing] - cosine[rows]) / (LIGHT_M_PER_S * padp.step_s)
        parts.append((rows, np.full(len(rows), peak.sample), later_per_m))
    rows, sample, later_per_m = map(np.concatenate, zip(*parts, strict=True))  # delays are in samples here
    if not len(rows):
        return None

    # Each pointing of each path votes with the logarithm of its power, so that no single echo decides.
    trials_m = np.arange(*OFFSETS_M, OFFSET_STEP_M).round(6)
    votes = np.log(padp.along(sample[:, None] + np.outer(later_per_m, trials_m), rows) + padp.noise + 1e-300)
    offset_m = float(trials_m[votes.sum(axis=0).argmax()])

    # A sign test: how often does the power on those curves stand out from the delays on both sides? The weaker
    # paths' sidelobes may be lost in the noise, so it is enough if the first few pass it.
    beside = np.array([-2, 0, 2]) * padp.per_cell
    before, on, after = padp.along((sample + later_per_m * offset_m)[:, None] + beside, rows).T
    tried = np.cumsum([len(part[0]) for part in parts])
    standing_out = np.r_[0, np.cumsum(on > STANDS_OUT * np.maximum(before, after))][tried]
    hits, misses = np.array([standing_out, tried - standing_out]) / antenna.overlap(rows)
    if special.betainc(hits + 1e-9, misses + 1, BY_CHANCE).min() > FALSE_OFFSET_CHANCE:  # the binomial's upper tail
        return None
    return offset_m if abs(offset_m) * later_per_m.max() > SMALLEST_SHIFT_CELLS * padp.per_cell else 0.0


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
    other_path = own > antenna.ceiling(source)[rows]
    own[other_path] = np.median(own[~other_path]) if not other_path.all() else 0.0
    if not (area := float(cell @ own)) > 0:
        return Sidelobes(0.0, 0.0, far)
    moment = float(cell @ (own * np.cos(np.radians(antenna.directions.azimuth_deg[rows] - source[0]))))
    return Sidelobes(area, float(np.clip(moment, -area, area)), far)
