"""Faults of a recording as a whole."""

from collections.abc import Sequence

import numpy as np

from analysis.core.sweeps import Complex, Mask, Real
from analysis.pdp.arrivals import Arrivals
from analysis.pdp.decay import tail_top
from analysis.pdp.estimate import Floor, PdpEstimate, PdpFrame
from analysis.pdp.noise import TRUSTED_LOOKS, cfar_factor, noise_floor
from analysis.pdp.origin import Gap, Leakage
from analysis.pdp.transform import DelayAxis, envelope_power, rolled

TRUSTED_RANGE_DB = 18.0  # ITU: a cut-off 3 dB over the noise, and the peak 15 dB over that
TRUSTED_TAIL_DB = 25.0  # over less, the first echoes of real rooms outweigh their diffuse tail
SHAPE_DEPTH = 1e-4  # 40 dB show a tail even behind a strong direct path
REVERSED = 4.0  # one earlier path as strong as the strongest gives 3
HOW_TO_SAY = "--delays START:STOP says where the delays start, and gates out the rest"


def reversed_phase(power: Real, floor: Real, axis: DelayAxis) -> list[str]:
    """A room's profile rises at once and decays slowly. With the opposite sign of the phase, it is mirrored.

    The measure is the area of profiles (N, M), in decibels, in the quarter of the delay range to each side of the peak.
    """
    level = np.maximum(SHAPE_DEPTH * power.max(axis=1), floor * cfar_factor(axis.samples, 1))[:, None] + 1e-300
    height, quarter = np.log(np.maximum(rolled(power, power.argmax(axis=1)) / level, 1.0)), axis.samples // 4
    before, after = (height[:, 0] + side.sum(axis=1) for side in (height[:, -quarter:], height[:, 1 : quarter + 1]))
    if np.sum(before > REVERSED * after) <= np.count_nonzero(after) / 2:
        return []
    return [
        "The power delay profile rises slowly and ends abruptly, which is the reverse of a room's. The sign of the "
        "phase is probably reversed, and then every delay is wrong; --conjugate corrects it."
    ]


def exact_zeros(s21: Complex, measured: Mask) -> list[str]:
    """At the same frequencies in all these sweeps (N, F), or at over a tenth of those in one."""
    most = (s21 == 0).sum(axis=1).max() * s21.any()
    if measured.all() and most <= 0.1 * len(measured):
        return []
    return [
        f"Up to {most} of a sweep's {len(measured)} values are exactly zero, as with unused carriers or an aborted "
        "sweep. They widen the paths and raise the floor. The path gain and the K-factor leave out the "
        f"{np.sum(~measured)} that are zero in every sweep; --band or --exclude removes others."
    ]


def noisy_band_ends(frequency_hz: Real, s21: Complex) -> list[str]:
    """The window hides the ends of the band from the floor, but not from the path gain. Without it they show."""
    points, s21, shares = len(frequency_hz), s21[:: len(s21) // TRUSTED_LOOKS + 1], []
    for window in ("hann", "none"):
        profile = envelope_power(frequency_hz, s21, window).mean(axis=0)
        shares.append(np.median(profile) / max(profile.mean(), 1e-300))
    if shares[1] < 2 * shares[0] + 0.1 + 4 / points:  # the last term covers the sidelobes of the paths
        return []
    return [
        "Much of the power is noise at an end of the band, where it cannot be taken out. "
        "It distorts the path gain, the K-factor and the decay; leave that end out with --band."
    ]


def about_leakage(leak: Leakage, with_it: Real, without: Real, frame: PdpFrame) -> str:
    """The two mean profiles (M,) give the textbook's delay spread, and that without the leakage."""
    axis, profiles = frame.axis, np.array([with_it, without])
    level = frame.level(profiles.max(axis=1), noise_floor(with_it[None], axis.points))
    spreads_ns = Arrivals.of(profiles, level, np.full(2, -axis.pulse), axis, frame.window).spread * axis.step_s * 1e9
    delay_ns = leak.peak * axis.step_s * 1e9
    return (
        f"A lone component {-10 * np.log10(leak.depth):.0f} dB under the peak, at {delay_ns:z.1f} ns, comes too early "
        f"to be a path, so it is taken for leakage and left out. With it, the RMS delay spread before aligning would "
        f"be {spreads_ns[0]:.3g} ns instead of {spreads_ns[1]:.3g} ns. If it is a path, perhaps an echo at "
        f"{delay_ns + axis.range_s * 1e9:.1f} ns: {HOW_TO_SAY}."
    )


def doubtful_origin(soonest: Sequence[Gap], start: int, axis: DelayAxis) -> list[str]:
    """A warning if the sweeps would be read differently behind another length of cable."""
    if sum(not gap.holds(start, axis) for gap in soonest) <= 0.1 * len(soonest):
        return []
    return [
        f"Delays are known only modulo the delay range of {axis.range_s * 1e9:.4g} ns, and the channel could start "
        f"after either of two gaps. Check the first arrival: {HOW_TO_SAY}."
    ]


def faults(pdp: PdpEstimate) -> list[str]:
    if np.isnan(pdp.first_s).all():
        return []
    frame, found = pdp.frame, []
    peak, range_ns = float(pdp.aligned.power.max()), frame.axis.range_s * 1e9
    by_threshold = pdp.arrivals.peak * 10 ** (-frame.threshold_db / 10)
    floor_cuts = pdp.floor * cfar_factor(frame.axis.samples, 1) > by_threshold
    if frame.tail_aliased and floor_cuts.mean() > 0.5:
        found.append(
            f"The tail outlasts the delay range of {range_ns:.4g} ns and wraps round, so its end is missing from the "
            "delay spreads and may hide a weak first path; measure with a finer frequency step."
        )
    if pdp.fills_delay_range or pdp.floor_kind is Floor.ALIASED_ECHOES:
        found.append(
            f"The profile fills much of the delay range of {range_ns:.4g} ns, so late echoes may have wrapped round, "
            "and the path gain keeps the floor; measure with a finer frequency step, or gate them out with --delays."
        )
    mean, pulse = pdp.unaligned, frame.axis.pulse
    is_lone = mean.from_zero[pulse : 3 * pulse].max() < mean.level and mean.arrivals.strongest[0] > pulse
    if abs(mean.arrivals.first[0]) < frame.axis.cell and is_lone and not frame.delays_s:
        found.append(
            "The first arrival is a lone component at zero delay, and a stronger path follows later. If it is "
            f"crosstalk or an offset, and no path: {HOW_TO_SAY}."
        )
    if frame.directional:  # the noise is judged in its omnidirectional profile
        return found
    if (limited := pdp.noise_limited).any():
        found.append(
            f"At {limited.sum()} of {len(limited)} positions the noise floor, not the {frame.threshold_db:g} dB "
            "threshold, cuts the profile, so their delay spreads are too small; their threshold_db gives the depth "
            "reached. A tail that is much longer than the delay range makes such a floor too."
        )
    if peak < pdp.aligned.floor * 10 ** (TRUSTED_RANGE_DB / 10):
        found.append(f"The mean profile peaks only {10 * np.log10(peak / pdp.aligned.floor):.0f} dB above its floor.")
    elif np.isfinite(pdp.decay_s) and not frame.tail_aliased:
        height = tail_top(pdp.aligned.from_zero[None], frame.axis)[0] / max(pdp.aligned.floor, 1e-300)
        if height < 10 ** (TRUSTED_TAIL_DB / 10):
            found.append(
                f"The diffuse tail begins only {10 * np.log10(height):.0f} dB above the noise floor, so a decay time "
                "describes only its start. The later tail may decay more slowly."
            )
    if pdp.path_gain > 1:
        found.append("The path gain is above 0 dB: the sweeps seem uncalibrated, so levels are relative.")
    return found
