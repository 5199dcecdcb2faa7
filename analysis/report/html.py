"""A report of any kind as one self-contained page, or as files for a paper."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from analysis.core.errors import AnalysisError
from analysis.core.table import Table, latex_text
from analysis.diagnostics import LEGEND, Diagnostic, ranked
from analysis.diagnostics.keys import LABELS as OWN_KEYS
from analysis.report.findings import Background
from analysis.report.latex import latex_file
from analysis.report.panel import FIGURE_FORMATS, Panel
from analysis.report.tables import Listing
from analysis.report.templating import render
from analysis.report.words import words

PRINT_DPI = 300  # what journals ask of a bitmap
SHOWN_EVENTS = 200  # `sounder info` lists them all
NAMED_VALUES = 4  # beside a diagnostic; the tables mark them all
PROVENANCE = "Provenance"


@dataclass(frozen=True)
class Remark:
    """A sentence at the head of a section, or the diagnostics that concern that section alone.

    `labels` name the keys that they affect, where `words` would not.
    """

    section: str
    text: str = ""
    warnings: Sequence[str] = ()
    labels: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Explorer:
    """The map on which a click shows one position's response. report.js draws it from this `data`."""

    section: str
    data: dict[str, Any]


Item = Panel | Listing | Remark | Explorer


@dataclass(frozen=True)
class Page:
    """It opens with the `picture`, the `quoted` values and their `warnings`. The `items` follow, by section."""

    about: Background
    summary: str
    picture: Panel
    quoted: Listing
    warnings: Sequence[str]
    methods: str
    items: Sequence[Item] = field(default_factory=list)

    def provenance(self) -> Iterator[Listing]:
        facts, events = self.about.facts, self.about.events
        if facts:
            yield Listing(PROVENANCE, "provenance", Table(PROVENANCE, list(facts.items()), ("Item", "Record")))
        if events:
            rows = [(time.replace("T", " ").replace("+00:00", ""), *rest) for time, *rest in events[-SHOWN_EVENTS:]]
            title = f"Events ({f'the last {len(rows)} of ' * (len(rows) < len(events))}{len(events)})"
            yield Listing(PROVENANCE, "events", Table(title, rows, ("Time (UTC)", "Kind", "Message")), is_folded=True)

    def panels(self) -> list[Panel]:
        return [self.picture, *(item for item in self.items if isinstance(item, Panel))]

    def listings(self) -> list[Listing]:
        return [self.quoted, *(item for item in self.items if isinstance(item, Listing)), *self.provenance()]

    def html(self) -> str:
        sections: dict[str, list[Item]] = {}
        for item in self.items:
            sections.setdefault(item.section, []).append(item)
        helpers = {"encoded": _encoded, "graded": _graded, "affected": _affected, "kind": _kind, "legend": LEGEND}
        return render("report.html", page=self, about=self.about, sections=sections, **helpers)

    def files(self, figure_format: str) -> dict[str, bytes]:
        """Each figure, each table as CSV and LaTeX, and the methods, by their file names."""
        require_figure_format(figure_format)
        found = {f"{panel.name}.{figure_format}": panel.rendered(figure_format, PRINT_DPI) for panel in self.panels()}
        for listing in self.listings():
            found |= {f"{listing.name}.csv": listing.csv(), f"{listing.name}.tex": listing.latex()}
        return found | {"methods.tex": self.methods_latex()}

    def methods_latex(self) -> bytes:
        return latex_file("Methods", latex_text(self.methods) + "\n")


def require_figure_format(name: str) -> None:
    if name not in FIGURE_FORMATS:
        raise AnalysisError(f"the figure format is one of {', '.join(FIGURE_FORMATS)}, not {name!r}")


def _encoded(content: bytes) -> str:
    return base64.b64encode(content).decode()


def _kind(item: Item) -> str:
    return type(item).__name__


def _graded(warnings: Sequence[str]) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """Those that are worse than a note, the most severe first; and the notes."""
    found = ranked(warnings)
    return [each for each in found if each.severity != "note"], [each for each in found if each.severity == "note"]


def _affected(found: Diagnostic, labels: Mapping[str, str]) -> str:
    """The first values that it affects, in words. Of a key with a path, such as a region's, only the last part."""
    keys = [key.rpartition(".")[2] for key in found.affects]
    names = list(dict.fromkeys(labels.get(key) or words(key) for key in keys if key not in OWN_KEYS))
    more = len(names) - NAMED_VALUES
    return "; ".join(names[:NAMED_VALUES]) + f"; and {more} more" * (more > 0)
