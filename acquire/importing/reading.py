"""Files into positions. Each file is opened by its container, interpreted, and checked against the flags."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.importing.containers.blocks import Block
from acquire.importing.containers.kinds import TABLES, WITH_UNITS, read_blocks
from acquire.importing.meaning.interpretation import Placed, interpret
from acquire.importing.meaning.labels import ports_of
from acquire.importing.options import Account, Given, ReadOptions
from acquire.processing.stitch import same_axis
from analysis.core.rows import Real
from analysis.core.vocabulary import PLANE, PORTS, TIME, Coords, is_standard, is_time, position_in
from analysis.diagnostics import Severity, as_diagnostic
from analysis.diagnostics.catalogue import importing as catalogue
from analysis.diagnostics.keys import EVERY
from drivers import Sweep


@dataclass(frozen=True)
class Decision:
    """What some files were taken to hold: a few words for each topic, such as frequency, link and position."""

    files: list[Path]
    topics: dict[str, str]


@dataclass
class Position:
    """One place's sub-bands, and the file of each. `coords` include x and y."""

    coords: Coords
    sweeps: list[Sweep]
    files: list[Path]

    @property
    def label(self) -> str:
        return ", ".join(dict.fromkeys(f"{file.parent.name}/{file.name}".lstrip("/") for file in self.files))


def axis_text(sweep: Sweep) -> str:
    axis = sweep.frequency_hz
    return f"{len(axis)} points from {axis[0] / 1e9:.9g} to {axis[-1] / 1e9:.9g} GHz"


@dataclass(frozen=True, eq=False)
class _Part:
    """One sub-band of one sweep."""

    sweep: Sweep
    file: Path
    coords: Coords


@dataclass
class Reader:
    """Reads files, and gathers what was decided and what the user should know, each once for all files."""

    options: ReadOptions
    on_file: Callable[[], None] = lambda: None
    used: set[str] = field(default_factory=set)
    _notes: dict[str, list[Path]] = field(default_factory=dict)
    _decisions: dict[tuple[tuple[str, str], ...], list[Path]] = field(default_factory=dict)

    def notes(self) -> list[str]:
        return [about_file(_files_text(files), note) for note, files in self._notes.items()]

    def decisions(self) -> list[Decision]:
        return [Decision(files, dict(topics)) for topics, files in self._decisions.items()]

    def file(self, path: Path, given: Given, is_reference: bool = False) -> list[Placed]:
        kind, blocks = read_blocks(path, self.options)
        options = replace(self.options, frequency_unit=None) if kind in WITH_UNITS else self.options
        account = Account(path, options, not is_reference, given)
        account.used.update(["columns"] if kind in TABLES and options.columns_in_order else [])
        placed, account = _as_reference(blocks, account) if is_reference else (_links(blocks, account), account)
        _report_link_taken(account)
        self.used |= account.used
        if not is_reference:
            self._account_for_flags(account, kind)
        topics = {"read as": kind + ", for reference" * is_reference} | account.decisions
        topics |= {"position": given.source} if given.has_position else {}
        if further := sorted(given.names - {*PLANE}):
            topics["coordinates"] = ", ".join(
                filter(None, [f"{', '.join(further)} from {given.source}", topics.get("coordinates")])
            )
        self._decisions.setdefault(tuple(topics.items()), []).append(path)
        for note in dict.fromkeys(account.notes):
            self._notes.setdefault(note, []).append(path)
        self.on_file()
        return placed

    def _account_for_flags(self, account: Account, kind: str) -> None:
        for name, flag in self.options.given().items():
            if name in account.used or name == "unit":  # a pattern or a table may use the unit
                continue
            if name in ("x_variable", "y_variable"):
                why = f"holds no {getattr(self.options, name)}"
                why = f"gets its positions from {account.given.source}" if account.given.has_position else why
                raise account.problem(f"{why}, so {flag} does not apply")
            why = "does not say which parameter it holds" if name == "parameter" else "has no use for it"
            severity: Severity = "caution" if name == "parameter" else "note"
            account.notes.append(
                catalogue.IDLE_FLAG(flag=flag, reason=f"this {kind} {why}", severity=severity, affects=EVERY)
            )

    def sweeps(self, files: list[Path]) -> list[Sweep]:
        """Of reference files, whatever their positions."""
        return [
            sweep for path in files for placed in self.file(path, Given(), is_reference=True) for sweep in placed.sweeps
        ]

    def positions(self, files: dict[Path, Coords], given: Given) -> Iterator[Position]:
        """The files of one place. Equal axes among them are repeats, and different ones sub-bands."""
        bands: list[list[_Part]] = []
        for path, coords in files.items():
            for placed in self.file(path, given):
                for sweep in placed.sweeps:
                    band = next((b for b in bands if same_axis(b[0].sweep.frequency_hz, sweep.frequency_hz)), None)
                    if band is None:
                        bands.append(band := [])
                    band.append(_Part(sweep, path, placed.coords | coords))
        bands.sort(key=lambda band: tuple(band[0].sweep.frequency_hz[[0, -1]]))
        _require_whole(bands)
        for parts in zip(bands[0], *(_in_order_of(bands[0], band) for band in bands[1:]), strict=True):
            yield Position(_shared_coordinates(parts), [part.sweep for part in parts], [part.file for part in parts])


def _links(blocks: list[Block], account: Account) -> list[Placed]:
    """The sweeps of each wanted parameter. Those of one place or moment follow one another."""
    if len(parameters := account.options.parameters) == 1:
        return interpret(blocks, account)
    links = []
    account.decide("link", f"{', '.join(parameters)}, as port and other_port")
    for parameter in parameters:
        own = replace(account, options=replace(account.options, parameter=parameter), used=set())
        placed = interpret(blocks, own)
        if "parameter" not in own.used or own.has_noted(catalogue.OTHER_PARAMETER):
            raise account.problem(f"does not say which of its values are {parameter}; name them with --columns")
        account.used |= own.used
        ports: Coords = dict(zip(PORTS, map(float, ports_of(parameter) or ()), strict=True))
        links.append([Placed(each.sweeps, each.coords | ports) for each in placed])
    if len(set(map(len, links))) > 1:
        counts = ", ".join(f"{len(sweeps)} of {name}" for name, sweeps in zip(parameters, links, strict=True))
        raise account.problem(f"has unequal numbers of sweeps: {counts}. Is it cut?")
    return [each for together in zip(*links, strict=True) for each in together]


def _report_link_taken(account: Account) -> None:
    """S21 and S12 are one link, as a channel is reciprocal. S11 is none."""
    ports = {name: pair for name in account.parameters if (pair := ports_of(name)) and pair[0] != pair[1]}
    links = [name for name, (row, column) in ports.items() if row > column or (column, row) not in ports.values()]
    if len(links) > 1 and not {"parameter", "variable"} & account.used & account.options.given().keys():
        listed, example = ", ".join(links[:6]) + ", ..." * (len(links) > 6), ",".join(links[-2:])
        account.notes.append(catalogue.LINK_TAKEN(links=listed, taken=account.options.parameter, example=example))


def _in_order_of(first: list[_Part], band: list[_Part]) -> list[_Part]:
    """A sub-band's sweeps, in the order that their coordinates have in the first sub-band, if both have the same."""

    def keyed(parts: list[_Part]) -> dict[object, _Part]:
        seen = Counter[object]()
        found: dict[object, _Part] = {}
        for part in parts:
            seen[place := frozenset(item for item in part.coords.items() if not is_time(item[0]))] += 1
            found[place, seen[place]] = part
        return found

    wanted, found = keyed(first), keyed(band)
    return [found[key] for key in wanted] if wanted.keys() == found.keys() else band


def _shared_coordinates(parts: tuple[_Part, ...]) -> Coords:
    """A value of the user's own that differs between sub-bands, such as the power, is no coordinate of the sweep."""
    coords = {name: value for part in parts for name, value in part.coords.items()}
    differing = [name for name in coords if any(part.coords.get(name, coords[name]) != coords[name] for part in parts)]
    if TIME in differing:  # the sub-bands were swept in turn
        differing.remove(TIME)
        coords[TIME] = float(np.mean([float(part.coords[TIME]) for part in parts if TIME in part.coords]))
    if any(map(is_standard, differing)):
        raise ImportProblem(f"the sweeps in {parts[0].file} lie on different frequencies; is a row lost?")
    return {name: value for name, value in coords.items() if name not in differing}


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


def _require_whole(bands: list[list[_Part]]) -> None:
    scarce, common = min(bands, key=len), max(bands, key=len)
    if len(scarce) != len(common):
        raise ImportProblem(
            f"a sub-band is missing or cut: {scarce[0].file} has {axis_text(scarce[0].sweep)} {len(scarce)} "
            f"times, and {common[0].file} has {axis_text(common[0].sweep)} {len(common)} times"
        )
    for first, second in pairwise(band[0] for band in bands):
        if first.file == second.file and first.sweep.frequency_hz[0] == second.sweep.frequency_hz[0]:
            raise ImportProblem(
                f"{first.file} has sweeps of {axis_text(first.sweep)} and of {axis_text(second.sweep)}; is one cut?"
            )


def about_file(name: str, warning: str) -> str:
    found = as_diagnostic(warning)
    return found.changed(message=f"{name}: {found.message}")


def _files_text(files: list[Path]) -> str:
    return files[0].name + f" and {len(files) - 1} more" * (len(files) > 1)


@dataclass(frozen=True, eq=False)
class ArraySweeps:
    """The sub-bands of each sweep, and the sweeps' positions (N, 2), which are NaN where unknown."""

    sweeps: list[list[Sweep]]
    position_m: Real


def read_arrays(path: Path, options: ReadOptions, wants_positions: bool = True) -> ArraySweeps:
    """Warnings go to `options.notes`."""
    placed = interpret(read_blocks(path, options)[1], Account(path, options, wants_positions, notes=options.notes))
    return ArraySweeps([each.sweeps for each in placed], np.array([position_in(each.coords) for each in placed]))


def read_table(path: Path, options: ReadOptions) -> list[Sweep]:
    """A sweep for each run of rising frequencies."""
    return [sweep for sweeps in read_arrays(path, options, wants_positions=False).sweeps for sweep in sweeps]


def read_touchstone(path: Path, parameter: str) -> list[Sweep]:
    return read_table(path, ReadOptions(parameter))
