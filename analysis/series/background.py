"""Background subtraction: what is left of each sweep H once the still room B is taken out.

    R(f) = H(f) - B(f),   or, aligned,   R(f) = H(f) exp(j 2 pi f d) / a - B(f)

The complex gain a and the delay d minimise the sum of |H - a B exp(-j 2 pi f d)|^2. They take out a rig's drift, of
which 1 ps leaves 20 lg(2 pi f d) = -30 dB at 5 GHz.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import fft

from analysis.core.coordinates import grouped_rows, known
from analysis.core.errors import AnalysisError, explains_types
from analysis.core.rows import Complex, ComputedRows, Index, rows_at
from analysis.core.sweeps import LINK, Sweeps, frequency_step, has_delays
from analysis.diagnostics import as_diagnostic
from analysis.diagnostics.catalogue import series as found

MEAN = "mean"
OVERSAMPLING = 4  # of the cross-correlation: its peak is then near enough for Newton's method
NEWTON_STEPS = 3  # each doubles the digits
TRIED_ROWS = 32  # enough to see whether aligning would help
WORTH_ALIGNING_DB = 6.0  # three quarters of what is left would go
MATCHING_DECIMALS = {"m": 4, "deg": 1}  # places agree to 0.1 mm, and angles to 0.1 degrees


@explains_types()
def without_background(sweeps: Sweeps, background: Sweeps | str = MEAN, *, align: bool = False) -> Sweeps:
    """The sweeps less the still room, which leaves what has changed.

    Parameters
    ----------
    sweeps : Sweeps
    background : Sweeps or "mean", optional
        Sweeps of the same links at the same frequencies, whose repeats are averaged; or each link's own mean.
        Where neither has coordinates or times, they are matched row by row.
    align : bool, optional
        First fit each sweep's complex gain and delay to its background. That takes out drift, and with it any
        change of the strongest path, such as a blockage.

    Returns
    -------
    Sweeps
        A note and ``source["background"]["cancelled_db"]`` say how much power was cancelled.

    Examples
    --------
    >>> frequency_hz = np.linspace(3e9, 5e9, 201)
    >>> room, echo = np.exp(-2j * np.pi * np.outer([10e-9, 30e-9], frequency_hz))
    >>> empty = Sweeps(frequency_hz, room[None])
    >>> left = without_background(Sweeps(frequency_hz, empty.s21 + 0.01 * echo), empty)
    >>> round(left.source["background"]["cancelled_db"])
    40
    """
    if isinstance(background, str) and background != MEAN:
        raise AnalysisError(f"a background is Sweeps or {MEAN!r}, not {background!r}; acquire.load_sweeps reads one")
    if sweeps.delays_s or (isinstance(background, Sweeps) and background.delays_s):
        raise AnalysisError("subtract the background first, and gate what is left")
    if isinstance(background, Sweeps):
        name, still = str(background.source.get("recording", "the background")), background
        _require_same_axis(sweeps, background, name)
        link_of_row, links = _matching(sweeps, background, name)
    else:
        name, still, links = "the mean", sweeps, sweeps.groups_by_any(LINK)
        if lonely := sum(len(rows) == 1 for rows in links):
            raise AnalysisError(
                f"the mean is taken over the repeats of each link, and {lonely} of {len(links)} links were swept only "
                "once. Name a recording of the still room as the background"
            )
        link_of_row = np.empty(len(sweeps), np.intp)
        for number, rows in enumerate(links):
            link_of_row[rows] = number
    rooms = np.array([_mean(still.take(rows), align) for rows in links])

    def less_room(s21: Complex, rows: Index | slice) -> Complex:
        room = rooms[link_of_row[rows]]
        return np.asarray((_aligned(s21, room) if align else s21) - room)

    def left(rows: Index) -> Complex:
        return less_room(rows_at(sweeps.s21, rows), rows)

    if align:
        frequency_step(sweeps.frequency_hz)  # refuses an uneven axis, which has no delays
    residual = replace(sweeps, s21=ComputedRows((len(sweeps), len(sweeps.frequency_hz)), left))
    before, power_left = np.hstack([(_power(s21), _power(less_room(s21, rows))) for rows, s21 in sweeps.chunks()])
    if align:  # which has scaled each sweep to its room
        before = _power(rooms)[link_of_row] + power_left
    cancelled_db = _ratio_db(before.sum(), power_left.sum())
    about = found.SUBTRACTED(background=name, cancelled_db=cancelled_db)
    if not align and has_delays(sweeps):
        tried = np.unique(np.linspace(0, len(sweeps) - 1, TRIED_ROWS).astype(np.intp))
        # Against one sweep of each link, as a mean of unaligned sweeps is no picture of the room.
        single = rows_at(still.s21, np.array([links[link][0] for link in link_of_row[tried]]))
        aligned = _power(_aligned(rows_at(sweeps.s21, tried), single) - single) / _power(single).clip(1e-300)
        better_db = _ratio_db(
            float(np.median(power_left[tried] / before[tried].clip(1e-300))), float(np.median(aligned))
        )
        # A blockage shifts the mean, which aligning would mend too. But then the mean has still cancelled much.
        if better_db > WORTH_ALIGNING_DB and (still is not sweeps or cancelled_db < WORTH_ALIGNING_DB):
            about = found.NOT_CANCELLED(background=name, cancelled_db=cancelled_db, better_db=better_db)
    of_room = [as_diagnostic(each) for each in still.warnings if still is not sweeps and each not in sweeps.warnings]
    named = [each.changed(message=f"The background: {each.message}", rows=()) for each in of_room]
    summary = {"of": name, "aligned": align, "cancelled_db": cancelled_db}
    return replace(
        residual, source={**sweeps.source, "background": summary}, warnings=(*sweeps.warnings, *named, about)
    )


def _power(s21: Complex) -> Any:
    return (s21.real**2 + s21.imag**2).mean(axis=1)


def _ratio_db(before: float, after: float) -> float:
    """At most the 300 dB of a float's rounding, so that JSON can hold it."""
    return float(10 * np.log10(before / max(after, 1e-30 * before))) if before > 0 else 0.0


def _mean(repeats: Sweeps, align: bool) -> Complex:
    """Of one link. Aligned, its sweeps are fitted to the first of them, and then again to the less noisy mean."""
    mean = np.asarray(repeats.s21[:1])
    for _ in range(2 if align and len(repeats) > 1 else 1):
        blocks = (_aligned(s21, mean) if align and mean.any() else s21 for _, s21 in repeats.chunks())
        mean = np.sum([block.sum(axis=0) for block in blocks], axis=0)[None] / len(repeats)
    return np.asarray(mean[0])


def _aligned(s21: Complex, room: Complex) -> Complex:
    """H exp(j 2 pi f d) / a. The delay is where the cross-correlation c(d) of H and B peaks."""
    points = s21.shape[1]
    cross, offset = s21 * room.conj(), np.arange(points) - (points - 1) / 2
    samples = fft.next_fast_len(OVERSAMPLING * points)
    slope = 2 * np.pi * np.abs(fft.ifft(cross, samples)).argmax(axis=1) / samples  # radians a frequency step
    for _ in range(NEWTON_STEPS):
        terms = cross * np.exp(1j * np.outer(slope, offset))
        c, first, second = terms.sum(axis=1), 1j * (terms @ offset), -(terms @ offset**2)
        curvature = (second * c.conj()).real + np.abs(first) ** 2
        slope -= np.divide((first * c.conj()).real, curvature, out=np.zeros(len(c)), where=curvature < 0)
    moved = s21 * np.exp(1j * np.outer(slope, offset))
    fitted = (moved * room.conj()).mean(axis=1)
    inverse_gain = np.divide(_power(room), fitted, out=np.ones(len(s21), complex), where=fitted != 0)
    return np.asarray(moved * inverse_gain[:, None])


def _require_same_axis(sweeps: Sweeps, background: Sweeps, name: str) -> None:
    ours, theirs = sweeps.frequency_hz, background.frequency_hz
    if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-7, atol=0):
        told = [f"{axis[0] / 1e9:.9g} to {axis[-1] / 1e9:.9g} GHz in {len(axis)} points" for axis in (theirs, ours)]
        raise AnalysisError(
            f"{name} has another frequency axis: {told[0]}, where the sweeps have {told[1]}. Choose a common part "
            "with --band, or measure the background with the same settings"
        )


def _matching(sweeps: Sweeps, background: Sweeps, name: str) -> tuple[Index, list[Index]]:
    """For each sweep the number of its link in the background, and the background's rows of each such link."""
    stated = [{n for n in LINK if n in each.table and known(each.table[n]).any()} for each in (sweeps, background)]
    for lacking, other in ((sweeps, background), (background, sweeps)):
        for coordinate in stated[other is background] - stated[lacking is background]:
            if len(np.unique(other.table[coordinate])) > 1:
                who = "the sweeps lack" if lacking is sweeps else f"{name} lacks"
                raise AnalysisError(f"the background cannot be matched: {who} the coordinate {coordinate}")
    # A site's name and distance are labels, which the background need only share where it has several.
    labels = {"site", "distance_m"} - set(background.varying)
    names = [each for each in LINK if each in stated[0] & stated[1] - labels]
    if not names and len(background) > 1 and not background.repeats and not sweeps.repeats:
        if len(sweeps) != len(background):
            raise AnalysisError(
                f"without coordinates or times, sweeps are matched row by row, but {name} has {len(background)} "
                f"positions and the sweeps have {len(sweeps)}"
            )
        return np.arange(len(sweeps)), list(np.arange(len(sweeps))[:, None])
    columns = [_comparable(each, np.concatenate([sweeps.table[each], background.table[each]])) for each in names]
    link_of_row, links = np.empty(len(sweeps), np.intp), list[Index]()
    for rows in grouped_rows([np.zeros(len(sweeps) + len(background)), *columns]):
        ours, theirs = rows[rows < len(sweeps)], rows[rows >= len(sweeps)] - len(sweeps)
        if len(ours) and not len(theirs):
            place = ", ".join(f"{each}={column[ours[0]]}" for each, column in zip(names, columns, strict=True))
            raise AnalysisError(f"{name} has other positions: it has no sweep at {place}. --select keeps common ones")
        if len(ours):
            link_of_row[ours] = len(links)
            links.append(theirs)
    return link_of_row, links


def _comparable(name: str, values: Any) -> Any:
    decimals = MATCHING_DECIMALS.get(name.rpartition("_")[2])
    if decimals is None or values.dtype.kind != "f":
        return values
    return values.round(decimals) % 360 if name.endswith("azimuth_deg") else values.round(decimals) + 0.0
