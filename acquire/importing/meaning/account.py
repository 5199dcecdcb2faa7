"""What was decided about one file, and which of the user's flags had a say."""

from dataclasses import dataclass, field
from pathlib import Path

from acquire.coordinates import PLANE, Coordinate
from acquire.errors import ImportProblem
from acquire.importing.options import ReadOptions


@dataclass(frozen=True)
class Given:
    """The coordinates that a pattern or a table gives, and which of the two that is. They outrank a file's own."""

    source: str = ""
    names: frozenset[str] = frozenset()

    @property
    def has_position(self) -> bool:
        return not self.names.isdisjoint(PLANE)


@dataclass
class Account:
    """A step that obeys an option adds its name to `used`. Whatever is given and never used gets reported."""

    path: Path
    options: ReadOptions
    wants_positions: bool = True  # a reference sweep needs no coordinates at all
    given: Given = field(default_factory=Given)
    used: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    decisions: dict[str, str] = field(default_factory=dict)
    spellings: dict[str, str] = field(default_factory=dict)  # the file's own name for each coordinate

    def decide(self, topic: str, decision: str) -> None:
        """The first block of a file speaks for the others."""
        self.decisions.setdefault(topic, decision)

    def is_given(self, coordinate: Coordinate) -> bool:
        return coordinate.full_name in self.given.names

    def problem(self, text: str) -> ImportProblem:
        return ImportProblem(f"{self.path} {text}")
