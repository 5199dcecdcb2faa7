"""How far the sums of a scan can be trusted: the scan's reach, and each pointing held against the others.

`analysis.pdp` has screened the sweeps one by one. What is left here needs the beam or the directions. Diagnostics name
the keys of `metrics`, and their rows are those of the PDP estimate.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.core.beam import wrapped_deg
from analysis.core.coordinates import grouped_rows
from analysis.core.rows import Real
from analysis.core.sweeps import POINTING_ANGLES, SAME_ANGLE_DEG, Sweeps
from analysis.core.vocabulary import PORTS
from analysis.diagnostics import Diagnostic, Severity, as_diagnostic, keys
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.pdp.noise import cfar_factor
from analysis.pdp.profile_metrics import profile_metrics
from analysis.scan.antenna import BACK_LOBE, LOBE_CONTRAST, Antenna, apparent_widths_deg
from analysis.scan.padp import Padp
from analysis.scan.pointings import STEP_SLACK
from analysis.scan.synthesis import Synthesis, true_resultant
from analysis.statistics.circular import circular_spread_deg

WIDTHS_AGREE = 1.4  # an aperture's lobe, sampled once in a beamwidth, passes for a Gaussian up to a third narrower
WIDEST_BAND = 2.0  # over an octave, a width that falls as 1 / f makes the sum 0.17 dB too high
NOTICED_FRACTION = 0.05  # 0.2 dB
CLEAR_FRACTION = 0.2  # a weaker path's lobe may well be widened by its neighbours
FADING = 2.0  # paths in one delay cell add by their phases, so a pointing may pass the beam's bounds by this factor
ODD_FRACTION = 0.25  # of a pointing's energy; fading puts only single delays outside the bounds
MOVED_DB, MOVED_FRACTION = 0.5, 0.125  # half the limits of a caution, as the scan has errors of its own
ONE_PATH_BEAMS = 4.0  # one path is heard over so many beamwidths, by its main lobe and first sidelobes
CLEARLY_HEARD = 2.0  # 3 dB over the detection threshold, so that no pointing is about to fade under it
SILENT_END_FRACTION = 1 / 3  # a sparse channel in much noise often leaves a shorter silence
STALLED_BEAMS = 2.0  # no lobe is flat over so many beamwidths
SPLIT_FRACTION = 0.01  # of the power: a hole that large in a lobe may split a path within 20 dB into two
NAMED_POINTINGS = 4


def diagnostics(scan: Synthesis, threshold_db: float) -> list[Diagnostic]:
    """Of one place. A broken link or an odd pointing also bends the strongest lobe, so the beam is then not blamed."""
    found = list(_dead_sector(scan)) or list(_stalled(scan)) or list(_odd_pointings(scan, threshold_db))
    is_faulty = bool(found)
    found += _reach(scan.padp)
    for antenna in scan.antennas:
        found += list(_no_direction(scan, antenna, threshold_db)) or ([] if is_faulty else _wrong_beam(scan, antenna))
    return found


def for_scan(warnings: Iterable[str], sweeps: Sweeps) -> Iterator[Diagnostic]:
    """The diagnostics of the sweeps and their profile, with the scan's own keys and the pointings that they concern.

    A fault of all sweeps alike moves the gains. One of some pointings moves every sum, and the directions.
    """
    for found in map(as_diagnostic, warnings):
        if found.affects == keys.INDEPENDENCE:  # pointings are no samples of fading, and even sidelobes repeat
            continue
        more: tuple[str, ...] = (*catalogue.OMNI_GAIN, *catalogue.BEST_GAIN) if keys.GAIN[0] in found.affects else ()
        if (found.affects and 0 < len(found.rows) < len(sweeps)) or set(keys.EVERY) <= set(found.affects):
            more = catalogue.EVERY
        where = ""
        if 0 < len(found.rows) <= NAMED_POINTINGS:
            where = f" That is at {'; '.join(dict.fromkeys(_angles(sweeps, row) for row in found.rows))}."
        yield found.changed(message=found.message + where, affects=(*found.affects, *more))


def _angles(sweeps: Sweeps, row: int) -> str:
    """For example "azimuth 30 degrees"."""
    names = [name for name in POINTING_ANGLES if name in sweeps.varying]
    angles = (f"{name.removesuffix('_deg').replace('_', ' ')} {sweeps.coords[name][row]:g}" for name in names)
    return f"{', '.join(angles)} degrees"


def _pointing_text(padp: Padp, pointing: int) -> str:
    return _angles(padp.sweeps, int(np.argmax(padp.pointing == pointing)))


def _reach(padp: Padp) -> Iterator[Diagnostic]:
    """What follows from the coordinates, the beam and the band alone."""
    for name in PORTS:
        if name in padp.sweeps.varying:
            yield catalogue.POOLED_PORTS(name=name, first=padp.sweeps.coords[name][0])
    for end in padp.ends:
        if end.turns[0] and end.scanned_deg < 360 - SAME_ANGLE_DEG:
            yield catalogue.PART_CIRCLE(whose=end.whose, degrees=end.scanned_deg)
        widths_deg = end.beam.widths_deg if end.beam else (math.inf, math.inf)
        for angle, step_deg, width_deg in zip(("azimuth", "elevation"), end.widest_steps_deg, widths_deg, strict=True):
            if step_deg > STEP_SLACK * width_deg:
                yield catalogue.COARSE_STEPS(whose=end.whose, angle=angle, step_deg=step_deg, width_deg=width_deg)
    if (pairs := math.prod(int(end.number.max()) + 1 for end in padp.ends)) > len(padp.power):
        yield catalogue.MISSING_PAIRS(count=len(padp.power), total=pairs)
    frequency_hz, beam = padp.sweeps.frequency_hz, padp.sweeps.beam
    if beam and beam.pattern is None and frequency_hz[-1] > WIDEST_BAND * frequency_hz[0] > 0:
        wider = frequency_hz.mean() / frequency_hz  # W(f) / W, on each axis that is scanned
        bias_db = 10 * math.log10(np.mean(wider ** sum(sum(end.turns) for end in padp.ends)))
        severity: Severity | None = None if bias_db > MOVED_DB else "note"
        yield catalogue.NARROWING_BEAM(bias_db=bias_db, width_deg=beam.width_deg * wider.mean(), severity=severity)


def _dead_sector(scan: Synthesis) -> Iterator[Diagnostic]:
    """The longest run of sweeps, as they were measured, in which no delay exceeds the detection threshold.

    An antenna that faces away may hear nothing either. The link was broken if all other pointings hear clearly, by
    sidelobes and diffuse power. Otherwise a long silence at the end may be either.
    """
    padp = scan.padp
    if not padp.noise > 0:
        return
    order = np.argsort(padp.sweeps.table["order"])
    margin = padp.peaks[order] / (padp.noise * cfar_factor(len(order) * len(padp.delay_s), 1))
    run, count = ndimage.label(margin < 1)
    if not count or not 1 < (is_dead := run == np.bincount(run)[1:].argmax() + 1).sum() < len(order):
        return
    rows, is_last = order[is_dead], is_dead[-1]
    first, last = (_angles(padp.sweeps, row) for row in rows[[0, -1]])
    named: dict[str, Any] = {"count": len(rows), "first": first, "last": last, "rows": padp.rows[np.sort(rows)]}
    beams_heard = scan.weights[np.unique(padp.pointing[order[~is_dead]])].sum()
    is_heard_all_round = margin[~is_dead].min() > CLEARLY_HEARD and beams_heard > ONE_PATH_BEAMS
    if is_heard_all_round and (is_last or is_dead.mean() < 1 / 2):
        yield catalogue.DEAD_SECTOR(**named)
    elif is_last and is_dead.mean() > SILENT_END_FRACTION:
        yield catalogue.SILENT_END(**named)


def _stalled(scan: Synthesis) -> Iterator[Diagnostic]:
    """The last pointings, if |sqrt(P_k) - sqrt(P_last)| stays under the root of the detection threshold at all delays.

    Far sidelobes may be that even. So the run must be stronger than they are, or as long as a suspect silence.
    """
    padp = scan.padp
    order = np.argsort(padp.sweeps.table["order"])[::-1]
    if not len(order := order[padp.repeats[padp.pointing[order]] == 1]):  # a repeat is averaged with an earlier sweep
        return
    last, limit = np.sqrt(padp.power[padp.pointing[order[0]]]), math.sqrt(scan.detection.threshold)
    same = takewhile(lambda row: np.abs(np.sqrt(padp.power[padp.pointing[row]]) - last).max() < limit, order)
    rows = np.array(list(same), np.intp)
    if not limit < last.max() or not 2 < len(rows) < len(order):
        return
    is_wide = scan.weights[np.unique(padp.pointing[rows])].sum() > STALLED_BEAMS
    if is_wide and (last.max() ** 2 > BACK_LOBE * padp.power.max() or len(rows) > SILENT_END_FRACTION * len(order)):
        yield catalogue.STALLED(count=len(rows), first=_angles(padp.sweeps, rows[-1]), rows=padp.rows[np.sort(rows)])


def _odd_pointings(scan: Synthesis, threshold_db: float) -> Iterator[Diagnostic]:
    """Leave out one pointing. What a path gives it is bounded by its neighbours, one step d to each side::

        G(d) min(P_before, P_after)  <=  P  <=  max(P_before, P_after) / G(d)

    and for one path in a Gaussian beam, P = sqrt(P_before P_after) / G(d). A pointing is odd if it lies outside the
    bounds, and if that estimate in its place moves a result. The strongest pointing of any scan moves the results.
    """
    padp, signal = scan.padp, scan.detection.signal
    # A path lies a little earlier or later in the next pointing, where the phase centre is off the axis.
    nearby = ndimage.maximum_filter1d(padp.power, 2 * round(padp.per_cell) + 1, mode="wrap")
    for before, pointing, after, gain in _neighbours(scan):
        power, both = padp.power[pointing], np.maximum(signal[[before, after]], 0)
        highest = FADING * nearby[[before, after]].max(axis=0) / gain ** (WIDTHS_AGREE**2)
        lowest = gain * both.min(axis=0) / FADING
        is_high = signal[pointing] @ (power > highest) > ODD_FRACTION * max(signal[pointing].sum(), 0)
        is_low = np.maximum(lowest - power, 0).sum() > (1 - ODD_FRACTION) * lowest.sum()
        if not (is_high or is_low):
            continue
        mended = signal.copy()
        mended[pointing] = (np.minimum if is_high else np.maximum)(signal[pointing], np.sqrt(both.prod(axis=0)) / gain)
        more, cause = ("more", "interference") if is_high else ("less", "a dropout or someone in the beam")
        rows, text = padp.rows[padp.pointing == pointing], _pointing_text(padp, pointing)
        found = catalogue.ODD_POINTING(pointing=text, more=more, cause=cause, rows=rows)
        if _moves(scan, mended, threshold_db):
            yield found
        elif scan.weights[pointing] * np.sum(mended[pointing] - signal[pointing]) > SPLIT_FRACTION * scan.profile.sum():
            yield found.changed(severity="caution", affects=["paths"])


def _neighbours(scan: Synthesis) -> Iterator[tuple[int, int, int, float]]:
    """Each pointing between its neighbours in the first angle that changes, and G at the wider of the two steps.

    A step wider than the beam bounds nothing.
    """
    antenna, others = scan.antennas[0], [end.number for end in scan.padp.ends[1:]]
    end = antenna.directions
    angle_deg, held = (end.azimuth_deg, end.elevation_deg) if end.turns[0] else (end.elevation_deg, end.azimuth_deg)
    width_deg = antenna.beam.widths_deg[not end.turns[0]]
    for cut in grouped_rows([held, *others]):
        cut = cut[np.argsort(angle_deg[cut])]
        before, after = np.roll(cut, 1), np.roll(cut, -1)
        widths = np.abs(wrapped_deg(angle_deg[[before, after]] - angle_deg[cut])).max(axis=0) / width_deg
        gain = antenna.beam.main_lobe(widths * antenna.beam.width_deg)
        near = (widths <= STEP_SLACK) & (len(cut) > 2)
        yield from zip(*(values[near].tolist() for values in (before, cut, after, gain)), strict=True)


def _moves(scan: Synthesis, other: Real, threshold_db: float) -> bool:
    """Whether a gain, a spread or the first arrival would differ with this `other` signal (K, M)."""

    def values(signal: Real) -> tuple[Real, list[float], int]:
        profile, energy = scan.weights @ signal, signal.sum(axis=1)
        level = profile.max() * 10 ** (-threshold_db / 10)
        spread_ns = profile_metrics(scan.padp.delay_s, profile, 0.0, level)["rms_delay_spread_ns"]
        spreads_deg = [circular_spread_deg(abs(true_resultant(a, scan.weights * energy))) for a in scan.antennas]
        return 10 * np.log10([profile.sum(), energy.max()]), [spread_ns, *spreads_deg], int(np.argmax(profile > level))

    if not scan.weights @ other.sum(axis=1) > 0:
        return True
    (gains_db, spreads, first), (other_db, other_spreads, other_first) = values(scan.detection.signal), values(other)
    return not (
        np.allclose(gains_db, other_db, rtol=0, atol=MOVED_DB)
        and np.allclose(spreads, other_spreads, rtol=MOVED_FRACTION, atol=0)
        and abs(first - other_first) <= scan.padp.per_cell
    )


def _no_direction(scan: Synthesis, antenna: Antenna, threshold_db: float) -> Iterator[Diagnostic]:
    """Power that three in four pointings get within 3 dB of the highest did not come through the main lobe.

    A weak first arrival moves the delays without adding power, and noise roughens it, so there 6 dB will do.
    """
    padp, end, best = scan.padp, antenna.directions, scan.strongest.pointing
    rows = padp.turning_alone(end, best)
    if end.cosine(end.of(best))[rows].min() > 0:  # it never turns far enough to tell
        return
    excess = padp.power[rows] - padp.noise
    quartile, highest = np.quantile(excess, 0.25, axis=0, method="lower"), excess.max(axis=0)
    is_flat = (quartile > highest / 2) & (scan.profile > 0)
    first = np.argmax(
        (scan.profile > scan.first_arrival_level(threshold_db)) & (scan.profile > np.roll(scan.profile, -1))
    )
    if (fraction := scan.profile[is_flat].sum() / scan.profile.sum()) >= NOTICED_FRACTION:
        yield catalogue.NO_DIRECTION(fraction=fraction, delay_ns=padp.delay_s[(scan.profile * is_flat).argmax()] * 1e9)
    elif quartile[first] > highest[first] / LOBE_CONTRAST:
        yield catalogue.UNDIRECTED_FIRST_ARRIVAL(delay_ns=padp.delay_s[first] * 1e9)


def _wrong_beam(scan: Synthesis, antenna: Antenna) -> list[Diagnostic]:
    """Where the strongest path contradicts the beam, and the steps are fine enough to tell."""
    padp, end, best = scan.padp, antenna.directions, scan.strongest.pointing
    if end.beam is None or scan.strongest_fraction < CLEAR_FRACTION:
        return []
    seen = apparent_widths_deg(padp, end, best, _at_peak(scan))
    return [
        catalogue.WRONG_BEAM(seen_deg=seen_deg, given_deg=given_deg, pointing=_pointing_text(padp, best))
        for seen_deg, given_deg, step_deg in zip(seen, end.beam.widths_deg, end.widest_steps_deg, strict=True)
        if max(seen_deg / given_deg, given_deg / seen_deg) > WIDTHS_AGREE > step_deg / max(seen_deg, given_deg)
    ]


def _at_peak(scan: Synthesis) -> Real:
    """Each pointing's power (K,) at the strongest path's delay."""
    return scan.padp.along(scan.strongest.track, np.arange(len(scan.padp.power)))


def beam_hint(scan: Synthesis) -> str:
    """What the scan itself suggests for the beamwidth."""
    seen = apparent_widths_deg(scan.padp, scan.padp.ends[0], scan.strongest.pointing, _at_peak(scan))
    return next((f" The strongest path appears {width:.0f} degrees wide." for width in seen if width > 0), "")


def noise_rule(scan: Synthesis, threshold_db: float) -> str:
    cut = f"The delay metrics then use the omnidirectional profile down to {threshold_db:.1f} dB under its peak."
    if not (noise := scan.padp.noise) > 0:
        return f"Noise rule: no noise floor is seen, so all power is kept. {cut}"
    in_pointing_db, in_mean_db = 10 * np.log10([scan.detection.threshold / noise, scan.detection.factor_of_mean])
    return (
        f"Noise rule: all pointings share one noise floor of {10 * math.log10(noise):.1f} dB, which is subtracted. "
        f"Power is kept where it is {in_pointing_db:.1f} dB over that floor in one pointing, or {in_mean_db:.1f} dB in "
        f"the mean of all, and for one delay cell on each side. {cut}"
    )


def notes(scan: Synthesis) -> list[str]:
    lines = ["All pointings share one time origin; none is aligned on its own first arrival."]
    if not scan.padp.sweeps.antennas_removed:
        lines.append("Gains and powers include both antennas' peak gains; --antenna-gain takes them out.")
    if twice := len(scan.padp.pointing) - len(scan.padp.power):
        lines.append(f"{twice} sweep{'s repeat' if twice > 1 else ' repeats'} a direction, which counts once.")
    for antenna in scan.antennas:
        end = antenna.directions
        whose = "The second antenna's" if end.prefix else "The antenna's"
        if antenna.offset_m is None:
            lines.append(
                f"{whose} offset from the axis is not seen in this scan, so delays are those at its phase centre."
            )
        elif antenna.offset_m:
            where = f"{abs(antenna.offset_m) * 100:.0f} cm {'in front of' if antenna.offset_m > 0 else 'behind'}"
            lines.append(f"{whose} phase centre is seen about {where} the axis, and delays are given at the axis.")
        if not end.turns[0]:
            lines.append(f"{whose} azimuth is fixed, so paths beside its beam are missed.")
        elif not end.turns[1]:
            lines.append(f"{whose} elevation is fixed, so paths above and below its beam are missed.")
        elif min(-(low := end.elevation_deg.min()), end.elevation_deg.max()) < 90 - antenna.beam.widths_deg[1]:
            lines.append(
                f"{whose} elevations span {low:g} to {end.elevation_deg.max():g} degrees; paths beyond are missed."
            )
    return lines
