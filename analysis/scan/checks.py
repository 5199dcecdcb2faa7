"""How far the sums of a scan can be trusted: the scan's reach, and each pointing held against the others.

`analysis.pdp` has screened the sweeps one by one. What is left here needs the beam or the directions. Diagnostics name
the keys of `metrics`, and their rows are those of the PDP estimate.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from analysis.core.beam import wrapped_deg
from analysis.core.coordinates import grouped_rows
from analysis.core.rows import Index, Real
from analysis.core.sweeps import SAME_ANGLE_DEG, Sweeps
from analysis.core.vocabulary import PORTS
from analysis.diagnostics import Diagnostic, Severity, as_diagnostic, keys
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.profile_metrics import profile_metrics
from analysis.scan import continuity, undirected
from analysis.scan.antenna import FIRST_SIDELOBE, LOBE_CONTRAST, SIDELOBE_WIDTHS, Antenna, apparent_widths_deg
from analysis.scan.padp import Padp
from analysis.scan.pointings import STEP_SLACK, angles_text
from analysis.scan.synthesis import Synthesis, synthesise, true_resultant
from analysis.statistics.circular import circular_spread_deg

WIDTHS_AGREE = 1.4  # an aperture's lobe, sampled once in a beamwidth, passes for a Gaussian up to a third narrower
WIDENED = 1.55  # or, where the steps hit its first sidelobes, for one that is half as wide again
WIDEST_BAND = 2.0  # over an octave, a width that falls as 1 / f makes the sum 0.17 dB too high
CLEAR_FRACTION = 0.2  # a weaker path's lobe may well be widened by its neighbours
FADING = 2.0  # paths in one delay cell add by their phases, so a pointing may pass the beam's bounds by this factor
ODD_FRACTION = 0.25  # of a pointing's energy; fading puts only single delays outside the bounds
MOVED_DB, MOVED_FRACTION = 0.5, 0.125  # half the limits of a caution, as the scan has errors of its own
SPLIT_FRACTION = 0.01  # of the power: a hole that large in a lobe may split a path within 20 dB into two
NAMED_POINTINGS = 4


def diagnostics(scan: Synthesis, pdp: PdpEstimate) -> list[Diagnostic]:
    """Of one place. A broken link or an odd pointing also bends the strongest lobe, so the beam is then not blamed."""
    threshold_db, ridges = pdp.frame.threshold_db, [undirected.Ridges.of(scan, each) for each in scan.antennas]
    cuts = [(cut, *continuity.jumps_db(scan, cut)) for cut in _cuts(scan)]
    found = (
        list(continuity.dead_sector(_with_a_floor(scan)))
        or list(continuity.stalled(scan, all(each and each.would_show_a_path for each in ridges)))
        or [step for each in cuts for step in continuity.gain_step(scan, *each)][:1]
        or list(_odd_pointings(scan, cuts, threshold_db))
        or list(continuity.changed_repeat(scan))
    )
    is_faulty = any(each.affects == catalogue.EVERY for each in found)
    found += _reach(scan.padp)
    is_whole = not any(each.affects == catalogue.EVERY for each in found)
    first = round(scan.first_arrival(threshold_db, pdp.axis, pdp.frame.window)) % len(scan.profile)
    for antenna, each in zip(scan.antennas, ridges, strict=True):
        of_antenna = list(each.diagnostics(first, is_whole)) if each else []
        found += of_antenna or ([] if is_faulty else _wrong_beam(scan, antenna))
    return found


def _with_a_floor(scan: Synthesis) -> Synthesis:
    """Where the floor may be aliased echoes, none is subtracted. The quietest pointing still bounds the noise."""
    if scan.padp.noise > 0 or not (floor := np.median(scan.padp.power, axis=1).min() / math.log(2)) > 0:
        return scan
    return synthesise(replace(scan.padp, noise=float(floor))) or scan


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
            where = f" That is at {'; '.join(dict.fromkeys(angles_text(sweeps, row) for row in found.rows))}."
        yield found.changed(message=found.message + where, affects=(*found.affects, *more))


def _pointing_text(padp: Padp, pointing: int) -> str:
    return angles_text(padp.sweeps, int(np.argmax(padp.pointing == pointing)))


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


def _odd_pointings(scan: Synthesis, cuts: list[tuple[Index, Real, Real]], threshold_db: float) -> Iterator[Diagnostic]:
    """Leave out one pointing. What a path gives it is bounded by its neighbours, one step d to each side::

        G(d) min(P_before, P_after)  <=  P  <=  max(P_before, P_after) / G(d)

    and for one path in a Gaussian beam, P = sqrt(P_before P_after) / G(d). A pointing is odd if it lies outside the
    bounds or lacks its neighbours' sidelobes, and if that estimate in its place moves a result.
    """
    padp, signal = scan.padp, scan.detection.signal
    nearby, dips = scan.nearby, set(continuity.lone_silence(scan).tolist())
    glitches: dict[int, float] = {}
    for cut, jump_db, error_db in cuts:
        score = continuity.opposed(jump_db, error_db, np.roll(jump_db, -1), np.roll(error_db, -1))
        dips.update(cut[(score > continuity.BEST_OF_MANY) & (jump_db < 0)].tolist())
        # A cluster of paths may raise one pointing too, and phase noise its floor. Only a glitch in gain does both.
        floor = np.median(padp.power[cut], axis=1)
        is_raised = floor > LOBE_CONTRAST * np.maximum(np.roll(floor, 1), np.roll(floor, -1))
        for at in np.flatnonzero((score > continuity.DEVIATIONS / 2) & (jump_db > 0) & is_raised):
            glitches[int(cut[at])] = 10 ** (jump_db[at] / 10)
    for before, pointing, after, gain in _neighbours(scan):
        power, both = padp.power[pointing], np.maximum(signal[[before, after]], 0)
        highest = FADING * nearby[[before, after]].max(axis=0) / gain ** (WIDTHS_AGREE**2)
        lowest = gain * both.min(axis=0) / FADING
        is_high = pointing in glitches or signal[pointing] @ (power > highest) > ODD_FRACTION * max(
            signal[pointing].sum(), 0
        )
        is_low = pointing in dips or np.maximum(lowest - power, 0).sum() > (1 - ODD_FRACTION) * lowest.sum()
        if not (is_high or is_low):
            continue
        mended = signal.copy()
        mended[pointing] = (np.minimum if is_high else np.maximum)(signal[pointing], np.sqrt(both.prod(axis=0)) / gain)
        if pointing in glitches:
            mended[pointing] = signal[pointing] / glitches[pointing]
        more, cause = ("more", "interference") if is_high else ("less", "a dropout or someone in the beam")
        rows, text = padp.rows[padp.pointing == pointing], _pointing_text(padp, pointing)
        found = catalogue.ODD_POINTING(pointing=text, more=more, cause=cause, rows=rows)
        if _moves(scan, mended, threshold_db):
            yield found
            continue
        # Beside a sidelobe, a hole is the antenna's own null.
        in_lobe = both.min(axis=0) > FIRST_SIDELOBE / SIDELOBE_WIDTHS**2 * signal.max(axis=0)
        hole = (mended[pointing] - signal[pointing]) @ in_lobe
        may_hide_a_path = pointing in dips and gain < 1 / FADING / STEP_SLACK  # its neighbours would hardly see one
        if may_hide_a_path or scan.weights[pointing] * hole > SPLIT_FRACTION * scan.profile.sum():
            yield found.changed(severity="caution", affects=["paths"])


def _cuts(scan: Synthesis) -> list[Index]:
    """The pointings that differ only in the first angle that changes, by that angle."""
    end, others = scan.padp.ends[0], [end.number for end in scan.padp.ends[1:]]
    angle_deg, held = (end.azimuth_deg, end.elevation_deg) if end.turns[0] else (end.elevation_deg, end.azimuth_deg)
    return [cut[np.argsort(angle_deg[cut])] for cut in grouped_rows([held, *others]) if len(cut) > 2]


def _neighbours(scan: Synthesis) -> Iterator[tuple[int, int, int, float]]:
    """Each pointing between its neighbours in a cut, and G at the wider of the two steps.

    A step wider than the beam bounds nothing.
    """
    antenna, end = scan.antennas[0], scan.padp.ends[0]
    angle_deg = end.azimuth_deg if end.turns[0] else end.elevation_deg
    width_deg = antenna.beam.widths_deg[not end.turns[0]]
    for cut in _cuts(scan):
        before, after = np.roll(cut, 1), np.roll(cut, -1)
        widths = np.abs(wrapped_deg(angle_deg[[before, after]] - angle_deg[cut])).max(axis=0) / width_deg
        gain = antenna.beam.main_lobe(widths * antenna.beam.width_deg)
        near = widths <= STEP_SLACK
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


def _wrong_beam(scan: Synthesis, antenna: Antenna) -> list[Diagnostic]:
    """Where the strong paths contradict the beam, and the steps are fine enough to tell.

    A neighbour may widen any one path, so their median counts. One that holds much of the power may speak alone.
    """
    padp, end, best = scan.padp, antenna.directions, scan.strongest.pointing
    is_clear = scan.strongest_fraction >= CLEAR_FRACTION
    if end.beam is None or not (is_clear or len(scan.peaks) >= continuity.FEWEST_DELAYS):
        return []
    every, found = np.arange(len(padp.power)), []
    seen = np.array([apparent_widths_deg(padp, end, p.pointing, padp.along(p.track, every)) for p in scan.peaks])
    for widths_deg, given_deg, step_deg in zip(seen.T, end.beam.widths_deg, end.widest_steps_deg, strict=True):
        known = widths_deg[np.isfinite(widths_deg)]
        tried = [(float(np.median(known)), WIDTHS_AGREE)] if len(known) else []
        for seen_deg, limit in (
            tried + [(widths_deg[0], WIDENED if widths_deg[0] > given_deg else WIDTHS_AGREE)] * is_clear
        ):
            if max(seen_deg / given_deg, given_deg / seen_deg) > limit > step_deg / max(seen_deg, given_deg):
                where = _pointing_text(padp, best)
                found.append(catalogue.WRONG_BEAM(seen_deg=seen_deg, given_deg=given_deg, pointing=where))
                break
    return found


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
