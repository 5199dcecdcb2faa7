"""The guard: where a step of the reading moves a main metric far from the textbook calculation, both are given.

The textbook takes the mean of the profiles as they are, from zero delay to the end of the delay range. Its path
gain is the plain mean of the power over frequency.
"""

import numpy as np

from analysis.pdp.estimate import PdpEstimate

FAR = 1.2  # a fifth: more than the scatter of these metrics, and enough to change a conclusion


def _far_apart(one: float, other: float) -> bool:
    return bool(max(one, other) > FAR * min(one, other) > 0)


def _both_spreads(one_s: float, other_s: float) -> str:
    return f"{one_s * 1e9:.3g} ns instead of {other_s * 1e9:.3g} ns"


def _both_gains(one: float, other: float) -> str:
    return f"{10 * np.log10(one):.1f} dB instead of {10 * np.log10(other):.1f} dB"


def of_gate(gated: PdpEstimate, whole: PdpEstimate) -> list[str]:
    """A gate is always named."""
    start_ns, stop_ns = np.multiply(gated.frame.delays_s or 0.0, 1e9)
    text, changes = f"A gate keeps only the delays from {start_ns:g} to {stop_ns:g} ns.", []
    if gated.frame.directional:  # the mean of its pointings is not what is reported
        return [text]
    if np.isfinite(gated.first_s).any() and np.isfinite(whole.first_s).any():
        if _far_apart(*(spreads_s := (gated.aligned.spread_s, whole.aligned.spread_s))):
            changes.append(f"the RMS delay spread is {_both_spreads(*spreads_s)}")
        if _far_apart(gated.path_gain, whole.path_gain):
            changes.append(f"the path gain is {_both_gains(gated.path_gain, whole.path_gain)}")
    return [f"{text} With it, {', and '.join(changes)}." if changes else text]


def faults(pdp: PdpEstimate) -> list[str]:
    found = []
    if not pdp.frame.directional and _far_apart(pdp.path_gain, pdp.total_gain):
        found.append(
            f"Without the noise, the path gain is {_both_gains(pdp.path_gain, pdp.total_gain)}, the plain mean "
            "over frequency. That mean is right only if the floor is a tail much longer than the delay range."
        )
    if np.isnan(pdp.first_s).all():
        return found
    if not pdp.sweeps.delays_s:
        unaligned_s = pdp.unaligned.spread_s
        plain_s = pdp.profile_from(pdp.mean_power, -pdp.axis.pulse).spread_s
        if _far_apart(unaligned_s, plain_s):
            found.append(
                "The channel crosses the end of the delay range, so delays are counted from "
                f"{pdp.start_s * 1e9:.4g} ns and not from 0. Before aligning, the RMS delay spread is then "
                f"{_both_spreads(unaligned_s, plain_s)}."
            )
    return found


def of_alignment(pdp: PdpEstimate) -> str:
    """Empty if there is nothing to say."""
    if pdp.frame.directional or np.isnan(pdp.first_s).all():
        return ""
    said, aligned_s, unaligned_s = [], pdp.aligned.spread_s, pdp.unaligned.spread_s
    if moved := int(np.sum(np.abs(pdp.alignment_s - pdp.first_s) > 0)):
        said.append(
            f"In {moved} of {len(pdp.sweeps)} sweeps the first arrival is not the same path as in the others, "
            "which would widen the mean profile. These sweeps are aligned on the first arrival that the others have. "
            "Another --threshold may find the same first path in all."
        )
    if _far_apart(aligned_s, unaligned_s):
        said.append(
            "Aligning the sweeps on their first arrivals changes the RMS delay spread of the mean profile from "
            f"{unaligned_s * 1e9:.3g} ns to {aligned_s * 1e9:.3g} ns. The aligned value is reported."
        )
    return " ".join(said)
