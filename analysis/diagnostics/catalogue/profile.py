"""What the measurement can reach, and the metrics against their data."""

from analysis.diagnostics import Entry
from analysis.diagnostics.catalogue.sweeps import HOW_TO_GATE
from analysis.diagnostics.keys import ARRIVAL, COHERENCE, DECAY, GAIN, K_FACTOR, MOMENTS, SHAPE, SPREAD

# The reach.
UNRESOLVED_SPREAD = Entry(
    "unresolved-spread",
    "caution",
    MOMENTS,
    "The window alone gives one path an RMS delay spread of {window_ns:.3g} ns, so of the {spread_ns:.3g} ns found, "
    "at most about {own_ns:.2g} ns are the channel's.",
    "Measure a wider band.",
)
DELAY_ALIASING = Entry(
    "delay-aliasing",
    "caution",
    SPREAD,
    "The {what} the delay range of {range_ns:.4g} ns, so late echoes may have wrapped round (delay aliasing). They "
    "would be missing from the delay spread, and may hide a weak first path.",
    "Measure with a finer frequency step.",
)
NOISE_LIMITED = Entry(
    "noise-limited",
    "caution",
    SPREAD,
    "The noise floor cuts the mean profile {depth_db:.0f} dB under its peak, before the {threshold_db:g} dB threshold "
    "does, so weak paths are missing and the delay spread is too small.",
    "Measure with more power or a narrower IF bandwidth; or with a finer frequency step, if the floor is a long tail.",
)
NOISE_LIMITED_SWEEPS = Entry(
    "noise-limited-sweeps",
    "note",
    (),
    "At {count} of {total} positions the noise floor, not the {threshold_db:g} dB threshold, cuts the profile; their "
    "threshold_db gives the depth reached.",
)
NOISE_IN_GAIN = Entry(
    "noise-in-gain",
    "caution",
    GAIN,
    "{done} the floor, the path gain is {given_db:.1f} dB instead of {other_db:.1f} dB. The lower value holds if the "
    "floor is noise, and the higher if it is a tail much longer than the delay range.",
    "More power lowers noise, and a finer frequency step lowers such a floor.",
)
NOISE_IN_K = Entry(
    "noise-in-k",
    "caution",
    K_FACTOR,
    "Much of the ripple over frequency is that of the floor. Taken for noise, it leaves a K-factor of {given}; as "
    "part of the channel, {other}.",
    "More power lowers noise, and a finer frequency step lowers the floor of a long tail.",
)
SHALLOW_TAIL = Entry(
    "shallow-tail",
    "caution",
    DECAY,
    "The diffuse tail begins only {height_db:.0f} dB above the noise floor, so a decay time describes only its start.",
    "Measure with more power or a narrower IF bandwidth.",
)
FEW_FADES = Entry(
    "few-fades",
    "caution",
    (*SPREAD, *DECAY, *K_FACTOR),
    "The sweeps hold too few independent fades to fix {what}.",
    "Measure at more positions, half a wavelength apart or more, or over a wider band.",
)
SLOW_FADING = Entry(
    "slow-fading",
    "caution",
    K_FACTOR,
    "The power has only a few ripples across the band. If they are fades, part of the fading passes for a steady path, "
    "and the K-factor reads too high; if they are the antennas', it reads too low.",
    "Measure a wider band; more positions do not help.",
)
NEAR_THRESHOLD = Entry(
    "near-threshold",
    "caution",
    SPREAD,
    "Much of the profile lies near the threshold: a slightly higher or lower one gives an RMS delay spread of "
    "{low_ns:.3g} or {high_ns:.3g} ns.",
    "Where the noise allows it, give a deeper `threshold_db`.",
)
PASS_BAND = Entry(
    "pass-band",
    "caution",
    K_FACTOR,
    "The power changes slowly across the band. If that is the pass band of the antennas, the K-factor is {shaped}; "
    "if it is fading, or an echo too close to resolve, it is {plain} or less. The {given} is given.",
    "Take the antennas out with `antennas`, or keep within their pass band with `band_hz`.",
)

# Against the data.
BEFORE_DISTANCE = Entry(
    "before-distance",
    "invalid",
    ARRIVAL,
    "In {count} of {total} sweeps the first arrival comes before distance / c: at {first_ns:z.1f} ns, where "
    "{distance_m:.3g} m take {least_ns:.1f} ns.",
    "Check the distance, and the length declared for the reference cable. If it is crosstalk, or a delay beyond the "
    "delay range, give `delays_s=({start_s:.4g}, {stop_s:.4g})`.",
)
NEGATIVE_DELAY = Entry(
    "negative-delay",
    "invalid",
    ARRIVAL,
    "{count} of {total} sweeps start at a negative delay, down to {first_ns:.1f} ns.",
    "Was the reference cable removed without saying so, or is the sign of the phase reversed (`conjugate=True`)? If "
    f"this is leakage, or a long delay that has wrapped round: {HOW_TO_GATE}.",
)
LATE_ARRIVAL = Entry(
    "late-arrival",
    "caution",
    (*ARRIVAL, *SHAPE),
    "The channel starts at {first_ns:.4g} ns, in the later half of the delay range of {range_ns:.4g} ns, and is too "
    "short to show which way it decays. With the sign of the phase reversed, an early one would look the same.",
    "Give the distance, if it is so long; otherwise `conjugate=True` corrects it.",
)
AMBIGUOUS_ORIGIN = Entry(
    "ambiguous-origin",
    "caution",
    (*ARRIVAL, *SHAPE),
    "Delays are known only modulo the delay range of {range_ns:.4g} ns, and the channel could start after either of "
    "two gaps.",
    f"Check the first arrival: {HOW_TO_GATE}.",
)
SLOW_ONSET = Entry(
    "slow-onset",
    "caution",
    ARRIVAL,
    "The profile takes {rise_ns:.2g} ns longer than one path to rise to its first peak, so the first arrival may be "
    "late.",
    "Measure a wider band, or at more positions.",
)
ARRIVAL_JUMPS = Entry(
    "arrival-jumps",
    "caution",
    (*ARRIVAL, *MOMENTS[1:2]),
    "At {count} of {total} positions the first arrival differs from a neighbour's by more than their distance allows: "
    "by up to {jump_ns:.1f} ns, in {named}.",
    "A deeper `threshold_db` finds a weak first path, `delays_s` gates out a false one, and `exclude` leaves a "
    "position out.",
)
OTHER_FIRST_PATH = Entry(
    "other-first-path",
    "caution",
    (*ARRIVAL, *SPREAD),
    "In {count} of {total} sweeps the first arrival is not the same path as in the others, which would widen the mean "
    "profile. These sweeps are aligned on the first arrival that the others have.",
    "Another `threshold_db` may find the same first path in all.",
)
WIDE_SWEEP = Entry(
    "wide-sweep",
    "caution",
    SPREAD,
    "The RMS delay spread is {own_ns:.3g} ns in {named}, and about {usual_ns:.2g} ns in the other sweeps, so this one "
    "can distort the mean profile.",
    "If it holds a spike or interference, `exclude` leaves it out.",
)
COHERENCE_DIFFERS = Entry(
    "coherence-differs",
    "caution",
    COHERENCE,
    "The correlation over frequency {finding}, while the profile gives a coherence bandwidth of {given_mhz:.4g} MHz. "
    "The window and the threshold shape that value.",
    "Measure a wider band, or give a deeper `threshold_db`.",
)
FIT_DIFFERS = Entry(
    "fit-differs",
    "caution",
    (*SPREAD, *DECAY, *K_FACTOR),
    "One path and an exponential tail fit the mean profile, and do not confirm {what}. Fading, the window or the "
    "threshold may have moved it.",
    "Measure a wider band, and at more positions.",
)

# What was done.
ALIGNED = Entry(
    "aligned",
    "note",
    (),
    "Aligning the sweeps on their first arrivals changes the RMS delay spread of the mean profile from {before_ns:.3g} "
    "ns to {after_ns:.3g} ns. The aligned value is reported.",
)
UNWRAPPED = Entry(
    "unwrapped",
    "note",
    (),
    "The channel crosses the end of the delay range, so delays are counted from {start_ns:.4g} ns and not from 0. "
    "Before aligning, the RMS delay spread is then {spread_ns:.3g} ns instead of {plain_ns:.3g} ns.",
)
GATED = Entry(
    "gated", "note", (), "A gate keeps only the delays from {start_ns:g} to {stop_ns:g} ns. With it, {changes}."
)
ONE_POLARISATION = Entry(
    "one-polarisation", "note", (), "The mean profile is that of the {which}, and each polarisation is a group."
)
EMPTY_REGION = Entry("empty-region", "caution", (), "The region {name} holds no position.")
NO_RANGING = Entry("no-ranging", "note", (), "There is no ranging error: {reason}.")
TAPS_IN_NOISE = Entry(
    "taps-in-noise", "caution", (), "{lost:.0%} of the energy is in taps too near the noise, which are left out."
)
TAPS_WITHOUT_K = Entry(
    "taps-without-k", "note", (), "The taps' fading cannot be told from fewer than {count} sweeps, so their K is NaN."
)
