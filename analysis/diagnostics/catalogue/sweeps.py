"""Faults of the sweeps themselves."""

from analysis.diagnostics import Entry
from analysis.diagnostics.keys import ARRIVAL, EVERY, GAIN, INDEPENDENCE, K_FACTOR, SHAPE, SPECTRUM, SPREAD, TAPS

HOW_TO_GATE = "`delays_s` says where the delays start and stop, and gates out the rest"

DEAD_SWEEPS = Entry(
    "dead-sweeps",
    "caution",
    GAIN,
    "{count} of {total} sweeps have no path above the noise{gate}, and are left out of everything but the mean path "
    "gain: {named}.",
    "If they are faulty, `exclude` leaves them out of that too.",
)
NOISY_SWEEPS = Entry(
    "noisy-sweeps",
    "caution",
    (*SHAPE, *GAIN, *ARRIVAL),
    "In {count} of {total} sweeps the noise floor is up to {rise_db:.0f} dB above that of the others, as from "
    "interference: {named}.",
    "`exclude` leaves them out.",
)
ODD_LEVEL = Entry(
    "odd-level",
    "caution",
    (*GAIN, *SHAPE, *ARRIVAL),
    "{count} of {total} sweeps are {gap_db:.0f} dB {how} than the others: {named}.",
    "If a cable or an amplifier failed, and it is no shadow, `exclude` leaves the faulty ones out.",
)
SPIKE = Entry(
    "spike",
    "caution",
    (*SHAPE, *GAIN, *ARRIVAL, *SPECTRUM),
    "In {count} of {total} sweeps, frequency points stand far above their neighbours, first at {ghz:.6g} GHz in "
    "{named}. Such a spike, as from interference or the joint of two segments, raises the floor like noise.",
    "Delete those points and load with `resample=True`; or avoid them with `exclude` or `band_hz`.",
)
JUMP = Entry(
    "frequency-jump",
    "caution",
    (*SHAPE, *GAIN, *ARRIVAL, *SPECTRUM),
    "In {count} of {total} sweeps the level or the phase jumps at {ghz:.6g} GHz, as where an analyser changes band. "
    "The jump counts as fading, and gives every path a false tail.",
    "Calibrate again, or keep one side, as with `band_hz=({low_hz:.9g}, {high_hz:.9g})`.",
)
EXACT_ZEROS = Entry(
    "exact-zeros",
    "caution",
    (*SHAPE, *ARRIVAL),
    "Up to {most} of a sweep's {points} values are exactly zero, as with unused carriers or an aborted sweep. They "
    "widen the paths and raise the floor. The path gain and the K-factor leave out the {common} that are zero in "
    "every sweep.",
    "`band_hz` or `exclude` removes others.",
)
NOISY_BAND_END = Entry(
    "noisy-band-end",
    "caution",
    (*GAIN, *SHAPE, *SPECTRUM),
    "Much of the power is noise at an end of the band, where it cannot be taken out.",
    "Leave that end out with `band_hz`.",
)
REPEATED_CHANNEL = Entry(
    "repeated-channel",
    "caution",
    INDEPENDENCE,
    "{count} of {total} sweeps repeat the one before, but for the noise, so they are no further samples of the "
    "fading: {named}.",
    "If the antenna should have moved, check the positioner and measure again.",
)
REVERSED_PHASE = Entry(
    "reversed-phase",
    "invalid",
    (*ARRIVAL, *SHAPE),
    "The power delay profile rises slowly and ends abruptly, which is the reverse of a room's. The sign of the phase "
    "is probably reversed, and then every delay is wrong.",
    "`conjugate=True` corrects it.",
)
LEAKAGE = Entry(
    "leakage",
    "caution",
    (*ARRIVAL, *SPREAD, *K_FACTOR, *TAPS),
    "A lone component {depth_db:.0f} dB under the peak, at {delay_ns:z.1f} ns, comes too early to be a path, so it is "
    "taken for leakage and left out. With it, the RMS delay spread before aligning would be {with_ns:.3g} ns instead "
    "of {without_ns:.3g} ns.",
    f"If it is a path, perhaps an echo at {{late_ns:.1f}} ns: {HOW_TO_GATE}.",
)
CROSSTALK = Entry(
    "crosstalk",
    "caution",
    (*ARRIVAL, *SHAPE, *GAIN),
    "There is a lone component at {delay_ns:z.1f} ns, and most of the power comes later. It may be crosstalk or an "
    "offset, and no path.",
    "If so, measure with `isolation: true` in the campaign's calibration, or gate it out with "
    "`delays_s=({start_s:.4g}, {stop_s:.4g})`.",
)
UNCALIBRATED = Entry(
    "uncalibrated",
    "caution",
    (*GAIN, *ARRIVAL),
    "The path gain is above 0 dB: the sweeps seem uncalibrated, so levels and delays are relative.",
    "Import them with their reference sweep.",
)
POOLED = Entry(
    "pooled",
    "caution",
    EVERY,
    "The sweeps differ in {names}, and this analysis pools them as if they came from one place and set-up.",
    "Choose some with `select={name}=VALUE`, or give metrics `by='{name}'`{sites}.",
)
