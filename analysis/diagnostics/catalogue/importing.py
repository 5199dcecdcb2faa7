"""Import and export."""

from analysis.diagnostics import Entry
from analysis.diagnostics.keys import ARRIVAL, EVERY, GAIN, SHAPE

DELAYS = (*ARRIVAL, *SHAPE)
DOPPLER = ("mean_doppler_hz", "doppler_spread_hz", "coherence_time_s", "blockages")

# What was done.
IDLE_FLAG = Entry("idle-flag", "note", (), "{flag} had no effect, since {reason}.")
REPLACED = Entry("replaced-by-flag", "note", (), "{flag} replaces {what}.")
FILES_LEFT_OUT = Entry("files-left-out", "note", (), "{count} files {reason} and were left out: {names}")
REFERENCE_FILES = Entry(
    "reference-files", "note", (), "These files calibrate their export, and were not taken as positions: {names}."
)
READ_AS = Entry("read-as", "note", (), "{finding}, and was read as {meaning}.")
PHASE_UNIT = Entry(
    "phase-unit",
    "note",
    (),
    "A phase without a unit {finding}, and was read as {unit}.",
    "--phase-unit or --columns says otherwise.",
)
PARTS_LAST = Entry(
    "parts-last",
    "note",
    (),
    "The last dimension of {name} was read as real and imaginary parts.",
    "--columns says otherwise.",
)
RESTORED_AXIS = Entry(
    "restored-axis",
    "note",
    (),
    "The frequencies have too few digits. The even axis of {points} points from {start:.9g} to {stop:.9g} rounds to "
    "them exactly, and was restored.",
    "--frequency replaces it.",
)
WHOLE_SPECTRUM = Entry(
    "whole-spectrum",
    "note",
    (),
    "All frequencies up to half the sample rate were kept.",
    "--band keeps the model's band.",
)
TWO_ANTENNAS = Entry(
    "two-antennas",
    "note",
    (),
    "Both antennas have coordinates: {first} place the sweeps, and {second} are kept as those of the other antenna.",
    "To choose yourself, start the other antenna's names with other_.",
)
ON_A_LINE = Entry("on-a-line", "note", (), "{table} has no column {axis}, so the positions lie on the line {axis} = 0.")
NO_POSITIONS = Entry(
    "no-positions",
    "note",
    (),
    "The sweeps have no positions, but differ in {names}.",
    "To use one of these as a position, name it with --x-variable or --y-variable; for an angle, give --columns "
    "NAME=azimuth.",
)
FROM_MEMORY = Entry(
    "from-memory", "note", (), "These sweeps were exported from memory, and may have been edited since they were read."
)

# Which of a file's values are the link.
LINK_TAKEN = Entry(
    "link-taken",
    "caution",
    EVERY,
    "It holds several links ({links}), and {taken} was taken.",
    "Choose with --parameter, or keep several as in --parameter {example}.",
)
OTHER_PARAMETER = Entry(
    "other-parameter", "caution", EVERY, "The text above the table names {parameter}, yet it was taken as the link."
)
PARAMETER_ORDER = Entry(
    "parameter-order",
    "caution",
    EVERY,
    "A comment lists S12 before S21, but Touchstone has S21 first, and that was followed.",
    "If the comment is right, the link from port 1 to port 2 is read with --parameter S12.",
)
S_MATRIX = Entry(
    "s-matrix",
    "caution",
    EVERY,
    "{name} may be an S-matrix, but every element was taken as a link of its own.",
    "If it is one, pick the link with --parameter S21; if not, name its dimensions with --dimensions.",
)
SEVERAL_TRACES = Entry("several-traces", "caution", (), "{what} were all taken as sweeps.", "--variable picks one.")
INTERLEAVED = Entry(
    "interleaved", "note", (), "Each frequency has {count} rows, which were taken as as many sweeps, in order."
)
TRACE_LEFT_OUT = Entry(
    "trace-left-out", "caution", (), "{others} were left out, in favour of {kept}.", "--variable picks another."
)
VALUES_LEFT_OUT = Entry("values-left-out", "caution", (), "{finding}, and were left out.")
COLUMN_RENAMED = Entry("column-renamed", "caution", EVERY, "--columns reads {own} as {name}.")
GROUPED_DIGITS = Entry(
    "grouped-digits", "caution", EVERY, "The other columns' decimal mark makes {cell} in {name} a number of thousands."
)

# Whether they are sweeps, and over which axis.
AXIS_TAKEN = Entry(
    "axis-taken",
    "caution",
    DELAYS,
    "{finding} was taken as {role}.",
    "--frequency-axis 0 takes the first dimension, and so on.",
)
OTHER_DOMAIN = Entry("other-domain", "caution", EVERY, "The values {finding}.", "If {case}.")
EMPTY_FREQUENCIES = Entry(
    "empty-frequencies",
    "caution",
    DELAYS,
    "{empty} of the {count} frequencies are empty. If the sweep was padded about its middle, every delay is wrong.",
    "Then give --carrier, --sample-interval and --band in place of --frequency.",
)
UNEVEN_AXIS = Entry("uneven-axis", "caution", (), "As imported, {finding}.")

# Coordinates.
COORDINATE_UNUSED = Entry("coordinate-unused", "caution", (), "{finding}, and was not used as a coordinate.")
COORDINATE_LEFT_OUT = Entry("coordinate-left-out", "caution", (), "{finding} was left out{reason}.")
NO_LENGTH_UNIT = Entry(
    "no-length-unit", "caution", (), "{name} has no unit, and was not used as a coordinate.", "--unit gives it one."
)
UNIT_ASSUMED = Entry(
    "unit-assumed", "caution", (), "{name} has no unit, and was read as {unit}.", "If it is {other}, {remedy}."
)
COORDINATE_UNKNOWN = Entry(
    "coordinate-unknown", "caution", (), "As imported, {count} of {total} sweeps have no {name}."
)
AS_LABEL = Entry("as-label", "caution", (), "{finding}, so it is a label and no {kind}.")
GRID_ORDER = Entry(
    "grid-order", "caution", (), "{names} are equally long; {first} was taken to run along the first dimension."
)
MIDNIGHT = Entry(
    "midnight",
    "caution",
    DOPPLER,
    "{name} has times of day over 12 hours apart. If the series passes midnight, its order is wrong.",
    "Give dates too.",
)
ANGLES_IN_NAMES = Entry(
    "angles-in-names",
    "caution",
    SHAPE,
    "The file names seem to hold a pointing angle. Unless it is read, the sweeps of a turned antenna count as "
    "positions, and their delay metrics are wrong.",
    "Give --pattern, as in 'az{{azimuth}}.s2p'.",
)

# The set as a whole.
DUPLICATES = Entry("duplicate-sweeps", "caution", (), "{count} sweeps duplicate others, and count twice: {names}.")
REPEATED_POSITIONS = Entry(
    "repeated-positions", "note", (), "{count} sweeps repeat a position, so they add no independent place."
)
UNRELATED_FILE = Entry(
    "unrelated-file",
    "caution",
    EVERY,
    "Unlike the other sweeps ({how}): {names}. A reference sweep or an unrelated file spoils every metric.",
    "--exclude leaves it out.",
)
REFERENCES_DIFFER = Entry(
    "references-differ",
    "caution",
    GAIN,
    "The reference sweeps differ from each other, so their mean may give wrong levels.",
)
MIXED_ANTENNAS = Entry(
    "mixed-antennas",
    "invalid",
    GAIN,
    "Some sweeps hold their antennas and others do not, so their levels do not compare.",
)
PARTIAL_EXPORT = Entry("partial-export", "invalid", (*ARRIVAL, *GAIN), "The raw export {name} is not whole. {loss}")
GATED_EXPORT = Entry(
    "gated-export",
    "caution",
    ("noise_floor_db", "dynamic_range_db"),
    "The sweeps were gated to {start_ns:g} to {stop_ns:g} ns before their export. The delays outside are empty, unlike "
    "the room's, so noise floors and dynamic ranges are wrong.",
)
