"""The numbers that the text above a table, or the name of a column or sheet, states: `x = 10 mm`, `x10_y20`."""

import re
from functools import lru_cache

import numpy as np

from acquire.coordinates import LENGTH_UNIT, PLANE, coordinate_named
from acquire.importing.containers.blocks import Field
from acquire.importing.containers.cells import COMMENT_MARKS, SEPARATORS, looks_numeric, split_cells
from acquire.importing.meaning.account import Account
from acquire.importing.meaning.items import Item, item_of

Setting = tuple[str, str, str]  # a name, a numeral and perhaps a unit
_UNIT = rf"{LENGTH_UNIT}|deg(?:rees?)?|°|rad"
_NUMBER = r"[-+]?(?:\d+(?:[.,]\d+)?|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"(?:[^\W\d]+ )?[^\W\d]\w*(?: pos(?:ition)?| coord(?:inate)?)?(?: ?[(\[][\w°]+[)\]])?"
_NO_COORDINATE = r"(?![\d:/]|[.,]\d| ?[kmg]?hz| ?db)"  # a time of day, a date, or a marker's place
_SETTING = re.compile(rf"""({_NAME})\s*[=:]\s*["']?({_NUMBER}){_NO_COORDINATE} ?({_UNIT})?(?![^\W\d])""", re.I)
_IN_A_NAME = re.compile(rf"(?<![a-z])([xyz]) ?(-?\d+(?:[.p]\d+)?) ?({LENGTH_UNIT})?(?![a-z])", re.IGNORECASE)


def stated_for(part: Field, is_column: bool, account: Account) -> list[Item]:
    """The single values that a link's preamble or name states, the nearest first."""
    items = []
    for name, number, unit in _settings((*part.preamble, *[part.name] * is_column)):
        caption = unit if re.fullmatch(_UNIT, unit, re.IGNORECASE) else ""
        value = np.array(float(number.replace(",", ".")))
        items.append(item_of(Field(_without_lead(name, account), value, caption=caption), True, account))
    return items[::-1]


def _without_lead(name: str, account: Account) -> str:
    """`Sweep at x` states x, but `Stop distance` is no distance between antennas."""
    rest = name.partition(" ")[2]
    if coordinate_named(name) or not rest[:1].isalpha():
        return name
    found = coordinate_named(rest)
    is_chosen = rest.lower() in map(str.lower, filter(None, (account.options.x_variable, account.options.y_variable)))
    return rest if is_chosen or (found and found.name in (*PLANE, "z_m")) else name


@lru_cache(maxsize=64)
def _settings(lines: tuple[str, ...]) -> list[Setting]:
    """Of `x = 10 mm`, `x,10,mm`, `x10_y20`, and a row of numbers under a row of names."""
    found: list[Setting] = []
    lines = tuple(line.strip().lstrip("".join(COMMENT_MARKS)) for line in lines)
    for above, line in zip(("", *lines), lines, strict=False):
        separator = next((separator for separator in SEPARATORS if separator in line), ",")
        names, cells = split_cells(above, separator), split_cells(line, separator)
        is_under_names = len(names) == len(cells) and not any(map(looks_numeric, names))
        if stated := _SETTING.findall(line) or _glued(line):
            found += stated
        elif is_under_names and all(map(looks_numeric, cells[:1])):
            found += [(name, cell, "") for name, cell in zip(names, cells, strict=True)]
        else:
            found += zip(cells, cells[1:], [*cells[2:], ""], strict=False)
    return [setting for setting in found if re.fullmatch(_NAME, setting[0], re.I) and re.fullmatch(_NUMBER, setting[1])]


def _glued(text: str) -> list[Setting]:
    """A lone X1 is more likely a model's name."""
    found = _IN_A_NAME.findall(text)
    if len(found) in (2, 3) or (len(found) == 1 and found[0][2]):
        return [(axis, number.replace("p", "."), unit) for axis, number, unit in found]
    return []
