"""How results show themselves: a few lines at a prompt, and a table in a notebook."""

import html
from collections.abc import Sequence
from dataclasses import dataclass

SHOWN_ROWS = 15  # a repr should fit on one screen


@dataclass(frozen=True)
class Summary:
    """A title over a small table of text, and any warnings."""

    title: str
    rows: Sequence[Sequence[str]] = ()
    header: Sequence[str] = ()
    warnings: Sequence[str] = ()

    def text(self) -> str:
        table = [*filter(None, [self.header]), *self.rows[:SHOWN_ROWS]]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)) for row in table]
        if len(self.rows) > SHOWN_ROWS:
            lines.append(f"... and {len(self.rows) - SHOWN_ROWS} more")
        if self.warnings:
            lines.append(f"{len(self.warnings)} warning{'s' * (len(self.warnings) > 1)}, first: {self.warnings[0]}")
        return "\n  ".join([self.title, *map(str.rstrip, lines)])

    def html(self) -> str:
        def tagged(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        rows = [tagged("th", self.header), *(tagged("td", row) for row in self.rows)]
        table = "".join(f"<tr>{row}</tr>" for row in rows if row)
        warnings = f"<ul>{tagged('li', self.warnings)}</ul>" if self.warnings else ""
        return f"<div>{tagged('b', [self.title])}<table>{table}</table>{warnings}</div>"


class Summarised:
    """Gives a result its repr and its notebook table. A dataclass must say `repr=False` to keep them."""

    def summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().text()

    def _repr_html_(self) -> str:
        return self.summary().html()
