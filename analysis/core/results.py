"""What all results have in common: a repr, a table in a notebook, a data frame and a first figure."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any

from analysis.core.table import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Summarised:
    """Gives an object its repr and its notebook table. A dataclass must say `repr=False` to keep them."""

    def summary(self) -> Table:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()


class Result(Summarised):
    """A result that also gives its numbers as a data frame, and its main figure."""

    def columns(self) -> Mapping[str, Sequence[Any]]:
        """The columns of `to_dataframe` as plain lists, by name."""
        raise NotImplementedError

    def to_dataframe(self) -> Any:
        """A `pandas.DataFrame` with a row for each position, path, site or parameter. It needs pandas."""
        return Table.of_columns(self.columns()).to_dataframe()

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the result's main figure on the matplotlib axis `ax`, or on a new one, and return that axis."""
        # The figures stand above the results, and load matplotlib: so they are found by name, on first use.
        drawn: Axes = import_module("analysis.drawing.main_figure").draw(self, ax)
        return drawn
