"""Directional scans."""

from analysis.diagnostics import Entry, keys

OMNI_GAIN = (*keys.GAIN, "omni_path_gain_db")
BEST_GAIN = ("omni_maximum_gain_db", "best_beam_gain_db")
BEST_ANGLES = ("best_azimuth_deg", "best_elevation_deg", "best_other_azimuth_deg", "best_other_elevation_deg")
AZIMUTH_SPREAD = ("azimuth_spread_deg", "other_azimuth_spread_deg")
SUMS = (*OMNI_GAIN, *keys.SPREAD, *AZIMUTH_SPREAD, "strongest_path_share")  # of all pointings
EVERY = (*SUMS, *BEST_GAIN, *BEST_ANGLES, "first_arrival_ns")

# Which sweeps are used
NO_SCAN = Entry(
    "no-scan",
    "caution",
    (*keys.GAIN, *keys.SHAPE),
    "The antenna turns, but has only one direction at each place. So these sweeps are analysed as a virtual array and "
    "not as a scan, which holds only for an omnidirectional antenna.",
    "If it is a horn whose x and y follow the turntable, give `beam`.",
)
OUTSIDE_SCAN = Entry(
    "outside-scan", "note", (), "{count} of {total} sweeps are left out: they are empty, or belong to no scan."
)
SCANS_OF_NOISE = Entry(
    "scans-of-noise",
    "caution",
    (*OMNI_GAIN, *BEST_GAIN),
    "The scans at {count} of {total} places hold only noise, and are left out, so the mean gains are too high.",
    "Measure them again with more power or a narrower IF bandwidth.",
)
POOLED_PORTS = Entry(
    "pooled-ports",
    "caution",
    EVERY,
    "The sweeps of this scan differ in {name}, and each pointing is the mean power of those links.",
    "Choose one link, as with `select='{name}={first}'`.",
)
ONE_OF_SCANS = Entry(
    "one-of-scans",
    "note",
    (),
    "There are scans at {total} places, and these are the paths of one{where}.",
    "Choose another with `select`.",
)

# The reach of the scan
PART_CIRCLE = Entry(
    "part-circle",
    "caution",
    EVERY,
    "The {whose}azimuths cover only {degrees:.0f} of the 360 degrees of the circle. Power from the rest is missing, "
    "so the omnidirectional gain is a lower bound, and the spreads hold for the scanned part only.",
    "Scan the whole circle.",
)
COARSE_STEPS = Entry(
    "coarse-steps",
    "caution",
    EVERY,
    "The {whose}{angle} steps of up to {step_deg:.3g} degrees are wider than the beam of {width_deg:.3g} degrees. A "
    "path between two pointings is seen too weak or not at all.",
    "Scan in steps of {width_deg:.3g} degrees or less.",
)
MISSING_PAIRS = Entry(
    "missing-pairs",
    "caution",
    EVERY,
    "Only {count} of the {total} pairs of the two antennas' directions were measured. Power from the others is "
    "missing, so the omnidirectional gain is a lower bound.",
    "Measure every pair.",
)
NO_BEAM = Entry(
    "no-beam",
    "caution",
    (*OMNI_GAIN, *AZIMUTH_SPREAD),
    "Without a beamwidth, the omnidirectional path gain and the azimuth spread are unknown, the level of the "
    "omnidirectional profile is approximate, and steps that are too wide go unnoticed.{hint}",
    "Give the antenna's half-power width with `beam`, or its turntable recording with `antennas`.",
)
GUESSED_BEAM = Entry(
    "guessed-beam",
    "caution",
    ("power_db", "azimuth_deg", "elevation_deg", "other_azimuth_deg", "other_elevation_deg"),
    "Without a beamwidth, the width of the strongest path stands in for it. Directions and powers are then less "
    "certain than their intervals say.{hint}",
    NO_BEAM.remedy,
)
GAINS_LEFT_IN = Entry(
    "gains-left-in",
    "note",
    (),
    "The turntable recording gives the beam, but not the antennas' gains, as its distance is unknown.",
    "`antennas_distance_m` or `antenna_gain` takes those out.",
)
NARROWING_BEAM = Entry(
    "narrowing-beam",
    "caution",
    OMNI_GAIN,
    "The band spans more than an octave, and the beam is taken to have one width throughout. If it narrows as 1 / f, "
    "like a horn's, the omnidirectional gain reads {bias_db:.1f} dB high.",
    "Give its mean width over the band, `beam={width_deg:.3g}`, a narrower `band_hz`, or a turntable recording with "
    "`antennas`.",
)
UNRESOLVED_AZIMUTHS = Entry(
    "unresolved-azimuths",
    "caution",
    AZIMUTH_SPREAD,
    "The {whose}azimuth spread is unresolved: the angular spectrum is hardly wider than the beam itself.",
    "Scan with a narrower beam.",
)
SHALLOW_SCAN = Entry(
    "shallow-scan",
    "caution",
    (*keys.SPREAD, *AZIMUTH_SPREAD),
    "The noise cuts the omnidirectional profile {reached_db:.0f} dB under its peak, before the {threshold_db:g} dB "
    "threshold does, so the spreads and the gain may be too small.",
    "Gain {short_db:.0f} dB by more power or a narrower IF bandwidth.",
)

DENSE_DIFFUSE = Entry(
    "paths-in-diffuse",
    "caution",
    ("paths",),
    "With the paths taken out, a peak is left {under_db:.0f} dB under the strongest, at {delay_ns:.3g} ns. It does not "
    "stand out from the diffuse power, so a path of up to 5 dB more may be missing from the list.",
    "A narrower beam or a wider band sees less diffuse power beside each path.",
)
UNCERTAIN_POWER = Entry(
    "uncertain-path-power",
    "caution",
    ("power_db",),
    "The diffuse power and the noise leave even the strongest path's power uncertain by {error_db:.1f} dB.",
    DENSE_DIFFUSE.remedy,
)

# The result against the data
WRONG_BEAM = Entry(
    "wrong-beam",
    "caution",
    SUMS,
    "A strong path appears {seen_deg:.3g} degrees wide, but the beam is given as {given_deg:.3g} degrees.",
    "Check `beam`, which is the full width between the half-power points. If it is right, measure again around "
    "{pointing}.",
)
NO_DIRECTION = Entry(
    "no-direction",
    "caution",
    (*SUMS, "first_arrival_ns"),
    "{fraction:.0%} of the summed power, mostly near {delay_ns:.3g} ns, is the same in all directions. It is listed as "
    "no path, but the gain and the spreads count it once for each pointing.",
    "If it is crosstalk, gate it out with `delays_s`. Otherwise it came from above or below the beam, or the antenna "
    "is not directional or did not turn.",
)
UNDIRECTED_FIRST_ARRIVAL = Entry(
    "undirected-first-arrival",
    "caution",
    ("first_arrival_ns", *keys.SPREAD),
    "The first arrival, near {delay_ns:.3g} ns, is much the same in all directions, so it did not come through the "
    "beam.",
    "If it is crosstalk, gate it out with `delays_s`.",
)
HIDDEN_PATH = Entry(
    "hidden-path",
    "caution",
    EVERY,
    "Most pointings hear a peak near {delay_ns:.3g} ns, and none has its main lobe. If these are sidelobes, the scan "
    "has missed a path with about {ratio_db:+.0f} dB of the power that it found.",
    "Check that the link and the turntable worked throughout, and scan the elevation too. If it is crosstalk, gate it "
    "out with `delays_s`.",
)
GAIN_STEP = Entry(
    "gain-step",
    "caution",
    EVERY,
    "The gain seems to have changed by {step_db:+.1f} dB {where}.",
    "Check the cables and the source, and measure the scan again.",
)
ODD_POINTING = Entry(
    "odd-pointing",
    "invalid",
    EVERY,
    "The pointing at {pointing} holds far {more} power than the beam allows beside its neighbours, as from {cause}, "
    "and it alone moves the result.",
    "Measure it again. If the steps are half a beamwidth or less, leaving it out with `exclude` will do.",
)
DEAD_SECTOR = Entry(
    "dead-sector",
    "invalid",
    EVERY,
    "{count} pointings that were measured in a row, from {first} to {last}, hold only noise, while all others hear "
    "the source. The link seems to have been broken.",
    "Check the cables and the source, and measure these pointings again.",
)
STALLED = Entry(
    "stalled-turntable",
    "caution",
    EVERY,
    "The last {count} pointings, from {first} on, all have the same profile. Either the antenna stopped turning, or "
    "it hears nothing there but even sidelobes.",
    "Check the turntable, and measure these pointings again. A last sweep in a strong direction shows that it turned.",
)
SILENT_END = Entry(
    "silent-end",
    "caution",
    EVERY,
    "The last {count} pointings, from {first} to {last}, hold only noise. Either nothing arrives from there, or the "
    "link was broken.",
    "To tell, measure a strong direction again at the end of the scan, or use more power, so that sidelobes are heard.",
)
