"""How the commands print a model."""

from typing import TYPE_CHECKING

from acquire.cli.display import show, show_table
from analysis.core.table import Table
from analysis.diagnostics import LEGEND

if TYPE_CHECKING:
    from analysis import Model
    from analysis.models.model_file import Estimate


def _basis(estimate: "Estimate", noun: str) -> str:
    text = f"{estimate.positions} {noun}{'s' * (estimate.positions != 1)}"
    if estimate.effective_positions is not None:
        text += f" (worth {estimate.effective_positions:.0f} independent ones in the fitted tail)"
    if (paths := estimate.details.get("paths_kept")) is not None:
        text += f", {paths} path{'s' * (paths != 1)}"
    if estimate.range_ns:
        text += f", fitted from {estimate.range_ns[0]:.1f} to {estimate.range_ns[1]:.1f} ns"
    return text


def show_model(model: "Model") -> None:
    from analysis.models.comparison.distances import misfit_text
    from analysis.statistics.ks import acceptance_table

    for region, estimate in [(None, model), *model.regions.items()]:
        part = f"region {region}" if region else f"all {model.fitted_to}s"
        show(f"\n{model.kind} model, {part}: {_basis(estimate, model.fitted_to)}")
        table, shown = model.table(region), (0, 1, 2, 3, 5) if model.kind == "gamma" else (0, 1, 3)
        header, *rows = ([row[at] for at in shown] for row in (table.header, *table.rows))
        show_table(Table("", rows, header, left=1))
    columns = model.columns()
    for name, key, label in zip(columns["parameter"], columns["key"], columns["label"], strict=True):
        if key != name:
            show(f"{name}: {label} [{key}]")
    if any(model.marks(region) for region in (None, *model.regions)):
        show(LEGEND)
    test = model.goodness_of_fit
    if "accepted" in test:
        table = acceptance_table(test)
        show(f"\n{table.title}")
        show_table(table)
        show(f"The closest distribution is {test['best']}.")
    if "generated_delay_spread_ns" in test:
        show(misfit_text(test))
    if (ratio_db := model.details.get("cross_polar_ratio_db")) is not None:
        show(f"Cross-polar ratio of the paths and the tail together: {ratio_db:.1f} dB.")
    if sign := model.details.get("sign"):
        show(f"Signs: {sign['positive_share']:.1%} positive; {sign['changes_per_sample']:.2f} changes a sample.")
