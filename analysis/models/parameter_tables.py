"""Moved to `model_file`: `Model.table`, `Model.paper_table` and `estimate_table`."""

from types import SimpleNamespace

from analysis.models.model_file import Estimate, Model, estimate_table


def parameter_rows(estimate: Estimate, kind: str = "gamma") -> list[SimpleNamespace]:
    names = ("name", "value", "unit", "interval", "label", "per_sample")
    table = estimate_table(estimate, estimate.kind if isinstance(estimate, Model) else kind)
    return [SimpleNamespace(**dict(zip(names, row, strict=True))) for row in table.rows]


def latex_table(model: Model) -> str:
    return model.paper_table().latex()
