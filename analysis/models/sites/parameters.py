"""The names under which a model file holds a study's results."""

from collections.abc import Iterator
from itertools import combinations

from analysis.models.model_file import Parameter
from analysis.sites.distributions import METRICS, QUANTITIES

SYMBOLS = {
    "shadowing_db": r"\mathrm{SF}",
    "rms_delay_spread_ns": r"\mathrm{DS}",
    "decay_ns": r"\tau",
    "azimuth_spread_deg": r"\mathrm{AS}",
    "k_factor_db": "K",
}
OWN_KEYS = {"decay_ns": "tail_decay_ns", "k_factor_db": "first_path_k_factor_db"}


def std_name(metric: str) -> str:
    """The metric's own name holds its median, or for K its mean."""
    quantity = METRICS[metric]
    return f"{quantity.short}_lg_std" if quantity.is_log_normal else f"{quantity.short}_std_db"


def correlation_name(first: str, second: str) -> str:
    return "correlation_" + "_".join(about.short for name, about in QUANTITIES.items() if name in (first, second))


def _across_sites() -> Iterator[tuple[str, Parameter]]:
    for name, about in METRICS.items():
        middle, scale = ("median", r"\lg ") if about.is_log_normal else ("mean", "")
        yield (
            name,
            Parameter(
                f"{about.label}, {middle}",
                about.unit,
                f"${SYMBOLS[name]}$",
                required=False,
                own_key=OWN_KEYS.get(name, ""),
            ),
        )
        label, unit = f"{about.label}, standard deviation{' of lg' * about.is_log_normal}", "" if scale else about.unit
        yield std_name(name), Parameter(label, unit, rf"$\sigma_{{{scale}{SYMBOLS[name]}}}$", required=False)
    for first, second in combinations(QUANTITIES, 2):
        label = f"Correlation: {QUANTITIES[first].label}, {QUANTITIES[second].label}"
        symbol = rf"$\rho({SYMBOLS[first]}, {SYMBOLS[second]})$"
        yield correlation_name(first, second), Parameter(label, "", symbol, required=False)


PARAMETERS = {
    "loss_at_1m_db": Parameter("Path loss at 1 m", "dB", r"$\beta$"),
    "exponent": Parameter("Path-loss exponent", "", r"$\alpha$"),
    "shadowing_db": Parameter("Shadowing", "dB", r"$\sigma_\mathrm{SF}$"),
    "frequency_exponent": Parameter("Frequency exponent", "", r"$\gamma$", required=False),
    "threshold_db": Parameter("Dynamic range of the delay spreads", "dB", "$D$", required=False),
    "nearest_m": Parameter("Nearest site", "m", r"$d_\mathrm{min}$"),
    "farthest_m": Parameter("Farthest site", "m", r"$d_\mathrm{max}$"),
} | dict(_across_sites())
