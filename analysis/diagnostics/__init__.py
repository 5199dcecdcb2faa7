"""Diagnostics: what a result says of how far it can be trusted.

Each is made from an `Entry` of the `catalogue`, which holds every code with its sentence. A sentence names Python's
arguments between backticks, and `flags.with_flags` turns those into the command line's flags.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

Severity = Literal["invalid", "caution", "note"]
SEVERITIES: tuple[Severity, ...] = ("invalid", "caution", "note")
MARKS = {"invalid": "!", "caution": "?"}
LEGEND = "! do not quote; ? may be off by more than 25 %, 1 dB or 1.5 delay cells"
NAMED_KEYS = 3  # beside a sentence; the tables mark them all
UNLISTED = "unlisted"  # the code of plain text: a user's own warning, or a sentence from an earlier release's file


class Diagnostic(str):
    """One warning. It is its sentence, `message` and then `remedy`, and it also has these fields.

    Parameters
    ----------
    message : str
        What was found.
    code : str, optional
        Its kind, which stays the same from release to release. docs/diagnostics.md lists them.
    severity : {"invalid", "caution", "note"}, optional
        Do not quote the values in `affects`; they may be off by more than 25 %, 1 dB or 1.5 delay cells; or it only
        says what was done.
    affects : sequence of str, optional
        The JSON keys of the values that it concerns.
    remedy : str, optional
        What to do about it.
    rows : sequence of int, optional
        The sweeps that it concerns, by their rows in the `Sweeps`.
    site : str, optional
        The site that it concerns.

    Examples
    --------
    >>> found = Diagnostic("A cable was loose.", "cable", "invalid", ["path_gain_db"], "Measure again.")
    >>> found, found.severity
    ('A cable was loose. Measure again.', 'invalid')
    """

    message: str
    code: str
    severity: Severity
    affects: tuple[str, ...]
    remedy: str
    rows: tuple[int, ...]
    site: str | None

    def __new__(
        cls,
        message: str,
        code: str = UNLISTED,
        severity: Severity = "caution",
        affects: Iterable[str] = (),
        remedy: str = "",
        rows: Iterable[int] = (),
        site: str | None = None,
    ) -> Self:
        self = super().__new__(cls, f"{message} {remedy}" if remedy else message)
        self.message, self.code, self.severity, self.remedy, self.site = str(message), code, severity, remedy, site
        self.affects, self.rows = tuple(dict.fromkeys(affects)) if severity != "note" else (), tuple(map(int, rows))
        return self

    def as_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        kind = {"code": self.code, "severity": self.severity, "affects": list(self.affects)}
        return kind | {"message": self.message, "remedy": self.remedy, "rows": list(self.rows), "site": self.site}

    def reach(self) -> str:
        """Its severity and the first keys that it affects, in a few words."""
        named, more = ", ".join(self.affects[:NAMED_KEYS]), len(self.affects) - NAMED_KEYS
        return f"{self.severity}{named and f': {named}'}{f' and {more} more' * (more > 0)}"

    def changed(self, **fields: Any) -> "Diagnostic":
        """The same with other values of some `fields`."""
        return Diagnostic(**self.as_dict() | fields)


@dataclass(frozen=True)
class Entry:
    """One line of the catalogue. Calling it fills the fields of `message` and `remedy`, and gives the diagnostic.

    Where a check can tell how far the values are off, it narrows `affects` or changes the `severity` in that call.
    """

    code: str
    severity: Severity
    affects: Sequence[str]
    message: str
    remedy: str = ""

    def __call__(
        self,
        *,
        severity: Severity | None = None,
        affects: Iterable[str] | None = None,
        rows: Iterable[int] = (),
        site: str | None = None,
        **values: Any,
    ) -> Diagnostic:
        message, remedy = (text.format(site=site, **values) for text in (self.message, self.remedy))
        affects = self.affects if affects is None else affects
        return Diagnostic(message, self.code, severity or self.severity, affects, remedy, rows, site)


def as_diagnostic(warning: str) -> Diagnostic:
    return warning if isinstance(warning, Diagnostic) else Diagnostic(warning)


def ranked(warnings: Iterable[str]) -> tuple[Diagnostic, ...]:
    """Each once, the most severe first."""
    once: dict[tuple[str, str | None], Diagnostic] = {}
    for found in map(as_diagnostic, warnings):
        once.setdefault((found, found.site), found)
    return tuple(sorted(once.values(), key=lambda found: SEVERITIES.index(found.severity)))


def carried(warnings: Iterable[str], depends_on: Mapping[str, Iterable[str]]) -> tuple[Diagnostic, ...]:
    """Diagnostics of one result as they concern another, whose keys each `depends_on` some keys of the first.

    One that affects nothing of the new result is left out.
    """
    kept = []
    for found in map(as_diagnostic, warnings):
        affects = [key for key, sources in depends_on.items() if not set(sources).isdisjoint(found.affects)]
        if affects or not found.affects:
            kept.append(found.changed(affects=affects))
    return ranked(kept)


def marks(warnings: Iterable[str]) -> dict[str, str]:
    """For each affected key, the mark of its most severe diagnostic."""
    return {key: MARKS[found.severity] for found in reversed(ranked(warnings)) for key in found.affects}


def as_dicts(warnings: Iterable[str]) -> list[dict[str, Any]]:
    return [found.as_dict() for found in ranked(warnings)]


def from_dicts(stored: Iterable[Mapping[str, Any]]) -> tuple[Diagnostic, ...]:
    return tuple(Diagnostic(**fields) for fields in stored)


def for_json(warnings: Iterable[str]) -> dict[str, list[Any]]:
    """The two keys that every result has: its `warnings` as sentences, and its `diagnostics` with their fields."""
    found = ranked(warnings)
    return {"warnings": list(found), "diagnostics": as_dicts(found)}
