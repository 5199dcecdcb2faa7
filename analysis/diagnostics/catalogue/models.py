"""Fitting a model, and drawing from it.

An entry that lists no keys gets those of its kind of model from the check that raises it.
"""

from analysis.diagnostics import Entry

CHANNELS = ("h", "s21")  # the arrays that `generate` writes
GAMMA_SHAPE = ("a0", "a_slope_per_ns", "b0_db", "b_slope_db_per_ns")

# Any fit
FEW_SWEEPS = Entry(
    "few-sweeps", "note", (), "{count} sweeps are few: the intervals are wide and the tests of fit are weak."
)
FEW_INDEPENDENT = Entry(
    "few-independent", "note", (), "The {count} positions count as only {effective:.0f} independent ones, which is few."
)
UNKNOWN_NEIGHBOURS = Entry(
    "unknown-neighbours",
    "note",
    (),
    "Without coordinates, only sweeps that follow each other count as neighbours; for a dense grid the intervals are "
    "then too narrow.",
)
REPEATS_LEFT_OUT = Entry(
    "repeats-not-fitted",
    "note",
    (),
    "These sweeps repeat in time, so the fit takes the first at each place: {kept} of {total}.",
)
NOT_SMOOTHED = Entry(
    "not-smoothed", "note", (), "These are generated responses, so they were fitted without a second smoothing."
)
REGION_NOT_FITTED = Entry("region-not-fitted", "caution", (), "The region {name} was not fitted: {reason}.")
UNCERTAIN_DECAY = Entry(
    "uncertain-model-decay",
    "caution",
    ("decay_ns",),
    "The decay is poorly known: the tail is short, rough or close to the noise.",
)
NOT_COMPARED = Entry(
    "model-not-checked",
    "caution",
    ("goodness_of_fit",),
    "The model could not be compared with the measured channels: {reason}.",
)
IDLE_SETTING = Entry("idle-setting", "note", (), "{flag} has no effect{why}.")

# The Gamma model
NOT_THE_CLOSEST = Entry(
    "other-distribution", "note", (), "Gamma is not the best fit: the {best} distribution is closer to these powers."
)
GAMMA_REJECTED = Entry(
    "gamma-rejected",
    "caution",
    GAMMA_SHAPE,
    "The Gamma distribution is rejected at {fraction:.0%} of the delays (5 % level).",
)
NEGATIVE_SHAPE = Entry(
    "negative-shape",
    "invalid",
    ("a0", "a_slope_per_ns"),
    "The line for a is not positive throughout, so it cannot generate.",
    "Narrow `range_s`.",
)
ECHOES_LEFT_OUT = Entry(
    "echoes-left-out",
    "caution",
    (*GAMMA_SHAPE, "epsilon_db"),
    "Distinct echoes hold {fraction:.0%} of the tail's energy and are left out, so the lines and the decay describe "
    "only the diffuse part.",
    "`method='thesis'` fits everything.",
)
ROUGH_PROFILE = Entry(
    "rough-profile",
    "invalid",
    (*GAMMA_SHAPE, "epsilon_db", "r_db"),
    "The profile is far from one smooth decay, so the lines, epsilon and r say little about it.",
)
NO_FADING = Entry(
    "no-fading",
    "invalid",
    GAMMA_SHAPE,
    "The sweeps hardly differ ({shape} is huge). Are they repeats at one place?",
    "Move the antenna by half a wavelength or more between sweeps.",
)
GAMMA_MISFIT = Entry(
    "gamma-misfit",
    "caution",
    (),
    "The Gamma model does not describe this room: it {misses}, so its decay need not be the diffuse tail's, whatever "
    "its interval.",
    "The room model (`kind='room'`) describes distinct echoes too.",
)

# The room model
STEEP_AT_FIRST = Entry(
    "steep-early-tail",
    "note",
    (),
    "The tail falls faster at first. Early echoes that are too dense to be told apart, or that move from sweep to "
    "sweep, may cause that, and then late_decay_ns is the room's own decay.",
)
K_IS_A_BOUND = Entry(
    "k-upper-bound",
    "caution",
    ("k_factor_db",),
    "No path is stronger than the tail's own peak, so k_factor_db is only an upper bound.",
)
K_IS_INFINITE = Entry(
    "k-infinite",
    "invalid",
    ("k_factor_db",),
    "With one path and no tail, k_factor_db has no finite value; {stated_db:.0f} dB stands in.",
)
NO_TAIL = Entry("no-tail", "note", (), "No diffuse tail decays above the noise, so the model holds paths alone.")
TAIL_MISSING = Entry(
    "tail-missing",
    "invalid",
    ("diffuse_share", "k_factor_db", "path_gain_db"),
    "The model holds paths alone, and lacks {fraction:.0%} of the power: the tail's decay cannot be timed.",
    "That needs a smooth tail, a wide band, a fine frequency step and little noise.",
)
ROOM_MISFIT = Entry(
    "room-misfit",
    "caution",
    (),
    "The room model {misses}.",
    "If the sweeps come from several sites, fit each by itself.",
)

# The box model
SIZE_CONTRADICTED = Entry(
    "size-contradicts-walls",
    "caution",
    (),
    "The paths show a wall {found_m:.2f} m from the grid's middle towards {towards}, where the stated room has it at "
    "{stated_m:.2f} m.",
    "Unless that is a cabinet, correct `room_size_m` or `antennas_at_m`.",
)
SIZE_CHECKED = Entry(
    "size-checked", "note", (), "The paths confirm {count} of the 4 stated walls. They do not check the height."
)
PLACES_CONTRADICTED = Entry(
    "places-contradict-arrival",
    "caution",
    (),
    "The first path is {found_m:.2f} m long, but the stated antennas are {stated_m:.2f} m apart.",
    "Correct `antennas_at_m`, unless a cable or a blocked direct path explains it.",
)
DIRECT_PATH_BLOCKED = Entry(
    "box-without-direct-path",
    "invalid",
    (),
    "The echoes are stronger than a direct path allows, and the box model has no obstacles.",
    "Measure with a line of sight, or use `kind='room'`.",
)
UNCERTAIN_REFLECTION = Entry(
    "uncertain-reflection",
    "caution",
    ("wall_reflection_db", "incidence_exponent"),
    "The echoes give the walls' reflection only to within {half_db:.1f} dB.",
    "Check `room_size_m` and `antennas_at_m`. If they are right, a grid and a wider band tell more echoes apart.",
)
CORRIDOR = Entry(
    "predicted-corridor",
    "caution",
    CHANNELS,
    "In a corridor, a few echoes from its ends and from furniture decide the delay spread, and a prediction from "
    "another room may be 40 % low.",
)
BOX_MISFIT = Entry(
    "box-misfit",
    "caution",
    (),
    "The box model {misses}.",
    "Check `room_size_m` and `antennas_at_m`. For a shadowed direct path, or a room that is no plain box, use "
    " `kind='room'`.",
)

# The other models
BINS_UNRESOLVED = Entry(
    "bins-unresolved",
    "invalid",
    ("decay_ns", "power_ratio_db", "m0", "m_slope_per_ns", "m_sigma"),
    "A pulse of this band lasts {resolution_ns:.3g} ns, so the bins of 2 ns describe the window and not the room.",
    "Measure 500 MHz or more.",
)
UNSTABLE_POLES = Entry(
    "unstable-poles", "note", (), "{count} positions have a pole outside the unit circle; generating skips them."
)
CONDITION_LEFT_OUT = Entry("condition-left-out", "note", (), "The model leaves out {name}, which has too few sites.")
SITE_WARNINGS = Entry(
    "site-warnings",
    "note",
    (),
    "Some sites had warnings of their own; the model file lists them under source.site_warnings.",
)
ASSUMED_BAND = Entry(
    "assumed-band",
    "caution",
    ("band",),
    "The sites state no band, so the model takes {start_ghz:g} to {stop_ghz:g} GHz.",
    "Give study the true one with --frequency, or in a column bandwidth_mhz.",
)
SINGLE_PATHS = Entry(
    "single-paths",
    "note",
    (),
    "{whose} have no decay or delay spread, so each channel is a single path with the drawn loss.",
)
NO_DIRECT_PATH = Entry(
    "no-drawn-k", "note", (), "{whose} have no K-factor, so each channel is a diffuse tail without a direct path."
)
IMPOSSIBLE_CORRELATIONS = Entry(
    "impossible-correlations",
    "caution",
    CHANNELS,
    "{whose} have correlations that contradict each other, so weaker ones are drawn.",
)

# Edited model files
UNKNOWN_KEY = Entry(
    "unknown-model-key", "caution", CHANNELS, "{owner} has no {noun} named {names}, so that is ignored."
)
DECAY_CONTRADICTS = Entry(
    "decay-contradicts-slopes",
    "invalid",
    ("decay_ns",),
    "decay_ns ({stated_ns:.3g}) contradicts the slopes, which give {drawn}. Up to {stop_ns:.0f} ns the generator "
    "follows the slopes alone.",
    "For a decay of {stated_ns:.3g} ns, set b_slope_db_per_ns to {slope:.3g}.",
)
K_CONTRADICTS = Entry(
    "k-contradicts-paths",
    "invalid",
    ("k_factor_db",),
    "k_factor_db ({stated_db:.1f}) contradicts the paths and diffuse_share, which give {drawn_db:.1f} dB. The "
    "generator follows those.",
    "Edit diffuse_share or the paths' power_db, and delete k_factor_db.",
)
LONG_DIRECTION = Entry(
    "long-direction",
    "caution",
    ("paths", *CHANNELS),
    "A direction is the x and y of a unit vector, but {direction} is longer than 1.",
)

# Generating
MOSTLY_EXTRAPOLATED = Entry(
    "mostly-extrapolated",
    "caution",
    CHANNELS,
    "By its decay, {fraction:.0%} of this model's energy lies beyond the {end_ns:.0f} ns that were fitted. Responses "
    "that end there leave it out, and longer ones are a guess, so the delay spread may be far off.",
    "Fit a longer `range_s`.",
)
FAR_PLACES = Entry(
    "far-places",
    "caution",
    CHANNELS,
    "{count} of {total} places lie far outside the measured {shape} ({extent}), by up to {far_m:.2g} m. {why}",
)
FAR_DISTANCE = Entry(
    "far-distance",
    "caution",
    CHANNELS,
    "{distance_m:g} m is outside the measured distances{whose}, {nearest_m:g} to {farthest_m:g} m, so the path loss "
    "is extrapolated.",
)
CUT_RESPONSES = Entry(
    "cut-responses",
    "caution",
    CHANNELS,
    "--duration cuts off {fraction:.0%} of the channels' energy, so their path gain and delay spread are smaller than "
    "the model's.",
    "Leave --duration out.",
)
ALIASED_RESPONSES = Entry(
    "aliased-responses",
    "caution",
    ("s21",),
    "{fraction:.0%} of the channels' energy comes later than the delay range of {range_ns:.3g} ns, and wraps round in "
    "these transfer functions.",
    "Choose a finer --step.",
)
MIXED_DISTANCES = Entry(
    "mixed-distances",
    "caution",
    ("power_db",),
    "The delay line is a mean over sites at all distances, which the nearest dominate.",
    "Give --distance.",
)


ONLY_LISTED = Entry("only-listed", "note", (), "--list only lists the presets; nothing was generated.")


# Files for link simulators
CDL_ASSUMED = Entry(
    "cdl-not-measured",
    "note",
    (),
    "Some or all values of {keys} were not measured; the file marks each under not_measured.",
)
CDL_WITHOUT_TAIL = Entry(
    "cdl-without-tail",
    "caution",
    ("powers", "delay_spread_s", "path_gain_db"),
    "The clusters are this scan's distinct paths, and lack the {fraction:.0%} of the power that is diffuse.",
)
NO_ANTENNA_AXES = Entry(
    "no-antenna-axes",
    "caution",
    ("a",),
    "These links form no whole matrices of one shape, so each is a sample of its own, without antenna axes.",
    "Choose a whole matrix with `select`.",
)
