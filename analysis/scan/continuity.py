"""Faults that begin in the course of a scan: a broken link, a stalled turntable, a step in gain.

Main lobes come and go as the antenna turns, so they show none of these. But every pointing hears the strong paths
through its sidelobes, and the diffuse power. And round a circle, the last pointing is the neighbour of the first.
"""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np
from scipy import ndimage

from analysis.core.rows import Index, Mask, Real
from analysis.core.vocabulary import POLARISATIONS, PORTS
from analysis.diagnostics import Diagnostic
from analysis.diagnostics.catalogue import scan as catalogue
from analysis.pdp.noise import cfar_factor
from analysis.scan.antenna import BACK_LOBE, LOBE_CONTRAST, SIDELOBE_WIDTHS
from analysis.scan.pointings import angles_text
from analysis.scan.synthesis import Synthesis

DEVIATIONS = 4.0  # by which a level must differ from another
BEST_OF_MANY = 5.0  # the same, where each pointing is tried
CLEARLY_HEARD = 2.0  # 3 dB over the detection threshold, so that no pointing is about to fade under it
ONE_PATH_BEAMS = 4.0  # one path is heard over so many beamwidths, by its main lobe and first sidelobes
LONG_END = 1 / 3  # of the scan: a sparse channel often leaves a shorter stretch without a path
FEWEST_DELAYS = 3  # of which a median passes over one path's own lobe or null
LEAST_STEP_DB = 1.0  # the limit of a caution
MEDIAN_TO_DEVIATION = 1.4826  # of a normal variable's magnitude


def dead_sector(scan: Synthesis) -> Iterator[Diagnostic]:
    """The last or the longest run of sweeps, as they were measured, in which no delay exceeds the detection threshold.

    An antenna that faces away may hear nothing either. The link was broken if the other pointings hear sidelobes or
    diffuse power, and the run as a whole does not. If none hears those, a long silence at the end may be either.
    """
    padp = scan.padp
    if not padp.noise > 0:
        return
    order = np.argsort(padp.sweeps.table["order"])
    margin = padp.peaks[order] / (padp.noise * cfar_factor(len(order) * len(padp.delay_s), 1))
    run, count = ndimage.label(margin < 1)
    for number in dict.fromkeys((run[-1], np.bincount(run)[1:].argmax() + 1)) if count else ():
        if (
            number
            and 1 < np.sum(run == number) < len(order)
            and (found := _silence(scan, order, margin, run == number))
        ):
            yield found
            return


def _silence(scan: Synthesis, order: Index, margin: Real, is_dead: Mask) -> Diagnostic | None:
    """`margin` is each sweep's peak over the detection threshold, in the `order` of measuring."""
    padp = scan.padp
    rows, is_last = order[is_dead], is_dead[-1]
    first, last = (angles_text(padp.sweeps, row) for row in rows[[0, -1]])
    named: dict[str, Any] = {"count": len(rows), "first": first, "last": last, "rows": padp.rows[np.sort(rows)]}
    level, error = scan.sidelobe_levels
    live, quiet = np.unique(padp.pointing[order[~is_dead]]), padp.pointing[rows[len(rows) // 2 :]]
    quiet = quiet[(padp.repeats[quiet] == 1) & np.isfinite(error[quiet])]  # a repeat is averaged with an earlier sweep
    precision = float(np.sum(error[quiet] ** -2.0))
    in_run, run_error = (level[quiet] @ error[quiet] ** -2.0 / precision, precision**-0.5) if precision else (0, np.inf)
    if in_run > DEVIATIONS * run_error:
        return None
    beside, is_round = live[np.isfinite(error[live])], scan.weights[live].sum() > ONE_PATH_BEAMS
    all_hear = is_round and margin[~is_dead].min() > CLEARLY_HEARD
    usual = np.quantile(level[beside], 0.25, method="lower") if is_round and len(beside) > 3 else 0.0
    lacks_sidelobes = usual > max(in_run, 0) + DEVIATIONS * run_error
    if lacks_sidelobes and (is_last or (all_hear and is_dead.mean() < 1 / 2)):  # chance has many places for a run
        return catalogue.DEAD_SECTOR(**named)
    if is_last and (all_hear or is_dead.mean() > LONG_END or (is_round and _hears_less(scan, quiet, live))):
        return catalogue.SILENT_END(**named)
    return None


def _heard(scan: Synthesis) -> tuple[Real, float]:
    """Each pointing's mean power (K,) over the noise at the delays that hold any, and its deviation in noise alone.

    The powers are capped, so that diffuse power at many delays counts, and a main lobe at a few does not.
    """
    padp, delays = scan.padp, scan.detection.at_delay
    looks = delays.sum() / (2 * padp.per_cell)  # under a window, powers two cells apart are independent
    return np.minimum(padp.power[:, delays] / padp.noise, LOBE_CONTRAST).mean(axis=1), 1 / math.sqrt(looks)


def _hears_less(scan: Synthesis, quiet: Index, live: Index) -> bool:
    """Whether three in four `live` pointings hear more than the `quiet` ones."""
    heard, error = _heard(scan)
    return bool(
        len(quiet) and np.quantile(heard[live], 0.25) > heard[quiet].mean() + DEVIATIONS * error / math.sqrt(len(quiet))
    )


def lone_silence(scan: Synthesis) -> Index:
    """The pointing that holds only noise, if all others hear clearly, by their peaks or by their mean."""
    if not scan.padp.noise > 0:
        return np.zeros(0, np.intp)
    margin, (heard, error) = scan.padp.power.max(axis=1) / scan.detection.threshold, _heard(scan)
    is_alone = (np.sum(margin < CLEARLY_HEARD) == 1) | (heard + DEVIATIONS * error < np.sort(heard)[1])
    return np.flatnonzero((margin < 1) & is_alone)


def stalled(scan: Synthesis, would_be_heard: bool) -> Iterator[Diagnostic]:
    """The last pointings, if |sqrt(P_k) - sqrt(P_last)| stays under the root of the detection threshold at all delays.

    Far sidelobes may be that even. But they are weak, and the other directions get as much at each delay. A long run
    is still in doubt, unless a path that it has missed `would_be_heard` through the sidelobes, or a last sweep in an
    earlier direction hears a strong path again.
    """
    padp = scan.padp
    order = np.argsort(padp.sweeps.table["order"])[::-1]
    is_closed = padp.repeats[padp.pointing[order[0]]] > 1 and padp.peaks[order[0]] > BACK_LOBE * padp.peaks.max()
    if not len(order := order[padp.repeats[padp.pointing[order]] == 1]):  # a repeat is averaged with an earlier sweep
        return
    last, limit = np.sqrt(padp.power[padp.pointing[order[0]]]), math.sqrt(scan.detection.threshold)
    same = takewhile(lambda row: np.abs(np.sqrt(padp.power[padp.pointing[row]]) - last).max() < limit, order)
    rows = np.array(list(same), np.intp)
    if not 2 < len(rows) < len(order) or scan.weights[run := padp.pointing[rows]].sum() <= SIDELOBE_WIDTHS:
        return
    held = np.median(padp.power[run], axis=0)
    first = scan.nearby[padp.pointing[order[-1]]]
    ends_at_once = (np.sqrt(held) > np.sqrt(LOBE_CONTRAST * first) + limit / 2).any()
    # Diffuse power fades from beam to beam. Averaged over the run, it would keep no peaks that the others lack.
    others = np.maximum(np.median(padp.power[np.setdiff1d(padp.pointing, run)], axis=0) / math.log(2), padp.noise)
    stays = (padp.power[run].mean(axis=0) > cfar_factor(len(held), len(run)) * others).any()
    is_strong = held.max() > max(limit**2, BACK_LOBE * padp.power.max())
    is_in_doubt = len(rows) > LONG_END * len(order) and not (would_be_heard or is_closed)
    if is_strong or ends_at_once or stays or is_in_doubt:
        where = angles_text(padp.sweeps, rows[-1])
        yield catalogue.STALLED(count=len(rows), first=where, rows=padp.rows[np.sort(rows)])


def gain_step(scan: Synthesis, cut: Index, jump_db: Real, error_db: Real) -> Iterator[Diagnostic]:
    """A jump on the way round, and the opposite one from the last pointing to the first. See `jumps_db`."""
    padp = scan.padp
    when = np.empty(len(padp.power))
    when[padp.pointing] = padp.sweeps.table["order"]
    seam = int(np.abs(when[cut] - np.roll(when[cut], 1)).argmax())
    between = np.roll(np.cumsum(np.roll(scan.weights[cut], -seam)), seam) - scan.weights[cut]
    is_apart = np.minimum(between, scan.weights[cut].sum() - between) > SIDELOBE_WIDTHS  # no one cluster has both edges
    score = np.where(is_apart, opposed(jump_db, error_db, jump_db[seam], error_db[seam]), 0.0)
    if score[edge := int(score.argmax())] > DEVIATIONS:  # one of the two edges has its place
        before, after = sorted(cut[[edge - 1, edge]], key=lambda pointing: when[pointing])
        step_db = (jump_db[edge] - jump_db[seam]) / 2 * (1 if before == cut[edge - 1] else -1)
        rows = np.flatnonzero(when[padp.pointing] >= when[after])
        where = angles_text(padp.sweeps, int(np.argmax(padp.pointing == after)))
        yield catalogue.GAIN_STEP(step_db=step_db, where=f"from {where} on", rows=padp.rows[rows])


def changed_repeat(scan: Synthesis) -> Iterator[Diagnostic]:
    """A direction that is measured again after others must have the same peak, but for the noise."""
    padp = scan.padp
    order = np.argsort(padp.sweeps.table["order"])
    if any(name in padp.sweeps.varying for name in (*PORTS, *POLARISATIONS)):
        return
    pairs = [order[padp.pointing[order] == pointing][[0, -1]] for pointing in np.flatnonzero(padp.repeats > 1)]
    pairs = [pair for pair in pairs if np.ptp(padp.sweeps.table["order"][pair]) > len(order) / 2]
    if pairs:
        first, last = max(pairs, key=lambda pair: padp.peaks[pair].max())
        step_db = 10 * math.log10(padp.peaks[last] / padp.peaks[first])
        is_sure = np.ptp(np.sqrt(padp.peaks[[first, last]])) > DEVIATIONS * math.sqrt(padp.noise)
        if is_sure and abs(step_db) > LEAST_STEP_DB:
            where = f"between the two sweeps at {angles_text(padp.sweeps, first)}"
            yield catalogue.GAIN_STEP(step_db=step_db, where=where, rows=padp.rows[[first, last]])


def jumps_db(scan: Synthesis, cut: Index) -> tuple[Real, Real]:
    """How much more each pointing (n,) of a cut receives than the one before it, outside main lobes; and the errors.

    That is the median of P_k / P_(k-1) over the peaks of their sum. Its error is no less than the scatter of all these
    jumps, which holds the room's own changes with the angle. It is infinite where too few delays are heard.
    """
    power, antenna = scan.nearby[cut], scan.antennas[0]
    best = power.argmax(axis=0)
    is_distinct = BACK_LOBE * power.max(axis=0) > np.median(power, axis=0)
    is_near = np.array(
        [antenna.widths_from(antenna.directions.of(pointing))[cut] < SIDELOBE_WIDTHS for pointing in cut]
    )
    jump_db, error_db = np.zeros(len(cut)), np.full(len(cut), np.inf)
    for at in range(len(cut)):
        both = scan.padp.power[cut[at]] + scan.padp.power[cut[at - 1]]
        is_peak = both >= ndimage.maximum_filter1d(both, 2 * scan.reach + 1, mode="wrap")
        is_peak &= (both > scan.detection.threshold) & ~(is_distinct & (is_near[best, at] | is_near[best, at - 1]))
        if (count := int(is_peak.sum())) >= FEWEST_DELAYS:
            ratio_db = np.subtract(*10 * np.log10(power[[at, at - 1]][:, is_peak] + 1e-300))
            jump_db[at] = np.median(ratio_db)
            scatter_db = MEDIAN_TO_DEVIATION * np.median(np.abs(ratio_db - jump_db[at]))
            error_db[at] = scatter_db * math.sqrt(math.pi / 2 / (count - 1))
    if (known := np.isfinite(error_db)).any():
        error_db = np.maximum(error_db, MEDIAN_TO_DEVIATION * np.median(np.abs(jump_db[known])) + 1e-9)
    return jump_db, error_db


def opposed(one_db: Real, one_error_db: Real, other_db: Real, other_error_db: Real) -> Real:
    """By how many deviations two jumps are there and back again. The larger counts up to twice the other."""
    least_db = np.minimum(np.abs(one_db), np.abs(other_db))
    is_pair = (one_db * other_db < 0) & (least_db > LEAST_STEP_DB)
    both_db = np.minimum(np.abs(one_db - other_db), 3 * least_db)
    return np.where(is_pair, both_db / np.hypot(one_error_db, other_error_db), 0.0)
