"""What every result for a scan says of it: the warnings, the noise rule and the notes."""

import math

import numpy as np

from analysis.core.sweeps import Real
from analysis.scan.antenna import Antenna, apparent_widths_deg
from analysis.scan.synthesis import Synthesis

WIDTHS_AGREE = 1.4  # an aperture's lobe, sampled once in a beamwidth, passes for a Gaussian up to a third narrower
WIDEST_BAND = 2.0  # over an octave, a width that falls as 1 / f makes the sum 0.17 dB too high
NOTICED_FRACTION = 0.05  # 0.2 dB
CLEAR_FRACTION = 0.2  # a weaker path's lobe may well be widened by its neighbours


def warnings(scan: Synthesis) -> list[str]:
    padp = scan.padp
    said = [warning for end in padp.ends for warning in end.warnings()]
    if (pairs := math.prod(int(end.number.max()) + 1 for end in padp.ends)) > len(padp.power):
        said.append(
            f"Only {len(padp.power)} of the {pairs} pairs of the two antennas' directions were measured. Power from "
            "the others is missing, so the omnidirectional gain is a lower bound."
        )
    (low_hz, high_hz), beam = padp.sweeps.band_hz, padp.sweeps.beam
    if beam and beam.pattern is None and high_hz > WIDEST_BAND * low_hz:
        said.append(
            "The band spans more than an octave, and the beam is taken to have one width throughout. A horn's beam "
            "narrows with frequency, and the omnidirectional gain then reads high: by 0.6 dB from 2 to 8 GHz. Give "
            "the width's mean over the band, a narrower --band, or a turntable recording with --antennas."
        )
    return said + [w for antenna in scan.antennas for w in _past_the_beam(scan, antenna) or _other_width(scan, antenna)]


def _past_the_beam(scan: Synthesis, antenna: Antenna) -> list[str]:
    """Power that does not change as the antenna turns did not come through its main lobe."""
    padp, end, best = scan.padp, antenna.directions, scan.strongest.pointing
    rows = padp.turning_alone(end, best)
    if end.cosine(end.of(best))[rows].min() > 0:  # it never turns far enough to tell
        return []
    excess = padp.power[rows] - padp.noise
    is_flat = (np.quantile(excess, 0.25, axis=0, method="lower") > excess.max(axis=0) / 2) & (scan.profile > 0)
    if (share := scan.profile[is_flat].sum() / scan.profile.sum()) < NOTICED_FRACTION:
        return []
    delay_ns = padp.delay_s[(scan.profile * is_flat).argmax()] * 1e9
    return [
        f"{share:.0%} of the summed power, mostly near {round(delay_ns)} ns, is the same in all directions. It is "
        "listed as no path, but the gain and the spreads count it once for each pointing. If it is crosstalk, gate it "
        "out with --delays. Otherwise it came from above or below the beam, or the antenna is not directional or did "
        "not turn."
    ]


def _other_width(scan: Synthesis, antenna: Antenna) -> list[str]:
    """Where the strongest path contradicts the beam."""
    padp, end = scan.padp, antenna.directions
    if padp.sweeps.beam is None or scan.strongest_fraction < CLEAR_FRACTION:
        return []
    seen = apparent_widths_deg(padp, end, scan.strongest.pointing, _at_peak(scan))
    best_deg = end.of(scan.strongest.pointing)[end.turns.index(True)]
    return [
        f"The strongest path appears {seen_deg:.3g} degrees wide, but the beam is given as {given_deg:.3g} degrees. "
        "Check the beamwidth, which is the full width between the half-power points, and the sweeps around "
        f"{best_deg:g} degrees; --exclude leaves out a faulty one. The omnidirectional "
        "gain, the azimuth spread and the paths depend on both."
        for seen_deg, given_deg, step_deg in zip(seen, antenna.beam.widths_deg, end.widest_steps_deg, strict=True)
        if max(seen_deg / given_deg, given_deg / seen_deg) > WIDTHS_AGREE > step_deg / max(seen_deg, given_deg)
    ]


def _at_peak(scan: Synthesis) -> Real:
    """Each pointing's power (K,) at the strongest path's delay."""
    return scan.padp.along(scan.strongest.track, np.arange(len(scan.padp.power)))


def no_beamwidth(scan: Synthesis) -> str:
    """The remedy, and what the scan itself suggests for the beamwidth."""
    seen = apparent_widths_deg(scan.padp, scan.padp.ends[0], scan.strongest.pointing, _at_peak(scan))
    hint = next((f" The strongest path appears {width:.0f} degrees wide." for width in seen if width > 0), "")
    return f"Give the antenna's half-power width with --beamwidth, or its turntable recording with --antennas.{hint}"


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
    said = ["All pointings share one time origin; none is aligned on its own first arrival."]
    if not scan.padp.sweeps.antennas_removed:
        said.append("Gains and powers include both antennas' peak gains; --antenna-gain takes them out.")
    if twice := len(scan.padp.pointing) - len(scan.padp.power):
        said.append(f"{twice} sweep{'s repeat' if twice > 1 else ' repeats'} a direction, which counts once.")
    for antenna in scan.antennas:
        end = antenna.directions
        whose = "The second antenna's" if end.prefix else "The antenna's"
        if antenna.offset_m is None:
            said.append(
                f"{whose} offset from the axis is not seen in this scan, so delays are those at its phase centre."
            )
        elif antenna.offset_m:
            where = f"{abs(antenna.offset_m) * 100:.0f} cm {'in front of' if antenna.offset_m > 0 else 'behind'}"
            said.append(f"{whose} phase centre is seen about {where} the axis, and delays are given at the axis.")
        if not end.turns[0]:
            said.append(f"{whose} azimuth is fixed, so paths beside its beam are missed.")
        elif not end.turns[1]:
            said.append(f"{whose} elevation is fixed, so paths above and below its beam are missed.")
        elif (low := end.elevation_deg.min()) > antenna.beam.widths_deg[
            1
        ] - 90 or end.elevation_deg.max() < 90 - antenna.beam.widths_deg[1]:
            said.append(
                f"{whose} elevations span {low:g} to {end.elevation_deg.max():g} degrees; paths beyond are missed."
            )
    return said
