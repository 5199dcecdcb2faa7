"""Judging values against known answers, and counting the outcomes. Every census uses it.

A value is right within the limits of a `caution`: 25 %, 1 dB or 1.5 delay cells. It is marked if a diagnostic names
its key in `affects`. A value that has a truth and is not given is withheld.
"""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass

MOST_SILENT, MOST_MARKED = 1 / 100, 1 / 8
RELATIVE, DECIBELS, CELLS = 0.25, 1.0, 1.5


@dataclass(frozen=True)
class Judgement:
    """`outcome` is right, wrong or withheld. `codes` are those of the diagnostics that mark the value."""

    key: str
    found: float | None
    truth: float
    outcome: str
    codes: tuple[str, ...]


def judge(key, found, truth, diagnostics, tolerance=None, right=None):
    """`diagnostics` are objects or JSON. By default a key in decibels may be 1 dB off, and any other 25 %.

    `right` replaces that comparison, for a value with a rule of its own.
    """
    listed = [each if isinstance(each, dict) else each.as_dict() for each in diagnostics]
    codes = tuple(dict.fromkeys(each["code"] for each in listed if key in each["affects"]))
    if right is None:
        if found is None or not math.isfinite(found):
            return Judgement(key, None, truth, "withheld", codes)
        if tolerance is None:
            tolerance = DECIBELS if key.endswith("_db") else RELATIVE * abs(truth)
        right = abs(found - truth) <= tolerance
    return Judgement(key, found, truth, "right" if right else "wrong", codes)


class Tally:
    """The outcomes of many draws."""

    def __init__(self):
        self.draws, self.silent = 0, {}
        self.counts = defaultdict(Counter)  # by key
        self.false_alarms = Counter()  # by code

    def add(self, name, judgements, healthy=True):
        """One draw's judgements. `name`, such as its seed, is listed if a value is wrong in silence."""
        self.draws += 1
        for each in judgements:
            counts = self.counts[each.key]
            counts.update(["judged", each.outcome])
            if each.outcome == "wrong" and not each.codes:
                counts["silent"] += 1
                self.silent.setdefault(name, []).append(each)
            if healthy:
                counts.update(["healthy", f"healthy {each.outcome}"])
                if each.outcome == "right" and each.codes:
                    counts["false alarm"] += 1
                    self.false_alarms.update(each.codes)

    def total(self, what):
        return sum(counts[what] for counts in self.counts.values())

    @property
    def silent_rate(self):
        """Of the draws, those with a wrong value that no diagnostic names."""
        return len(self.silent) / max(self.draws, 1)

    @property
    def marked_rate(self):
        """Of the right values from a healthy rig, those that a diagnostic marks."""
        return self.total("false alarm") / max(self.total("healthy right"), 1)

    @property
    def withheld_rate(self):
        return self.total("withheld") / max(self.total("judged"), 1)

    def table(self):
        """In Markdown, with a row for each key."""
        lines = [
            "| Value | Judged | Right | Wrong, marked | Wrong, silent | Withheld | Right and healthy, yet marked |",
            "|---" * 7 + "|",
        ]
        for key, n in [*self.counts.items(), ("all", sum(self.counts.values(), Counter()))]:
            cells = (key, n["judged"], n["right"], n["wrong"] - n["silent"], n["silent"], n["withheld"])
            lines.append(f"| {' | '.join(map(str, cells))} | {n['false alarm']} of {n['healthy right']} |")
        return "\n".join(lines)

    def verdicts(self):
        """Pairs of a sentence and whether its target is met, as `common.verdict` takes them."""
        silent = f"{len(self.silent)} of {self.draws} draws are wrong in silence ({self.silent_rate:.2%}; at most 1 %)"
        marked = f"{self.marked_rate:.1%} of the right values from a healthy rig are marked (at most 12.5 %)"
        return [(silent, self.silent_rate <= MOST_SILENT), (marked, self.marked_rate <= MOST_MARKED)]
