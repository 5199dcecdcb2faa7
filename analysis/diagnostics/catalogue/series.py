"""Time series and backgrounds."""

from analysis.diagnostics import Entry
from analysis.diagnostics.keys import EVERY

DOPPLER = ("mean_doppler_hz", "doppler_spread_hz", "coherence_time_s")
FASTER = "Sweep more often, with fewer points or a wider IF bandwidth, or move more slowly."

SUBTRACTED = Entry(
    "background-subtracted", "note", (), "Subtracting {background} cancelled {cancelled_db:.1f} dB of the power."
)
NOT_CANCELLED = Entry(
    "background-not-cancelled",
    "caution",
    (*EVERY, *DOPPLER),
    "Subtracting {background} cancelled only {cancelled_db:.1f} dB, and would cancel about {better_db:.0f} dB more if "
    "each "
    "sweep's gain and delay were fitted first. So what is left is mostly the rig's drift.",
    "Give `align_background=True`.",
)
REACH = Entry(
    "doppler-reach",
    "note",
    (),
    "Sweeps {interval_s:.3g} s apart follow Doppler shifts within {doppler_hz:.3g} Hz, so a path's length may change "
    "by {speed_m_per_s:.3g} m/s at most.",
)
GAPS = Entry("series-gaps", "note", (), "The series pauses {count} times, and nothing is computed across a pause.")
TOO_SHORT = Entry(
    "series-too-short",
    "note",
    (),
    "A Doppler spectrum needs {count} sweeps of a link at even intervals; there are none.",
)
NOTHING_MOVES = Entry(
    "nothing-moves", "note", (), "Nothing that moves exceeds the noise, so there is no Doppler spectrum."
)
SAME_TIMES = Entry(
    "repeated-times",
    "invalid",
    (*DOPPLER, "blockages"),
    "Sweeps of one link share a time, so they are no single series.",
    "Choose one series with `select`, or import the coordinate that tells them apart as a port or a site.",
)
UNEVEN = Entry(
    "uneven-times",
    "caution",
    DOPPLER,
    "The intervals between sweeps scatter by {fraction:.0%}, and the Doppler spectrum takes them as even.",
    "Measure with an interval that the rig can keep.",
)
ALIASED = Entry(
    "doppler-aliasing",
    "invalid",
    DOPPLER,
    "The channel changes faster than the {doppler_hz:.3g} Hz that these sweeps follow: {evidence}.",
    FASTER + " If the two ends share no clock, give `background='mean'` and `align_background=True`.",
)
SMEARED = Entry(
    "doppler-smearing",
    "caution",
    DOPPLER,
    "What moves turns by {turns:.2f} of a cycle during one sweep of {sweep_s:.3g} s, which shifts it by as many delay "
    "cells.",
    FASTER,
)
UNRESOLVED = Entry(
    "doppler-unresolved",
    "caution",
    DOPPLER[:2],
    "What moves is slower than the {resolution_hz:.3g} Hz that this series resolves.",
    "Measure for longer, with a longer interval between the sweeps.",
)
CUT_BLOCKAGE = Entry(
    "blockage-cut",
    "caution",
    ("blockages",),
    "The blockage at {start_s:.6g} s meets an end of the series or a pause, so it may have lasted longer.",
    "Take its duration as a lower bound.",
)
UNSETTLED_LEVEL = Entry(
    "blockage-level",
    "caution",
    ("blockages",),
    "At an end of the series the first path is {above_db:.1f} dB above the level taken as unblocked, so the blockage "
    "at {start_s:.6g} s may be deeper and longer.",
    "Measure for longer before and after it.",
)
DEEP_BLOCKAGE = Entry(
    "blockage-floor",
    "caution",
    ("blockages",),
    "In the blockage at {start_s:.6g} s the first path sinks into the noise, so it may lose over {depth_db:.0f} dB.",
    "Take its depth as a lower bound.",
)
UNRESOLVED_BLOCKAGE = Entry(
    "blockage-unresolved",
    "caution",
    ("blockages",),
    "In the blockage at {start_s:.6g} s, echoes that the band does not resolve from the first path shift its depth.",
    "Measure with a wider band.",
)
UNSTEADY_ORIGIN = Entry(
    "unsteady-origin",
    "invalid",
    ("blockages", "first_path_gain_db", *DOPPLER),
    "The first arrival jumps by {jump_ns:.2g} ns from sweep to sweep, as where the two ends share no clock.",
    "What changes can still be seen with `background='mean'` and `align_background=True`.",
)
