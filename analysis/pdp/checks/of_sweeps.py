"""Faults of single sweeps. The pointings of a scan differ by nature, so they are not compared."""

import numpy as np

from analysis.core.sweeps import Index, Real, Sweeps
from analysis.pdp.arrivals import NOTICEABLY_WIDER
from analysis.pdp.checks.of_recording import HOW_TO_SAY
from analysis.pdp.estimate import PdpEstimate
from analysis.pdp.transform import LIGHT_M_PER_S, RINGING_S, rolled

NEIGHBOURS = 4  # the nearest on a square grid
SPIKE_SIGMAS = 30.0  # Rayleigh fading reaches 15, and the resonances of a real room about 25
SPIKE_STEP = 4.0  # 6 dB from one point to the next; a peak of the fading rises over several


def faults(pdp: PdpEstimate) -> list[str]:
    first_s, sweeps, found = pdp.first_s, pdp.sweeps, []
    earliest_s = pdp.alignment_s if pdp.frame.directional else first_s
    if not sweeps.delays_s and (early := earliest_s < -max(RINGING_S, pdp.axis.cell * pdp.axis.step_s) / 2).any():
        found.append(
            f"{early.sum()} of {len(sweeps)} sweeps start at a negative delay, down to "
            f"{np.nanmin(earliest_s) * 1e9:.1f} ns. Was the reference cable removed without saying so, or is the sign "
            "of the phase reversed (--conjugate)? If this is leakage, or a long delay that has wrapped round: "
            f"{HOW_TO_SAY}."
        )
    if len(spiked := np.flatnonzero(pdp.spikes >= 0)):
        found.append(
            f"In {len(spiked)} of {len(sweeps)} sweeps a frequency point stands far above the rest, first at "
            f"{sweeps.frequency_hz[pdp.spikes[spiked[0]]] / 1e9:.6g} GHz {named(sweeps, spiked[0])}. Such a "
            "spike, as from interference, raises the noise floor, and distorts the path gain and the K-factor; leave "
            "it out with --exclude or --band."
        )
    if pdp.frame.directional:
        return found
    if lost := int(np.isnan(first_s).sum()):
        where = " within --delays" if sweeps.delays_s else ""
        found.append(
            f"{lost} of {len(sweeps)} sweeps have no path above the noise{where}, and are left out of everything but "
            "the mean path gain. If they are faulty, --exclude leaves them out of that too."
        )
    return found + _jumps(pdp) + _much_wider(pdp)


def spikes(spectra: Real) -> Index:
    """Where the highest of each sweep's powers (N, F) is far outside its fading, and abruptly so; or -1."""
    at, reach = spectra.argmax(axis=1), spectra.shape[1] // 50 + 1  # interference may cover a few points
    values = rolled(spectra, at - reach)
    top, near, around = values[:, reach], values[:, : 2 * reach + 1], values[:, 2 * reach :]
    rises, falls = (
        ((higher > SPIKE_STEP * lower) & (SPIKE_STEP * higher > top[:, None])).any(axis=1)
        for higher, lower in ((near[:, 1:], near[:, :-1]), (near[:, :-1], near[:, 1:]))
    )
    return np.where(rises & falls & (top > around.mean(axis=1) + SPIKE_SIGMAS * around.std(axis=1)), at, -1)


def named(sweeps: Sweeps, row: int) -> str:
    x_cm, y_cm = sweeps.coordinates_m[row] * 100
    return f"at x = {x_cm:g} cm, y = {y_cm:g} cm" if np.isfinite(x_cm + y_cm) else f"in sweep {row}, counting from 0"


def _jumps(pdp: PdpEstimate) -> list[str]:
    """Moving an antenna by d changes the first arrival by at most d / c."""
    first_s, sweeps = pdp.first_s, pdp.sweeps
    rows = np.flatnonzero(np.isfinite(first_s) & np.isfinite(sweeps.coordinates_m).all(axis=1))
    if len(rows) < 2 or sweeps.varying:  # then x and y are not all that has moved
        return []
    from scipy.spatial import KDTree

    position_m, own_s = sweeps.coordinates_m[rows], first_s[rows]
    distance_m, near = KDTree(position_m).query(position_m, min(NEIGHBOURS + 1, len(rows)))
    apart_s = np.abs(own_s[near] - own_s[:, None])
    jumps = (apart_s > distance_m / LIGHT_M_PER_S + pdp.axis.pulse * pdp.axis.step_s).sum(axis=1)
    if not jumps.any():
        return []
    # One odd sweep is at odds with all its neighbours, and each of those with it alone.
    odd = np.flatnonzero(jumps >= jumps[near].max(axis=1).clip(min=1))
    worst = odd[apart_s[odd].max(axis=1).argmax()]
    return [
        f"At {len(odd)} of {len(first_s)} positions the first arrival differs from a neighbour's by more than their "
        f"distance allows: by up to {apart_s[worst].max() * 1e9:.1f} ns, {named(sweeps, rows[worst])}. A deeper "
        "--threshold finds a weak first path, --delays gates out a false one, and --exclude leaves a position out."
    ]


def _much_wider(pdp: PdpEstimate) -> list[str]:
    """One sweep that is over twice as wide as the others, and by itself widens the whole."""
    arrivals = pdp.arrivals
    if np.isfinite(arrivals.first).sum() < 2:
        return []
    worst = int(np.nanargmax(arrivals.energy * arrivals.spread**2))
    others = np.where(np.arange(len(arrivals.first)) == worst, np.nan, arrivals.centre)
    with_it, without = arrivals.pooled_spread(arrivals.centre), arrivals.pooled_spread(others)
    if arrivals.spread[worst] < 2 * without or with_it < NOTICEABLY_WIDER * without:
        return []
    own_ns, usual_ns = np.array([arrivals.spread[worst], without]) * pdp.axis.step_s * 1e9
    return [
        f"The RMS delay spread is {own_ns:.3g} ns {named(pdp.sweeps, worst)}, and about {usual_ns:.2g} ns in the "
        "other sweeps, so this one can distort the mean profile. If it holds a spike or interference, leave it out "
        "with --exclude."
    ]
