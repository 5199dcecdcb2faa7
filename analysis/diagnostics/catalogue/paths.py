"""Paths, walls and the positioner."""

from analysis.diagnostics import Entry, keys

# The JSON keys of `paths`, in the groups that one fault spoils together. "paths" stands for what is in the list.
ANGLES = (
    *("azimuth_deg", "elevation_deg", "range_m", "other_azimuth_deg", "other_elevation_deg"),
    *("azimuth_spread_deg", "total_azimuth_spread_deg"),
)
ROOM = ("source_m", "walls")
BALANCE = ("diffuse_share", "k_factor_db", "strongest_path_k_factor_db")
LISTED = ("paths", *BALANCE, "azimuth_spread_deg")
POWERS = ("power_db", "cross_polar_ratio_db")
COHERENT = (*ANGLES, *POWERS, *LISTED, *ROOM)  # all that needs the sweeps' phases to fit their coordinates

# For `carried`: the keys of `metrics` whose faults each key shares. What spoils the count of peaks spoils the list.
DEPENDS_ON: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("delay_ns", *ROOM), keys.ARRIVAL[:1]),
    **dict.fromkeys(POWERS, keys.GAIN),
    **dict.fromkeys(LISTED, ("paths",)),
}
# By code: faults that spoil more here than any key of `metrics` tells. None of those needs the phase between sweeps.
ALSO_AFFECTS = {"drift": (*ANGLES, *ROOM), "drift-step": COHERENT, "delay-aliasing": LISTED, "dead-sweeps": LISTED}

# The array

MISSING_COORDINATES = Entry(
    "missing-coordinates",
    "caution",
    ANGLES,
    "{count} of {total} sweeps lack coordinates, so no directions are given.",
    "Leave them out with `exclude`.",
)
ONE_PLACE = Entry("one-place", "note", (), "All sweeps come from one place, so no directions are given.")
TOO_FAR_APART = Entry(
    "too-far-apart",
    "caution",
    ANGLES,
    "The positions lie too far apart for waves of {wavelength_cm:.2g} cm, so directions would be ambiguous and none "
    "are given.",
    "Are the coordinates in the right unit?",
)
ENDS_MOVE_TOGETHER = Entry(
    "ends-move-together",
    "caution",
    ANGLES,
    "The two antennas move together, so a path's arrival cannot be told from its departure, and no directions are "
    "given.",
    "Measure each place of one antenna with several places of the other.",
)
PORTS_WITHOUT_PLACES = Entry(
    "ports-without-places",
    "invalid",
    COHERENT,
    "Sweeps that differ in {port} have the same coordinates, so several antennas are taken for one.",
    "Give each its place, or choose one with `select={first!r}`.",
)
OFF_A_PLANE = Entry(
    "off-a-plane",
    "caution",
    ("elevation_deg", "power_db", *BALANCE),
    "The positions lie {rms_mm:.2g} mm RMS off a plane, and are taken to lie in it.",
)
SMALL_APERTURE = Entry(
    "small-aperture",
    "caution",
    (*ANGLES, *ROOM),
    "The {whose}positions span only {wavelengths:.1f} wavelengths{where}, so directions are coarse or ambiguous, and "
    "paths at one delay merge.",
    "An aperture of {wanted_cm:.2g} cm or more would tell them apart.",
)
GRATING_LOBES = Entry(
    "grating-lobes",
    "caution",
    (*ANGLES, *ROOM),
    "The spacing of the {whose}positions makes directions ambiguous: a wave fits a wrong direction with {power:.0%} "
    "of its power.",
    "Space them by 0.4 wavelengths ({wanted_cm:.2g} cm) or less.",
)

# The coordinates and the phases

NO_WAVEFRONT = Entry(
    "no-wavefront",
    "caution",
    (*ANGLES, *LISTED, *ROOM),
    "The sweeps hold a clear path whose phases form no wavefront, so no directions are given.",
    "Are the coordinates in the right order and right to a fraction of a wavelength, and is the phase stable between "
    "sweeps?",
)
PARTIAL_WAVEFRONT = Entry(
    "partial-wavefront",
    "invalid",
    COHERENT,
    "In {fraction:.0%} of the sweeps the strongest peak fits no wavefront, so it counts as diffuse.",
    "Are some coordinates wrong, or is the phase unstable in some sweeps?",
)
INCOHERENT_PEAK = Entry(
    "incoherent-peak",
    "caution",
    (*POWERS, *LISTED),
    "{fraction:.0%} of the strongest peak fits no wavefront, and counts as diffuse. Either it holds several unresolved "
    "waves, or some sweeps have a wrong level, phase or place.",
)
MIRRORED_ROWS = Entry(
    "mirrored-rows",
    "invalid",
    COHERENT,
    "The waves run on from one row of the grid to the next only if every second row is reversed along {axis}, as "
    "when a serpentine scan is read as a raster. Echoes are then lost, or come twice.",
    "Reverse {axis} in every second row of the coordinates, and import the sweeps again.",
)
SCALE_TOO_SMALL = Entry(
    "scale-too-small",
    "invalid",
    (*ANGLES, *LISTED, *ROOM),
    "The sweeps' phases form no wavefront, so no directions are given. The first arrival moves {factor:.2g} times as "
    "far as the positions do, so the scale of the coordinates is probably too small by that factor or more{cause}.",
    "Import the sweeps again with the right `unit`.",
)
SCALE_TOO_LARGE = Entry(
    "scale-too-large",
    "invalid",
    (*ANGLES, *ROOM),
    "The wavefront at {delay_ns:.2f} ns has a radius of {radius_m:.3g} m or more, but its delay allows only "
    "{length_m:.3g} m. The coordinates seem about {factor} times too large{cause}. If their scale is right, the delays "
    "are counted from too late an origin.",
    "Import the sweeps again with the right `unit`.",
)
PHASE_DRIFT = Entry(
    "phase-drift",
    "caution",
    (*ANGLES, *LISTED, *ROOM),
    "The phase drifts: at one place it differs by {degrees:.0f} degrees between the sweeps {first} and {last}. A "
    "drift tilts every wavefront, here by about {tilt_deg:.1f} degrees, and hides the positioner's errors.",
    "Measure with checks of the drift, and give `correct_drift`.",
)
SLIP = Entry(
    "positioner-slip",
    "caution",
    (*ANGLES, *LISTED, *ROOM),
    "The positioner seems to have slipped after {after} positions: from {place} on, it stood {by_mm:.1f} mm {way} the "
    "other antenna than recorded.{more} A cable whose length jumps looks the same.",
    "Home it and measure again, or leave out the sweeps on one side of the slip with `exclude`.",
)
OFF_POSITIONS = Entry(
    "off-positions",
    "caution",
    BALANCE,
    "By the direct path, {count} of the positions differ from their coordinates (+ is towards the other antenna): "
    "{named}",
    "Leave them out with `exclude`.",
)

# The list against the profile

NO_PATH = Entry(
    "no-path",
    "caution",
    ("paths",),
    "No peak exceeds the detection threshold over the diffuse power, so no path is listed. The first arrival is at "
    "{first_ns:.2f} ns and the strongest peak at {peak_ns:.2f} ns.",
)
SEARCH_STOPPED = Entry(
    "search-stopped", "note", (), "The search stopped at {most} paths; weaker ones count as diffuse."
)
UNDETECTED_PATH = Entry(
    "undetected-path",
    "caution",
    ("paths", *ROOM),
    "The path at {delay_ns:.2f} ns is listed because it is the {role}. It does not exceed the detection threshold, so "
    "it may be many weak waves, and any direction may be chance.",
)
UNLISTED_PEAK = Entry(
    "unlisted-peak",
    "caution",
    LISTED,
    "The profile has a peak at {delays} ns, {under_db:.0f} dB under its highest, that the listed paths do not rebuild. "
    "It counts as diffuse. It may be many unresolved waves, or one whose phases do not fit the coordinates.",
)
UNSUPPORTED_PATH = Entry(
    "unsupported-path",
    "invalid",
    (*LISTED, "power_db"),
    "The path at {delay_ns:.2f} ns has {over_db:.0f} dB more power than the measured profile holds there, so it can "
    "only be cancelling another listed path.",
)
EARLY_PATH = Entry(
    "path-before-distance",
    "caution",
    ("paths", *ROOM),
    "The path at {delay_ns:.2f} ns comes before the {light_ns:.2f} ns that light needs for the stated distance. It is "
    "crosstalk, or a late echo that the frequency step aliases.",
    "Leave it out with `delays_s=({start_s:.3g}, {stop_s:.3g})`.",
)
RINGING_OR_ECHO = Entry(
    "ringing-or-echo",
    "note",
    (),
    "A peak {lag_ns:.2f} ns after the leading path, and {under_db:.0f} dB under it, is taken for the antennas' "
    "ringing. No other path is clear enough to tell it from an echo.",
)
REGION_LEFT_OUT = Entry("region-without-paths", "caution", ("regions",), "Region {name} is left out: {reason}.")

# The other antenna

STATE_IT = (
    "To settle this within half a metre, state the distance between the antennas: in the campaign, or as `distance_m` "
    "on import."
)
UNCALIBRATED_DELAYS = Entry(
    "uncalibrated-delays",
    "caution",
    ("delay_ns",),
    "The delays are not calibrated: the direct path is {length_m:.2f} m long by its delay, and {range_m} by "
    "{witness}.{placed}",
    "{advice}",
)
ASSUMED_CALIBRATED = Entry(
    "delays-assumed-calibrated",
    "caution",
    ROOM,
    "The room is drawn as if the delays were calibrated, with a direct path of {length_m:.2f} m. The wavefronts give "
    "{range_m}, so a cable delay may distort it.",
    "{advice}",
)
DISTANCE_REFUTED = Entry(
    "distance-refuted",
    "caution",
    ROOM,
    "The stated distance of {stated_m:.2f} m contradicts the wavefronts, which give {range_m}, and is not used.",
    "Check it, and the unit of the coordinates.",
)
