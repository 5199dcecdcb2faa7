"""The names of a table's columns, from the text above its rows."""

import re
from itertools import zip_longest

from acquire.importing.containers.cells import COMMENT_MARKS, is_data, is_value, split_cells
from acquire.importing.meaning.labels import AXES, PARTS, label

VALUES, AXIS, AXIS_AND_VALUES = 1, 2, 3
_UNIT_ONLY = re.compile(r"[(\[]?(.?hz|db|deg\w*|°|rad|u|-|[pnu]?s|[cm]?m|)[)\]]?", re.IGNORECASE)


def _without_mark(line: str) -> str:
    return line.strip(" ").lstrip("".join(COMMENT_MARKS))


def names_in(line: str, separator: str, count: int) -> list[str] | None:
    """The line's cells, if they can head `count` columns. The last few may be empty below."""
    line = _without_mark(line)
    splits = [split_cells(line, separator), split_cells(line, ",")]
    if separator == " ":
        splits = [names for names in (*splits, re.split(r"\s{2,}|\t", line.strip())) if len(names) == count]
    elif line.rstrip().endswith(separator) and len(splits[0]) == count - 1 == line.count(separator):
        splits.append([*splits[0], ""])
    else:  # np.savetxt leaves the header as it was typed
        splits += [names for names in [split_cells(line, " ")] if len(names) == count and separator not in line]
    for names in splits:
        numbers = [name for name in names if is_value(name)]
        if count <= len(names) <= count + 2 and (not is_data(names) or _counts(numbers)):
            return names
    return None


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(start + step) for step in range(len(cells))] for start in (0, 1))


def telling(names: list[str]) -> int:
    """How surely these names head a sweep, by what they name; 0 if nothing."""
    labels = [label(name) for name in names]
    parts = sum(found.role in PARTS for found in labels)
    if any(found.role in AXES for found in labels):
        return AXIS_AND_VALUES if parts or any(found.parameter for found in labels) else AXIS
    return VALUES if parts >= 2 or (parts == 1 and any(found.parameter for found in labels)) else 0


def with_row_above(names: list[str], line: str, separator: str) -> list[str] | None:
    """A header of two rows, if it is one: units under names, or `re` and `im` under a name that spans both."""
    only_units = all(map(_UNIT_ONLY.fullmatch, names))
    if not (only_units or len(set(names)) < len(names) or telling(names) < AXIS):
        return None
    upper = names_in(line, separator, len(names)) or names_in(line, separator, len(names) - 1) or []
    if len(upper) < 2 or len(upper) > len(names) + 2 or any(map(is_value, upper[:1])):
        return None
    if not only_units and all(upper) and len(set(upper)) == len(upper) and telling(upper) < AXIS:
        return None  # a line of the preamble that happens to be as long
    upper += [""] * (len(names) - len(upper))
    for index in range(1, len(upper)):
        if not upper[index] and label(upper[index - 1]).role not in AXES:
            upper[index] = upper[index - 1]
    pairs = zip_longest(upper, names, fillvalue="")
    return [name if name.endswith(f"_{below}") else f"{name} {below}".strip() for name, below in pairs]


def captions(names: list[str], preamble: tuple[str, ...]) -> list[str]:
    """What lines such as `FREQ UNIT Hz`, `DATA UNIT dB` or `Format: Phase` add to columns that lack it."""
    labels = [label(name) for name in names]
    lines = [_without_mark(line).strip() for line in reversed(preamble) if len(line) < 60]
    added = [""] * len(names)
    for index, found in enumerate(labels):
        if found.role in AXES and not found.unit:
            stated = (label(line) for line in lines if re.search(r"(?i)unit", line) and not re.search(r"\d", line))
            added[index] = next((s.unit for s in stated if s.role == found.role and s.unit), "")
    if not any(found.role in PARTS for found in labels):
        bare = [index for index, found in enumerate(labels) if found.role in ("", "key")]
        line = next((s for s in lines if label(s).role in PARTS and not re.search(r"\d", label(s).trace)), "")
        listed = [label(part).role for part in line.split(",")]
        roles = listed if len(listed) == len(bare) and all(listed) else [label(line).role] * len(bare)
        for index, role in zip(bare, roles, strict=True):
            added[index] = role
    return added


def overruled(given: list[str], header: list[str]) -> list[str]:
    """A remark for each of the user's names that says something else than the file's."""
    refines = {"mag": ("db", "loss"), "phase": ("deg", "rad"), "angle": ("deg", "rad")}
    remarks = []
    for name, own in zip(given, header, strict=False):
        said, found = label(name), label(own)
        if said.role in (*AXES, *PARTS) and found.role in (*AXES, *PARTS) and not name.endswith(own):
            agrees = said.role in (found.role, *refines.get(found.role, ())) and found.unit in (None, said.unit)
            if not agrees and said.role not in refines:
                remarks.append(f"--columns reads {own} as {name}.")
    return remarks


def spread(given: tuple[str, ...], count: int) -> list[str] | None:
    """The user's names for `count` columns, if they fit. A last name `...` repeats the two before it."""
    names = list(given)
    if len(names) > 2 and names[-1] == "...":
        names = names[:-1] + names[-3:-1] * max((count - len(names) + 1) // 2, 0)
    return names if len(names) == count else None
