"""The coordinates that a sweep can have: their names, the usual spellings of those, and their units.

Patterns, columns, arrays, position tables, tables of sites and `--select` all read a name with `coordinate_named`.
"""

import math
import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal

from analysis.core.units import UNITS

Value = float | str
Coords = dict[str, Value]  # of one sweep, in metres, degrees and seconds. What is unknown is left out
Kind = Literal["length", "angle", "time", "text", "own"]

PLANE = ("x_m", "y_m")  # these two are stored as `position_m`, and all others as `coords`
OTHER = "other_"  # starts the names of the second antenna's coordinates
TIME = "time_s"
PORTS = ("port", "other_port")  # of S31, 3 and 1
POLARISATIONS = ("pol", "other_pol")
ELEMENTS = ("port", "pol")  # with its place, these tell the elements at one end of a link apart
LENGTH_UNIT = "|".join(UNITS["length"])
_DEGREES = dict.fromkeys(("deg", "degs", "degree", "degrees", "°", "º"), 1.0)
_RADIANS = dict.fromkeys(("rad", "radian", "radians"), 180 / math.pi)
_METRES = dict.fromkeys(("meter", "meters", "metre", "metres"), 1.0)
SCALES: dict[Kind, dict[str, float]] = {
    "length": {unit: float(scale) for unit, scale in UNITS["length"].items()} | _METRES,
    "angle": _DEGREES | _RADIANS,
    # Nanoseconds are delays, and no moments.
    "time": {"ms": 1e-3, "us": 1e-6, "min": 60.0, "h": 3600.0, "days": 86400.0}
    | dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0),
}
_STANDARD_UNITS: dict[Kind, str] = {"length": "m", "angle": "deg", "time": "s"}
_V_OR_H = {"v": "V", "vertical": "V", "h": "H", "horizontal": "H"}

# Each name, its kind, and its spellings without a unit. A space stands for any separator, or for none.
_VOCABULARY: dict[str, tuple[Kind, str]] = {
    "x_m": ("length", "x"),
    "y_m": ("length", "y"),
    "z_m": ("length", "z|height"),
    "azimuth_deg": ("angle", "(?:azimuth|azim|azi|az)(?: angle)?|(?:pointing |turntable |rotation )?angle"),
    "elevation_deg": ("angle", "(?:elevation|elev|el)(?: angle)?"),
    "distance_m": ("length", "(?:link |t r |tx rx )?(?:distance|dist|separation)(?: 3d)?"),
    "site": ("text", "site(?: id| name)?"),
    "condition": ("text", "(?:link |los |propagation )?condition|los nlos"),
    TIME: ("time", "(?:date |unix |slow |elapsed |utc )?time(?: stamp| elapsed| utc)?|elapsed|date"),
    "port": ("own", "port(?!s)"),
    "pol": ("own", "pol|polari[sz]ation"),
}
_OF_AN_ANTENNA = ("x_m", "y_m", "z_m", "azimuth_deg", "elevation_deg", *ELEMENTS)
_ANTENNAS = {"tx": "tx", "transmitter": "tx", "rx": "rx", "receiver": "rx", "other": "other"}
_SEPARATOR = r"[ _./()\[\]-]*"
_FILLER = "stage|antenna|pos|positions?|coords?|coordinates?|axis|vec"


@dataclass(frozen=True)
class Coordinate:
    """What a name says: `Rx height (cm)` is `z_m`, a length in the unit `cm`, of the antenna `rx`.

    `antenna` is "tx", "rx", "other" or empty. The kind "own" may hold numbers or text: it is that of a port, of a
    polarisation, and of any name of the user's.
    """

    name: str
    kind: Kind
    unit: str | None = None
    antenna: str = ""

    @property
    def is_of_an_antenna(self) -> bool:
        return self.name in _OF_AN_ANTENNA

    @property
    def full_name(self) -> str:
        """As in `Sweeps.coords`."""
        return OTHER + self.name if self.antenna == "other" else self.name

    @property
    def in_standard_unit(self) -> "Coordinate":
        return replace(self, unit=_STANDARD_UNITS.get(self.kind))

    def is_in(self, unit: str | None) -> bool:
        """Whether it is a length in this unit of the user's: it names that one, or none."""
        return self.kind == "length" and bool(unit) and self.scale(unit) == replace(self, unit=unit).scale()

    def scale(self, unit: str | None = None) -> float | None:
        """To metres, degrees or seconds. A length that names no unit is in `unit`, and has None without that."""
        unit = self.unit or (unit if self.kind == "length" else _STANDARD_UNITS.get(self.kind)) or ""
        return SCALES.get(self.kind, {}).get(_plain(unit))


def _plain(text: str) -> str:
    return text.lower().replace("µ", "u").replace("μ", "u")


def _spelling(name: str) -> re.Pattern[str]:
    kind, stems = _VOCABULARY[name]
    antenna = "|".join(_ANTENNAS) if name in _OF_AN_ANTENNA else "(?!)"
    # Zin is an impedance, so inches must stand apart.
    units = "|".join("(?<![a-z])in" if unit == "in" else unit for unit in SCALES.get(kind, ())) or "(?!)"
    spelling = (
        f"(?P<before>{antenna})? (?:(?:{_FILLER}) ){{0,2}}(?:{stems})s? (?:{_FILLER})? (?P<after>{antenna})? "
        f"(?:(?:in )?(?P<unit>{units}) )?"
    )
    return re.compile(spelling.replace(" ", _SEPARATOR))


_SPELLINGS = {name: _spelling(name) for name in _VOCABULARY}


@lru_cache(maxsize=4096)
def coordinate_named(spelling: str) -> Coordinate | None:
    """The standard coordinate that a column, an array or a field of this name holds, if any.

    Examples
    --------
    >>> coordinate_named("dist_cm")
    Coordinate(name='distance_m', kind='length', unit='cm', antenna='')
    >>> coordinate_named("Other azimuth (°)").full_name
    'other_azimuth_deg'
    """
    words = re.sub(r"[ _./()\[\]-]+", " ", _plain(spelling[:80])).strip()
    for name, pattern in _SPELLINGS.items():
        if match := pattern.fullmatch(words):
            antenna = _ANTENNAS.get(match["before"] or match["after"], "")
            return Coordinate(name, _VOCABULARY[name][0], match["unit"], antenna)
    stem, _, unit = words.rpartition(" ")
    if stem in ("d", "d3d", "d 3d", "range") and unit in SCALES["length"]:  # without a unit, these could be anything
        return Coordinate("distance_m", "length", unit)
    if stem == "t" and unit in SCALES["time"]:
        return Coordinate(TIME, "time", unit)
    return None


def _plain_name(spelling: str) -> str:
    letters = unicodedata.normalize("NFKD", spelling.lower()).encode("ascii", "ignore").decode()
    name = "_".join(re.findall("[a-z0-9]+", letters))[:50].rstrip("_")
    return name if name[:1].isalpha() else f"field_{name}".rstrip("_")


def own_coordinate(spelling: str) -> Coordinate:
    """A name of the user's, in lower case and with underscores, so that every export can hold it."""
    name = _plain_name(spelling)
    is_taken = stored_as(name).kind != "own"  # a standard name always holds its own kind of value
    return Coordinate(f"{name}_label" if is_taken else name, "own")


@lru_cache(maxsize=4096)
def stored_as(name: str) -> Coordinate:
    """The coordinate that a recording or an export holds under exactly this name."""
    found = coordinate_named(name)
    if found and found.full_name == name:
        return found.in_standard_unit
    return Coordinate(name, "own")


@lru_cache(maxsize=4096)
def is_standard(name: str) -> bool:
    """Whether a stored coordinate has a meaning of ours, unlike a name of the user's."""
    return (found := coordinate_named(name)) is not None and found.full_name == name


@lru_cache(maxsize=4096)
def is_second_name(spelling: str) -> bool:
    """Whether this is the user's name for a time, a port or a polarisation.

    An import stores such a column twice: under the standard name, and as it was written. Release 1.2.0 knew only the
    latter, and programs look for it.

    Examples
    --------
    >>> [is_second_name(name) for name in ("elapsed_min", "Rx port", "Time (s)", "height_cm")]
    [True, True, False, False]
    """
    found = coordinate_named(spelling)
    if not found or found.name not in (TIME, *ELEMENTS):
        return False
    return _plain_name(spelling) not in (found.name, found.full_name)


def is_time(name: str) -> bool:
    """Whether a stored coordinate says when a sweep was taken, under our name or the user's."""
    return (found := coordinate_named(name)) is not None and found.name == TIME


def as_label(value: object, name: str = "") -> str:
    """A text coordinate as it is stored: on one line, without outer spaces, and in lower case if it is a condition.

    Examples
    --------
    >>> as_label(" NLOS ", "condition"), as_label(3.0, "site")
    ('nlos', '3')
    """
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(float(value)).removesuffix(".0")
    text = "".join(filter(str.isprintable, " ".join(str(value).split()))).replace("\u2212", "-")
    text = " ".join(unicodedata.normalize("NFKC", text).split())  # one spelling for each accent and letter
    if name in POLARISATIONS:
        return _V_OR_H.get(text.lower(), text)
    return text.lower() if name == "condition" else text


def is_known(value: Value) -> bool:
    return value != "" if isinstance(value, str) else math.isfinite(value)


def position_in(coords: Coords) -> tuple[float, float]:
    """x and y, or NaN where unknown."""
    x, y = (float(coords.get(name, math.nan)) for name in PLANE)
    return x, y


def standard_part(coords: Coords) -> tuple[tuple[str, Value], ...]:
    """Where, when and between which elements a sweep was taken, without the user's own coordinates."""
    return tuple(sorted((name, value) for name, value in coords.items() if is_standard(name)))
