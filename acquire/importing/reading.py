"""Files into positions. Each file is opened by its container, interpreted, and held against the flags."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

from acquire.errors import ImportProblem
from acquire.importing.containers.blocks import Block
from acquire.importing.containers.kinds import TABLES, WITH_UNITS, read_blocks
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.interpretation import Placed, interpret
from acquire.importing.options import ReadOptions
from acquire.importing.storing import Position, axis_text
from acquire.processing.stitch import same_axis
from drivers import Point, Sweep


@dataclass(frozen=True)
class Decision:
    """What some files were taken to hold: a few words for each topic, such as frequency, link and position."""

    files: list[Path]
    topics: dict[str, str]


@dataclass
class Reader:
    """Reads files, and gathers what was decided and what the user should know, each said once for all files."""

    options: ReadOptions
    on_file: Callable[[], None] = lambda: None
    used: set[str] = field(default_factory=set)
    _notes: dict[str, list[Path]] = field(default_factory=dict)
    _decisions: dict[tuple[tuple[str, str], ...], list[Path]] = field(default_factory=dict)

    def notes(self) -> list[str]:
        return [f"{_files_text(files)}: {note}" for note, files in self._notes.items()]

    def decisions(self) -> list[Decision]:
        return [Decision(files, dict(topics)) for topics, files in self._decisions.items()]

    def file(self, path: Path, placed_by: str = "", is_reference: bool = False) -> list[Placed]:
        """`placed_by` names what gives the positions in place of the file."""
        kind, blocks = read_blocks(path, self.options)
        options = replace(self.options, frequency_unit=None) if kind in WITH_UNITS else self.options
        account = Account(path, options, not (placed_by or is_reference))
        account.used.update(["columns"] if kind in TABLES and options.columns_in_order else [])
        placed, account = _as_reference(blocks, account) if is_reference else (interpret(blocks, account), account)
        self.used |= account.used
        if not is_reference:
            self._account_for_flags(account, kind, placed_by)
        topics = {"read as": kind + ", for reference" * is_reference} | account.decisions
        topics |= {"position": placed_by} if placed_by else {}
        self._decisions.setdefault(tuple(topics.items()), []).append(path)
        for note in dict.fromkeys(account.notes):
            self._notes.setdefault(note, []).append(path)
        self.on_file()
        return placed

    def _account_for_flags(self, account: Account, kind: str, placed_by: str) -> None:
        for name, flag in self.options.given().items():
            if name in account.used or name == "unit":  # a pattern or a table may use the unit
                continue
            if name in ("x_variable", "y_variable"):
                why = f"gets its positions from {placed_by}" if placed_by else f"holds no {getattr(self.options, name)}"
                raise account.problem(f"{why}, so {flag} does not apply")
            why = "does not say which parameter it holds" if name == "parameter" else "has no use for it"
            account.notes.append(f"{flag} had no effect, since this {kind} {why}.")

    def sweeps(self, files: list[Path]) -> list[Sweep]:
        """Of reference files, whatever their positions."""
        return [sweep for path in files for placed in self.file(path, is_reference=True) for sweep in placed.sweeps]

    def positions(self, files: list[Path], position_m: Point | None, placed_by: str) -> Iterator[Position]:
        """The files of one place. Equal axes among them are repeats, and different ones sub-bands."""
        bands: list[list[tuple[Sweep, Path, Point]]] = []
        for path in files:
            for placed in self.file(path, placed_by):
                for sweep in placed.sweeps:
                    band = next((b for b in bands if same_axis(b[0][0].frequency_hz, sweep.frequency_hz)), None)
                    if band is None:
                        bands.append(band := [])
                    band.append((sweep, path, position_m or placed.position_m))
        bands.sort(key=lambda band: tuple(band[0][0].frequency_hz[[0, -1]]))
        _require_whole(bands)
        for parts in zip(*bands, strict=True):
            sweeps, paths, places = zip(*parts, strict=True)
            if len({place for place in places if not math.isnan(sum(place))}) > 1:
                raise ImportProblem(f"the sweeps in {paths[0]} lie on different frequencies; is a row lost?")
            yield Position(places[0], list(sweeps), list(paths))


def _as_reference(blocks: list[Block], account: Account) -> tuple[list[Placed], Account]:
    """A reference often comes from the analyser, with an axis of its own, when the other files need flags for it."""
    try:
        return interpret(blocks, account), account
    except ImportProblem:
        given = account.options
        plain = ReadOptions(given.parameter, columns=given.columns, phase_unit=given.phase_unit)
        account = Account(account.path, plain, wants_positions=False)
        with suppress(ImportProblem):
            return interpret(blocks, account), account
        raise


def _require_whole(bands: list[list[tuple[Sweep, Path, Point]]]) -> None:
    scarce, common = min(bands, key=len), max(bands, key=len)
    if len(scarce) != len(common):
        raise ImportProblem(
            f"a sub-band is missing or cut: {scarce[0][1]} has {axis_text(scarce[0][0])} {len(scarce)} "
            f"times, and {common[0][1]} has {axis_text(common[0][0])} {len(common)} times"
        )
    for (first, path, _), (second, other, _) in pairwise(band[0] for band in bands):
        if path == other and first.frequency_hz[0] == second.frequency_hz[0]:
            raise ImportProblem(f"{path} has sweeps of {axis_text(first)} and of {axis_text(second)}; is one cut?")


def _files_text(files: list[Path]) -> str:
    return files[0].name + f" and {len(files) - 1} more" * (len(files) > 1)
