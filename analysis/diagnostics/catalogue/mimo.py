"""Arrays at both ends."""

from analysis.diagnostics import Entry

CAPACITY = ("capacity_bit_s_hz", "capacity_10_percent_bit_s_hz", "water_filling_bit_s_hz")
MATRIX = (*CAPACITY, "eigenvalues_db", "correlation", "other_correlation")
CROSS_POLAR = ("cross_polar_ratio_db",)

MISSING_LINK = Entry(
    "missing-link",
    "invalid",
    MATRIX,
    "No matrix is complete: {count} of {links} links are missing, such as {name}.",
    "Measure them, or keep only elements that have all their links with `select`.",
)
INCOMPLETE = Entry(
    "incomplete-matrices",
    "note",
    (),
    "{count} of {matrices} matrices lack a link or have another shape, and are left out.",
)
DEAD_LINK = Entry(
    "dead-link",
    "invalid",
    (*MATRIX, *CROSS_POLAR),
    "{count} of {links} links are {under_db:.0f} dB or more under the others: {name}. A switch path or a cable may "
    "be dead.",
    "Mend it and measure again, or keep the other elements with `select`.",
)
EARLY_LINK = Entry(
    "early-link",
    "caution",
    (*MATRIX, *CROSS_POLAR),
    "The link {name} arrives {early_ns:.1f} ns before the others, as the coupling between two antennas of one end "
    "does.",
    "Check which ports belong to which end, and choose the links again.",
)
SWAPPED_ELEMENTS = Entry(
    "swapped-elements",
    "caution",
    ("correlation", "other_correlation"),
    "The first path reaches the elements in order only if {names} change places. Their cables may be swapped.",
    "If so, give each the other's label. Capacity does not depend on it.",
)
SWAPPED_POLARISATIONS = Entry(
    "swapped-polarisations",
    "invalid",
    CROSS_POLAR,
    "The cross-polar links are {ratio_db:.0f} dB stronger than the co-polar ones. V and H may be swapped at one end.",
    "If so, give each the other's label.",
)
INVENTED_CAPACITY = Entry(
    "invented-capacity",
    "caution",
    CAPACITY,
    "{cause} is only {under_db:.0f} dB under the channel, and adds {invented:.1f} bit/s/Hz or more to its capacity.",
    "{remedy}, or ask for a lower `snr_db`.",
)
NOISY_EIGENVALUES = Entry(
    "noisy-eigenvalues",
    "caution",
    ("eigenvalues_db",),
    "The last {count} of {modes} eigenvalues are within reach of the noise or the drift.",
    "Take them as upper bounds.",
)
CROSS_POLAR_BOUND = Entry(
    "cross-polar-bound",
    "caution",
    CROSS_POLAR,
    "The cross-polar links hold little but noise.",
    "Take the ratio as a lower bound.",
)
NO_DELAYS = Entry(
    "matrix-only",
    "caution",
    CAPACITY,
    "The frequency axis is uneven, so there are no delay metrics, and the noise that adds to the capacity is unknown.",
    "For those, choose an even part with `band_hz`, or give `resample=True`.",
)
LARGE_ARRAY = Entry("large-array", "note", (), "The correlation of an end with over {count} elements is not listed.")
