"""The fields of a block with their labels, corrected by what their values and their neighbours show."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from acquire.importing.containers.blocks import Block, Field
from acquire.importing.containers.cells import looks_numeric
from acquire.importing.meaning.labels import (
    AXES,
    LONGEST_DELAY_S,
    MAGNITUDES,
    PARTS,
    PHASES,
    Label,
    label,
    length_unit_in,
    parameter_in,
)
from acquire.importing.options import Account
from analysis.core.vocabulary import Coordinate, coordinate_named, own_coordinate

FEWEST_POINTS = 8  # of a sweep. Measured values do not come in equal runs as long
_GLUED = (("real", "imag"), ("re", "im"))
_GLUED_LETTERS = (("r", "i"), ("i", "q"))


@dataclass(frozen=True, eq=False)
class Item:
    """A field, and what it is. Complex values have the role `complex`."""

    field: Field
    label: Label

    @property
    def role(self) -> str:
        return self.label.role

    @property
    def coordinate(self) -> Coordinate | None:
        """The standard coordinate that it holds, if any."""
        return self.label.coordinate if self.role == "coordinate" else None

    @property
    def name(self) -> str:
        return self.field.full_name or "an unnamed column"

    @property
    def values(self) -> NDArray[Any]:
        return self.field.numbers()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.field.values.shape

    def read_as(self, role: str, **changes: Any) -> "Item":
        return Item(self.field, replace(self.label, role=role, **changes))


def is_named(field: Field, name: str) -> bool:
    """With or without its struct, its unit or its capitals."""
    bare = re.sub(r"\s*[(\[].*|_[cmu]?m$", "", field.name)
    return name.lower() in (field.full_name.lower(), field.name.lower(), bare.lower(), own_coordinate(field.name).name)


def chosen_axis(field: Field, account: Account) -> str | None:
    """`x` or `y`, if --x-variable or --y-variable names this field."""
    flags = (("x", account.options.x_variable), ("y", account.options.y_variable))
    return next((axis for axis, name in flags if name and is_named(field, name)), None)


def item_of(field: Field, is_column: bool, account: Account) -> Item:
    named = coordinate_named(field.name)
    spelling = f"{field.name} ({field.caption})" if field.caption and not (named and named.unit) else field.name
    found = label(spelling, is_column)
    if field.group and found.role not in (*AXES, "coordinate"):  # s21.real, or p1.H beside p2.H
        parameter = found.parameter or (None if found.trace else parameter_in(field.group.rpartition(".")[2]))
        found = replace(found, parameter=parameter, trace=f"{field.group} {found.trace}".strip())
    item = Item(field, found)
    if np.iscomplexobj(field.values):
        if found.role in AXES and np.squeeze(field.values).ndim <= 1 and not field.values.imag.any():
            return Item(replace(field, values=field.values.real), found)
        parameter = found.parameter or parameter_in(field.name)  # S11_vs_freq is no axis, as it turns out
        return item.read_as("complex", parameter=parameter, trace=found.trace or ("" if parameter else field.full_name))
    if (
        found.role in AXES
        and not found.coordinate
        and np.squeeze(field.values).ndim > 1
        and not _repeats_a_vector(field.values)
    ):
        return Item(field, Label("", parameter=parameter_in(field.name), trace=field.full_name))  # as S and F often are
    if axis := chosen_axis(field, account):
        chosen = Coordinate(f"{axis}_m", "length", length_unit_in(spelling), named.antenna if named else "")
        return Item(field, Label("coordinate", coordinate=chosen))
    return item


def _repeats_a_vector(values: NDArray[Any]) -> bool:
    return any(length > 1 and not np.ptp(values, axis).any() for axis, length in enumerate(values.shape))


def items_of(block: Block, account: Account) -> list[Item]:
    items = [item_of(field, block.is_table, account) for field in block.fields]
    items = [item.read_as("coordinate") if _is_pointing(item, items) else item for item in items]
    items = [item.read_as("coordinate") if _is_moment(item, items, block, account) else item for item in items]
    if block.is_table:
        items = [item.read_as("key") if _is_setting(item, items) else item for item in items]
    if any(re.fullmatch(r"(.* )?\w*s \d", item.label.trace) for item in items):
        items = _with_numbers_for_parameters(items)
    if not all(item.role for item in items):
        items = _with_glued_parts(items, _GLUED)
        if not any(item.role in ("complex", "im") for item in items):
            items = _with_glued_parts(items, _GLUED_LETTERS)
    if any(item.role in PHASES for item in items):  # `S21` beside a phase is its magnitude
        has_part = {item.label.parameter for item in items if item.role in PARTS and item.role not in PHASES}
        items = [i.read_as("mag") if not i.role and i.label.parameter not in {None, *has_part} else i for i in items]
    return items


def _is_pointing(angle: Item, items: list[Item]) -> bool:
    """Whether an `angle` is the antenna's azimuth, and no phase. A phase is as large as its link, and needed by it."""
    if not angle.label.coordinate or angle.role not in PHASES or angle.field.error:
        return False
    links = [item for item in items if item.role in ("complex", *PARTS)]
    others = [item for item in links if item is not angle] or items  # waveforms have no role
    if angle.values.size < max(item.field.values.size for item in others):
        return True
    roles = [item.role for item in links]
    phases, magnitudes = sum(role in PHASES for role in roles), sum(role in MAGNITUDES for role in roles)
    if phases > magnitudes and (magnitudes or "complex" in roles or "im" in roles):
        return len(np.unique(angle.values)) <= angle.values.size / 2
    return _is_setting(angle, items) and bool(np.ptp(angle.values))


def _is_moment(time: Item, items: list[Item], block: Block, account: Account) -> bool:
    """Whether a `time` says when each sweep was taken. It is no delay then, so the sweeps need another axis."""
    if time.role != "delay" or not (found := time.label.coordinate):
        return False
    options, values = account.options, time.field.values
    if time.field.error and not any(map(looks_numeric, values.flat)):
        return True
    if not time.field.error and 0 < np.abs(np.nan_to_num(values)).max() * (found.scale() or 1) < LONGEST_DELAY_S:
        return False
    role = "delay" if options.domain == "delay" else "frequency"
    if block.heads or any(item.role == role and not item.label.coordinate for item in items):
        return True
    has_flags = options.frequency_hz or options.sample_interval_s
    if block.is_table:
        return bool(has_flags and options.frequency_axis in (1, -1))
    return bool(
        found.unit and (has_flags or role == "frequency") and values.size < max(i.field.values.size for i in items)
    )


def _is_setting(item: Item, items: list[Item]) -> bool:
    """A turntable's angle or the source's level in a long table: a few values, each for equally many rows."""
    kind = PHASES if item.role in PHASES else MAGNITUDES
    if item.role not in kind or item.label.parameter or item.field.error or re.search(r"\d", item.label.trace):
        return False
    counts = np.unique(item.values, return_counts=True)[1]
    if not counts.min() == counts.max() >= FEWEST_POINTS:
        return False
    # The one magnitude of a table may well be flat, and its one phase zero.
    rivals = [other for other in items if other.role in kind and not other.field.error and other is not item]
    return any(np.ptp(rival.values) > 0 for rival in rivals) or (kind is PHASES and len(counts) > 1)


def _with_numbers_for_parameters(items: list[Item]) -> list[Item]:
    """After s1 to s9, s12 is the twelfth sweep."""
    stems = {item.label.trace[:-2] for item in items if item.label.trace.endswith("s 9")}
    return [
        item.read_as(item.role, parameter=None, trace=f"{min(stems)} {item.label.parameter[1:]}")
        if stems and item.label.parameter
        else item
        for item in items
    ]


def _with_glued_parts(items: list[Item], endings: tuple[tuple[str, str], ...]) -> list[Item]:
    """`Hre` is a real part because there is a `Him` of its shape."""
    by_name = {item.field.full_name.lower(): index for index, item in enumerate(items)}
    items = list(items)
    for index, item in enumerate(items):
        name, group = item.field.name.lower(), item.field.full_name.lower().removesuffix(item.field.name.lower())
        for real, imaginary in endings if item.role in ("", "key") and item.field.values.size > 1 else ():
            for stem, other in (
                (name.removesuffix(real), name.removesuffix(real) + imaginary),
                (name.removeprefix(real), imaginary + name.removeprefix(real)),
            ):
                partner = by_name.get(group + other) if stem != name else None
                if partner is not None and items[partner].shape == item.shape and items[partner].role != "complex":
                    named = {"parameter": item.label.parameter, "trace": group + label(stem).trace}
                    items[index] = item.read_as("re", **named)
                    items[partner] = items[partner].read_as("im", **named)
    return items
