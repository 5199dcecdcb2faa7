"""Studies of many sites.

A diagnostic of one site names that site's keys. Where it also moves a result of the site's condition, the study adds
that result's key, and its whole path, such as `conditions.los.close_in.parameters.exponent`.
"""

from analysis.diagnostics import Entry, keys

LOSS = ("path_loss_db", "path_gain_db")
FIT = ("exponent", "loss_at_1m_db", "shadowing_db")

# One site
NO_PROFILE = Entry(
    "no-profile",
    "caution",
    keys.GAIN,
    "These frequencies are too few or too uneven for a power delay profile, so the path gain includes the noise, and "
    "there are no other metrics.",
    "An uneven axis needs `band_hz` or `resample`.",
)
NO_AZIMUTH_SPREAD = Entry("no-azimuth-spread", "note", (), "There is no azimuth spread: {reason}.")
LOSS_ALONE = Entry(
    "loss-alone",
    "note",
    (),
    "The noise leaves a dynamic range of only {depth_db:.0f} dB, which is too little for the spreads, the decay and K. "
    "Only the path loss is used.",
)
GATED_AWAY = Entry(
    "site-gated-away",
    "caution",
    LOSS,
    "It counts as under the noise, but has power outside `delays_s`.",
    "If that is no leakage, widen the gate.",
)
STATED_GAIN = Entry(
    "stated-antenna-gain",
    "note",
    (),
    "The antennas are taken out by their stated gain, {amount} dBi for both together. {scope} holds only for paths in "
    "the direction of that gain.",
)

# One site against the others
FLOOR_IS_ALIASED = Entry(
    "aliased-site",
    "caution",
    LOSS,
    "Its floor is {excess_db:.0f} dB above that of the quietest site, and tails outlast the delay range in this study. "
    "So the floor is taken for aliased echoes, and counts as signal. If it is noise, the loss is greater.",
    "Measure with a finer frequency step.",
)
RAISED_FLOOR = Entry(
    "raised-floor",
    "caution",
    LOSS,
    "Its floor is {excess_db:.0f} dB above that of the quietest site. If that is aliased echoes, and no noise or "
    "interference, its loss is only {loss_db:.1f} dB.",
    "Measure it with a finer frequency step.",
)
UNKNOWN_LIMIT = Entry(
    "unknown-limit",
    "caution",
    LOSS,
    "No path is detected, but tails outlast the delay range in this study, so its floor may be aliased echoes. It is "
    "censored at the loss of that floor.",
    "Measure with a finer frequency step.",
)
WRONG_DISTANCE = Entry(
    "distance-contradicted",
    "invalid",
    ("distance_m",),
    "Its first arrival gives a distance of {found_m:.3g} m, and {stated_m:g} m is stated.",
    "Check the distance and its unit, the condition, and whether the cables were those of the other sites.",
)
UNTIMED = Entry(
    "arrivals-not-timed", "note", (), "The first arrivals do not follow the distances, so they cannot check them."
)
UNCALIBRATED_SITE = Entry(
    "uncalibrated-site",
    "invalid",
    LOSS,
    "It was measured without a reference sweep, so its loss includes the rig's, unlike that of the other sites.",
    "Leave it out, or replay it with their reference.",
)
UNCALIBRATED_STUDY = Entry(
    "uncalibrated-study",
    "invalid",
    LOSS,
    "No site has a reference sweep, so all losses include the rig's. Only the floating-intercept exponent and its "
    "shadowing hold.",
)
OUTLIER = Entry(
    "influential-site",
    "caution",
    (),
    "Its {quantity} is far from that of the other sites of {condition}. Without {which}, {changes}.",
    "Check its distance, its condition and the rig. If it is faulty, leave it out with `exclude={selection!r}`.",
)
SHALLOW_SPREAD = Entry(
    "unlike-dynamic-range",
    "caution",
    ("rms_delay_spread_ns",),
    "Its delay spread was taken over a dynamic range of {depth_db:.0f} dB, and others over {deepest_db:.0f} dB, so it "
    "is too small.",
    "Measure again with {more_db:.0f} dB less noise: more power, or a narrower IF bandwidth.",
)
BEYOND_LIMIT = Entry(
    "loss-beyond-limit",
    "caution",
    LOSS,
    "The loss is at or above its limit, and is taken as measured.",
    "For a site under the noise, leave the loss empty.",
)
IMPOSSIBLE_LOSS = Entry(
    "impossible-loss",
    "invalid",
    LOSS,
    "The path loss is far less than that of free space. Are these gains, placeholders or uncalibrated levels? Is the "
    "antennas' gain still in them, or is a unit wrong?",
)
COPIES = Entry("duplicate-sites", "note", (), "Duplicate sites count only once: {names}.")
TWIN = Entry(
    "twin-site",
    "caution",
    LOSS,
    "It has the distance and the loss of another site.",
    "If it is a duplicate, delete it.",
)
REPEATS = Entry(
    "repeated-sites",
    "note",
    (),
    "These sites come more than once, with the same name and distance: {names}. Such duplicates are not independent, "
    "so the intervals count each as one site.",
    "If they are different places, rename them.",
)
NAMESAKES = Entry(
    "shared-site-names",
    "note",
    (),
    "These duplicate names stand at several distances, and each distance counts as a site: {names}.",
)

# A condition, or the whole study
CENSORED = Entry(
    "censored-sites",
    "note",
    (),
    "{count} of {total} sites are under the noise: {names}. The path-loss fits take their losses as censored, at their "
    "limits. Nothing else is known of them.",
)
FEW_SITES = Entry(
    "too-few-sites",
    "invalid",
    FIT,
    "Too few sites are above the noise: a line and its shadowing need {needed}, and there are {count}.",
)
SHORT_SPAN = Entry(
    "short-distance-span",
    "caution",
    FIT[:2],
    "The distances span only {nearest_m:g} to {farthest_m:g} m, less than a factor of {span:g}. That is too short for "
    "the floating-intercept exponent to mean much.",
    "Quote the close-in one.",
)
METRIC_MISSING = Entry(
    "metric-missing",
    "note",
    (),
    "{name} is unknown{or_zero} at {count} of the {total} sites above the noise: {names}. {effect}.",
)
NOT_NORMAL = Entry(
    "distribution-rejected",
    "note",
    (),
    "{name} is not {distribution} across these sites (Kolmogorov-Smirnov test at {level:.0%}), so its two parameters "
    "do not give its quantiles.",
)
ANTENNAS_ARE_IN = Entry(
    "antenna-gain-included",
    "caution",
    FIT,
    "The close-in fit counts the antennas' gain as part of the channel, unless they are isotropic or were calibrated "
    "out.{evidence}",
    "`antennas` takes them out, and so does `antenna_gain`.",
)
STEADY_DRIFT = Entry(
    "drift-across-sites",
    "caution",
    LOSS,
    "The drift checks within the sites show {rate_db:+.2f} dB an hour. At that rate the gain had drifted by "
    "{drift_db:+.1f} dB at this site, which nothing in this recording can correct.",
    "Measure with `calibration.closing_reference` in the campaign, and then give `correct_drift`.",
)
POOLED_CONDITIONS = Entry(
    "pooled-conditions",
    "caution",
    FIT,
    "One line goes through sites of {count} conditions.",
    "The command study fits each separately.",
)
NO_FREQUENCY = Entry(
    "no-frequency", "note", (), "The close-in fit needs the frequency: add a column frequency_ghz, or give --frequency."
)
ZERO_FREQUENCY = Entry(
    "band-from-zero",
    "note",
    (),
    "Free space has no loss at 0 Hz, so the close-in fit needs a `band_hz` that starts above it.",
)
SEVERAL_BANDS = Entry(
    "several-bands",
    "note",
    (),
    "The sites were measured in several bands, and each band is also fitted separately. Over all bands, the floating "
    "intercept has a frequency exponent, and a site's spreads are averaged.",
    "`band_hz` chooses one.",
)

# Tables of links
FAILED_ROW = Entry(
    "failed-row",
    "caution",
    ("sites",),
    "{file}: the loss reads {text} and has no limit, so this row is left out.",
    "If the site was under the noise, give its loss_limit_db, or the exponent will be too small.",
)
UNUSED_COLUMNS = Entry("unused-columns", "note", (), "{file}: no fit uses the column{s} {names}.")
IDLE_FLAG = Entry("idle-study-flag", "note", (), "{flag} has no effect{why}.")
