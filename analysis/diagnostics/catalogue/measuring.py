"""What a run found, and how its calibration and drift were treated."""

from analysis.diagnostics import Entry, keys

FADING_ISOLATION = Entry(
    "fading-isolation",
    "caution",
    keys.EVERY,
    "The isolation sweep fades like a radio channel. If an antenna was connected, that channel is subtracted from "
    "every position.",
    "Replay the recording under its campaign with `isolation: false`.",
)
UNEVEN_REFERENCES = Entry(
    "uneven-references",
    "caution",
    keys.GAIN,
    "The reference sweep{of_path} differs from the first path's by {level_db:+.0f} dB. If the reference path was on "
    "other ports, only a switch's leakage was measured.",
    "Unless amplifiers explain it, measure the references again, and replay the recording with those.",
)
DROPPED_REFERENCE = Entry(
    "dropped-reference",
    "invalid",
    (*keys.ARRIVAL, *keys.GAIN, *keys.SPECTRUM),
    "A replay with `reference: none` dropped the reference sweep, so the sweeps are uncalibrated.",
)
INTERPOLATED_PART = Entry("interpolated-part", "note", (), "{name} is interpolated to the sweep's frequencies.")

CLOSING_DRIFT = Entry(
    "closing-drift",
    "caution",
    keys.GAIN,
    "The closing reference shows that the rig's gain drifted by {gain_db:+.2f} dB during the run.",
    "`correct_drift` takes that out.",
)
CLOSING_STEP = Entry(
    "closing-step",
    "invalid",
    keys.GAIN,
    "The closing reference differs from the first by {gain_db:+.1f} dB, which is too much for drift. Either its "
    "attenuators differed, or a cable or an amplifier failed during the run.",
    "Find the cause, and measure a few positions again to see from when the levels are off.",
)
STEADY_DRIFT = Entry(
    "steady-drift", "note", (), "The drift between the first and the closing reference sweep is taken to be steady."
)
AFTER_LAST_CHECK = Entry(
    "after-last-check", "note", (), "{count} positions come after the last drift check and get its correction."
)
UNCHECKED_SITES = Entry(
    "unchecked-sites", "note", (), "These sites have no usable drift check, and are not corrected: {names}."
)
DRIFT_BETWEEN_SITES = Entry(
    "drift-between-sites",
    "note",
    (),
    "Drift is corrected within each site. How far the rig drifted between the sites is not known.",
    "`calibration.closing_reference` in the campaign measures that.",
)

CHANGED_RIG = Entry(
    "changed-rig",
    "caution",
    (*keys.GAIN, *keys.K_FACTOR),
    "The run was resumed on a changed rig: {finding}.",
    "Only the earlier positions match the reference sweep: keep those with `select='time_s=0:{until_s:.3f}'`, and "
    "measure the others again.",
)
UNCHECKED_RIG = Entry(
    "unchecked-rig", "note", (), "Whether the rig still measures the same{where} could not be checked."
)
UNMOVED_ANTENNAS = Entry(
    "unmoved-antennas",
    "invalid",
    keys.EVERY,
    "The first sweep at site {site} looks just like that at {before}: were the antennas moved?",
    "If not, leave the site out with `exclude='{indices}'`, and measure it again under another name.",
)

MISSED_INTERVAL = Entry(
    "missed-interval",
    "note",
    (),
    "The interval of {interval_s:g} s was not kept: {count} of the passes began late, up to {longest_s:.3g} s after "
    "the one before. Each sweep has its true time.",
    "Fewer points, a wider IF bandwidth or a longer `repeat.interval` would keep it.",
)
SERIES_GAP = Entry(
    "series-gap",
    "note",
    (),
    "The series{where} has a gap of {gap}. A changing channel cannot show whether {unchecked}.",
)

EXCLUDED = Entry("excluded", "note", (), "{count} excluded on request: {indices}.")
