"""What was decided about one file, and which of the user's flags had a say."""

from dataclasses import dataclass, field
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.importing.options import ReadOptions


@dataclass
class Account:
    """A step that obeys an option adds its name to `used`. Whatever is given and never used gets reported."""

    path: Path
    options: ReadOptions
    wants_positions: bool = True  # not if a pattern or a table places the file
    used: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    decisions: dict[str, str] = field(default_factory=dict)

    def decide(self, topic: str, decision: str) -> None:
        """The first block of a file speaks for the others."""
        self.decisions.setdefault(topic, decision)

    def problem(self, text: str) -> ImportProblem:
        return ImportProblem(f"{self.path} {text}")
