"""How the commands print a model."""

from typing import TYPE_CHECKING

from acquire.cli.display import show, show_table

if TYPE_CHECKING:
    from analysis import Model
    from analysis.models.model_file import Estimate

AMBIGUOUS = ("decay_ns", "k_factor_db")  # other commands and models define these otherwise


def _basis(estimate: "Estimate") -> str:
    text = f"{estimate.positions} position{'s' * (estimate.positions != 1)}"
    if estimate.effective_positions is not None:
        text += f" (worth {estimate.effective_positions:.0f} independent ones in the fitted tail)"
    if (paths := estimate.details.get("paths_kept")) is not None:
        text += f", {paths} path{'s' * (paths != 1)}"
    if estimate.range_ns:
        text += f", fitted from {estimate.range_ns[0]:.1f} to {estimate.range_ns[1]:.1f} ns"
    return text


def show_model(model: "Model") -> None:
    from analysis.models.misfit import misfit_text
    from analysis.models.parameter_tables import parameter_rows

    for name, estimate in [("all positions", model), *((f"region {n}", part) for n, part in model.regions.items())]:
        show(f"\n{model.kind} model, {name}: {_basis(estimate)}")
        rows = [(r.name, r.value, r.unit, r.interval, r.per_sample) for r in parameter_rows(estimate, kind=model.kind)]
        table = [("parameter", "value", "unit", "95 % interval", "per sample of 62.5 ps"), *rows]
        show_table(table if model.kind == "gamma" else [(row[0], row[1], row[3]) for row in table])
    for row in parameter_rows(model):
        if row.name in AMBIGUOUS:
            show(f"{row.name}: {row.label}")
    test = model.goodness_of_fit
    if "accepted" in test:
        tested = f"{test['delays']} delays, and the {test['positions']} positions that lie far enough apart to test"
        show(f"\nKolmogorov-Smirnov ({test['test']}): {tested}")
        shares = [(law, *(f"{s:.0%}" for s in levels.values())) for law, levels in test["accepted"].items()]
        show_table([("distribution", "accepted at 5 %", "at 1 %"), *shares])
        show(f"The closest distribution is {test['best']}.")
    if "generated_delay_spread_ns" in test:
        show(misfit_text(test))
    if sign := model.details.get("sign"):
        show(f"Signs: {sign['positive_share']:.1%} positive; {sign['changes_per_sample']:.2f} changes a sample.")
