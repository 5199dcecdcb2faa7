"""The Saleh-Valenzuela fit, and scenarios for QuaDRiGa."""

from analysis.diagnostics import Entry

CLUSTERS = ("cluster_rate_per_ns", "cluster_decay_ns")
EVERY = ("cluster_rate_per_ns", "ray_rate_per_ns", "cluster_decay_ns", "ray_decay_ns", "k_factor_db")

MISFIT = Entry(
    "cluster-misfit",
    "invalid",
    EVERY,
    "No Saleh-Valenzuela model gives profiles like these: their statistics lie {distance:.1f} deviations from the "
    "closest one's (p = {p_value:.3f}). Sites in unlike rooms, or the regular echoes of an empty one, do this.",
    "Fit like sites by themselves with `select`, or use `kind='sites'`, which has no clusters.",
)
WEAK_EVIDENCE = Entry(
    "clusters-doubtful",
    "caution",
    CLUSTERS,
    "A single exponential without clusters may explain these sites too: its probability is {probability:.0%}.",
    "More sites, up to 30, or less noise may decide.",
)
HIDDEN_CLUSTERS = Entry(
    "clusters-hidden",
    "caution",
    CLUSTERS,
    "The fitted clusters are rare, and hardly rise above the first one's tail. A few in quick succession that then "
    "stop give the same profiles, with a far higher rate and a longer decay.",
)
POORLY_KNOWN = Entry(
    "cluster-parameter-open",
    "caution",
    (),
    "These sites hardly determine {name}: its interval spans a factor of {factor:.0f}.",
    "That needs more sites, up to 30, a wider band or less noise.",
)
AT_PRIORS_EDGE = Entry(
    "cluster-prior-edge",
    "caution",
    (),
    "{what} is at the end of the simulated range, {low:g} to {high:g}, so the truth may lie beyond the interval.",
)
SITES_LEFT_OUT = Entry(
    "cluster-sites-left-out", "note", (), "{count} of {total} sites have no path above the noise, and are left out."
)
SWEEPS_AS_SITES = Entry(
    "sweeps-as-sites", "note", (), "The sweeps have no site, distance or position, so each counts as a site."
)
PART_OF_BAND = Entry(
    "cluster-part-of-band", "note", (), "To bound the time, the middle {width_ghz:.3g} GHz of the band are fitted."
)
LARGEST_CONDITION = Entry(
    "largest-condition",
    "note",
    (),
    "Each condition is a region of the model. Its own parameters are those of {name}, which has the most sites.",
)

BORROWED = Entry(
    "borrowed-values",
    "note",
    (),
    "In the scenario for {name}, {count} of {total} values are those of TR 38.901's indoor office ({condition}), "
    "and marked as borrowed.",
)
WEAKENED_CORRELATIONS = Entry(
    "weakened-correlations",
    "note",
    (),
    "The correlations for {name} are not positive definite together, so the borrowed ones are multiplied by "
    "{borrowed:.2f}, and the measured ones by {measured:.2f}.",
)
