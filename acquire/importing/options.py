"""What the user can say about files that do not say it themselves, and the account of which flags had an effect."""

import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from acquire.errors import ImportProblem
from acquire.importing.meaning.labels import PARAMETER, parameter_in, ports_of
from analysis.core.errors import require_types
from analysis.core.units import unit_scale
from analysis.core.vocabulary import PLANE, Coordinate
from analysis.diagnostics import Entry, as_diagnostic

FLAGS = {
    "parameter": "--parameter",
    "unit": "--unit",
    "variable": "--variable",
    "frequency_hz": "--frequency",
    "frequency_axis": "--frequency-axis",
    "frequency_unit": "--frequency-unit",
    "columns": "--columns",
    "domain": "--domain",
    "carrier_hz": "--carrier",
    "sample_interval_s": "--sample-interval",
    "band_hz": "--band",
    "x_variable": "--x-variable",
    "y_variable": "--y-variable",
    "phase_unit": "--phase-unit",
    "dimensions": "--dimensions",
}


class _Default(str):
    """Equal to the same text from a user, and yet told from it."""


@dataclass(frozen=True)
class ReadOptions:
    """What `import_sweeps` must know that the files do not say. Each field is a flag of `sounder import`.

    An option that has no effect on a file is reported, and one that contradicts a file is refused.

    Parameters
    ----------
    parameter : str
        The S-parameter that holds the link, such as "S43" or "S12,1". Once given, even as "S21", it also picks
        that element of an S-matrix (P, P, F) or (F, P, P), which is otherwise read as P x P links. Several, as
        "S31,S41", are all kept, and told apart by the coordinates `port` and `other_port`: S31 has 3 and 1.
    unit : str, optional
        The unit of lengths that name none, such as "cm". Angles that name none are in degrees.
    variable : str, optional
        The array, trace or sheet that holds the sweeps. A struct's field is "name.field", and ``"pos*"``
        takes all that match.
    frequency_hz : (float, float), optional
        The first and last frequency, in Hz, where a file has no axis or a rounded one. With `domain="delay"`, those
        of the sweep whose plain inverse FFT the file holds.
    frequency_axis : int, optional
        The dimension of the array, counting from 0, that runs over frequency, or over delay. For a table, 1 says
        that each row is a sweep.
    frequency_unit : str, optional
        The unit of frequencies that name none, such as "GHz".
    columns : tuple of str, optional
        Names for the columns of a table or a real matrix: a unit of frequency or time, "re", "im", "dB", "loss",
        "mag", "deg", "rad", "h" (complex cells or a waveform), a coordinate such as "x", "azimuth" or "site", or
        "skip". A last name "..." repeats the two before it.
        Or, as ("A=mag", "phi=rad"), such names for some columns or arrays by their own.
    notes : list of str
        Where single readers collect their warnings. `import_sweeps` puts its own in the recording.
    domain : {"frequency", "delay"}, optional
        "delay" for impulse responses. By default the values are sweeps, and are queried if they look otherwise.
    carrier_hz : float, optional
        The frequency, in Hz, that a complex envelope or a baseband frequency axis is counted from.
    sample_interval_s : float, optional
        The time between the samples of an impulse response, in s.
    band_hz : (float, float), optional
        The frequencies to keep of an impulse response, in Hz. A real waveform needs it.
    x_variable, y_variable : str, optional
        The array, column or preamble entry that holds x, and the one that holds y.
    phase_unit : {"deg", "rad"}, optional
        The unit of a phase that names none.
    dimensions : tuple of str, optional
        Names for the leading dimensions of an array, such as ("repeat", "port", "other_port"), or "skip". Each
        becomes a coordinate, with the values of the file's array of that name, or else numbered from 1.

    Examples
    --------
    >>> ReadOptions(columns=("GHz", "dB", "deg"), unit="cm").given()
    {'unit': '--unit', 'columns': '--columns'}
    """

    parameter: str = _Default("S21")
    unit: str | None = None
    variable: str | None = None
    frequency_hz: tuple[float, float] | None = None
    frequency_axis: int | None = None
    frequency_unit: str | None = None
    columns: tuple[str, ...] | None = None
    notes: list[str] = field(default_factory=list)
    domain: Literal["frequency", "delay"] | None = None
    carrier_hz: float | None = None
    sample_interval_s: float | None = None
    band_hz: tuple[float, float] | None = None
    x_variable: str | None = None
    y_variable: str | None = None
    phase_unit: Literal["deg", "rad"] | None = None
    dimensions: tuple[str, ...] | None = None

    @property
    def parameters(self) -> list[str]:
        """Each S-parameter of `parameter`."""
        return re.split(r"[,;\s]+(?=[Ss])", self.parameter.strip())

    @property
    def columns_in_order(self) -> tuple[str, ...] | None:
        """`columns`, if it lists them all rather than renaming some."""
        return None if any("=" in name for name in self.columns or ()) else self.columns

    def given(self) -> dict[str, str]:
        """The fields that were set, each with its flag."""
        values = {name: getattr(self, name) for name in FLAGS}
        return {name: FLAGS[name] for name, v in values.items() if v is not None and not isinstance(v, _Default)}


def checked(options: ReadOptions) -> ReadOptions:
    """A copy with the parameter in its usual spelling and no notes. Refuses what suits no file at all."""
    if not isinstance(options.parameter, str):
        raise ImportProblem('ReadOptions takes text as parameter, such as "S43" or "S31,S41"')
    require_types(options, *FLAGS, error=ImportProblem)
    for name in options.parameters:
        if len(PARAMETER.findall(name)) != 1 or re.search(r"[,;] ?\d", PARAMETER.sub("", name)):
            raise ImportProblem(f"{name!r} is not an S-parameter such as S21 or S43; write several as S31,S41")
    parameters = list(dict.fromkeys(filter(None, map(parameter_in, options.parameters))))
    if len(parameters) > 1 and not all(map(ports_of, parameters)):
        raise ImportProblem("several S-parameters must be single-ended, as S31,S41 are")
    _check_values(options)
    _check_combinations(options)
    parameter = ",".join(parameters)
    return replace(options, parameter=parameter if "parameter" in options.given() else options.parameter, notes=[])


def _check_values(options: ReadOptions) -> None:
    for name, kind in (("unit", "length"), ("frequency_unit", "frequency")):
        try:
            if unit := getattr(options, name):
                unit_scale(unit, kind)
        except ValueError as error:
            raise ImportProblem(f"{FLAGS[name]}: {error}") from None
    for name, allowed in (("domain", ("frequency", "delay")), ("phase_unit", ("deg", "rad"))):
        if getattr(options, name) not in (None, *allowed):
            raise ImportProblem(f"{FLAGS[name]} is {' or '.join(allowed)}, not {getattr(options, name)!r}")
    for name in ("carrier_hz", "sample_interval_s"):
        if (value := getattr(options, name)) is not None and not 0 < value < math.inf:
            raise ImportProblem(f"{FLAGS[name]} must be above zero")
    for name in ("frequency_hz", "band_hz"):
        if (span := getattr(options, name)) and not 0 < abs(span[1] - span[0]) < math.inf:
            raise ImportProblem(f"{FLAGS[name]} needs two different, finite frequencies")


def _check_combinations(options: ReadOptions) -> None:
    if len({"=" in name for name in options.columns or ()}) > 1:
        raise ImportProblem("--columns either lists every column, as GHz,re,im, or renames some, as A=mag,phi=rad")
    named = [name.lower() for name in options.dimensions or () if name != "skip"]
    if not all(named) or len(set(named)) < len(named):
        raise ImportProblem("--dimensions needs a different name for each dimension, as in repeat,port,other_port")
    for name in ("sample_interval_s", "band_hz"):
        if getattr(options, name) and options.domain != "delay":
            raise ImportProblem(
                f"{FLAGS[name]} describes impulse responses, and goes with --domain delay. Sweeps are imported whole"
            )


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
    parameters: dict[str, None] = field(default_factory=dict)  # all that the file holds, in its order
    spellings: dict[str, str] = field(default_factory=dict)  # the file's own name for each coordinate

    def decide(self, topic: str, decision: str) -> None:
        """The first block of a file speaks for the others."""
        self.decisions.setdefault(topic, decision)

    def has_noted(self, entry: Entry) -> bool:
        return any(as_diagnostic(note).code == entry.code for note in self.notes)

    def is_given(self, coordinate: Coordinate) -> bool:
        return coordinate.full_name in self.given.names

    def problem(self, text: str) -> ImportProblem:
        return ImportProblem(f"{self.path} {text}")
