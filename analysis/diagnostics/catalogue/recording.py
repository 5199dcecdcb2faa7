"""The state of a recording, and the antennas."""

from analysis.diagnostics import Entry
from analysis.diagnostics.keys import ARRIVAL, EVERY, GAIN, SHAPE, SPECTRUM

UNFINISHED = Entry("unfinished", "note", (), "The recording is unfinished: {done} of {planned} positions.")
CUT_SHORT = Entry(
    "cut-short", "note", (), "The file ends in a write that was cut short; everything before it is whole."
)
UNUSABLE_SWEEPS = Entry("unusable-sweeps", "caution", (), "{count} of {total} positions have {problem}{where}.")
LOW_SNR = Entry(
    "low-snr",
    "note",
    (),
    "{count} of {total} positions have a low signal-to-noise ratio{where}.",
    "Where the noise limits a value, raise the power or narrow the IF bandwidth.",
)
OVERLOAD = Entry(
    "overload",
    "caution",
    (*GAIN, *SHAPE, *SPECTRUM),
    "{count} of {total} positions have an overloaded receiver{where}.",
    "Lower the power, and measure them again.",
)
SEAM = Entry(
    "seam",
    "caution",
    SHAPE,
    "{count} of {total} positions have sub-bands that disagree at a seam{where}.",
    "If something moved during them, `exclude='{indices}'` leaves them out.",
)
DRIFT = Entry(
    "drift",
    "caution",
    GAIN,
    "The rig drifted by up to {gain_db:.2f} dB and {phase_deg:.0f} degrees.",
    "`correct_drift=True` takes that out.",
)
DRIFT_STEP = Entry(
    "drift-step",
    "invalid",
    (*GAIN, *SHAPE),
    "The gain changed by {gain_db:+.1f} dB between two drift checks{where}. That is no drift, and cannot be "
    "corrected: a cable, an amplifier or the positioner failed.",
    "`exclude='{indices}'` leaves out the positions since the last good check.",
)
OVERLOADED_REFERENCE = Entry(
    "overloaded-reference",
    "invalid",
    (*GAIN, *SPECTRUM),
    "The reference sweep overloads the receiver, so all levels may be wrong; add attenuation.",
)
LOST_REFERENCE = Entry(
    "lost-reference", "invalid", (*ARRIVAL, *GAIN, *SPECTRUM), "Its reference sweep is lost, so it is uncalibrated."
)
RESAMPLED = Entry(
    "resampled",
    "note",
    (),
    "The sweeps were resampled from steps of up to {step_mhz:g} MHz; delays more than {delay_ns:.3g} ns from the main "
    "path are unreliable.",
)

ANTENNAS_OUT = Entry(
    "antennas-out",
    "note",
    (),
    "The antennas are taken out, and the band left is {band}{cut}. This holds only for the direction measured in the "
    "chamber: paths from other directions keep what the antennas' pattern does to them.",
)
ANTENNA_NOTCH = Entry(
    "antenna-notch",
    "caution",
    (*SHAPE, *GAIN),
    "The antennas are also too weak at {count} frequencies inside that band, from {band}. The division is regularised "
    "there, so the sweeps keep a notch, and paths some ringing.",
    "Keep one side of it with `band_hz`.",
)
ANTENNAS_INTERPOLATED = Entry(
    "antennas-interpolated",
    "note",
    (),
    "The antennas were measured at other frequencies, so their response is interpolated.",
)
CHAMBER_MIDDLE = Entry(
    "chamber-middle",
    "note",
    (),
    "In the anechoic recording: of its {count} positions only the middle one is used, at x = {x_cm:g} cm, "
    "y = {y_cm:g} cm.",
)
CHAMBER_ECHOES = Entry(
    "chamber-echoes",
    "caution",
    EVERY,
    "In the anechoic recording: {fraction:.0%} of its energy is over {delay_ns:g} ns from the direct path. If that is "
    "a room and not the antennas, dividing by it adds false paths.",
)
CHAMBER_DISTANCE = Entry(
    "chamber-distance",
    "caution",
    (*ARRIVAL, *GAIN),
    "In the anechoic recording: its path is {excess_m:+.2f} m off the {distance_m:g} m given, which is put down to the "
    "antennas and their cables. If the distance is wrong, so is every level and delay.",
    "`antennas_distance_m` gives the true one.",
)
