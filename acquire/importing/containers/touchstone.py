"""Touchstone 1 and 2, and MDIF, which holds such tables between BEGIN and END.

Plain two-port Touchstone files are read directly, and all others by scikit-rf. That never sees the user's path, which
it might unpickle, nor the comments, which it may act on.
"""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.importing.containers.blocks import Block, Field, missing_parameter
from acquire.importing.containers.cells import error_at_start
from acquire.importing.meaning.labels import PARTS, label, parameter_name
from acquire.importing.options import ReadOptions
from analysis.core.rows import Complex, Real
from analysis.diagnostics.catalogue import importing as catalogue

SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)
_FREQUENCY_UNITS = {unit.lower(): unit for unit in ("Hz", "kHz", "MHz", "GHz", "THz")}
_TIME_UNITS = {"sec": "s", "ms": "ms", "us": "us", "ns": "ns", "ps": "ps"}
_FORMS = {"ma": ("mag", "deg"), "ri": ("re", "im"), "db": ("dB", "deg")}
_TWO_PORT_COLUMNS = {"S11": 1, "S21": 3, "S12": 5, "S22": 7}
_NOISE_COLUMNS = 5
_CW = re.compile(r"\bCW[ _]?(freq|time)|zero span", re.IGNORECASE)
MDIF_SUFFIXES = (".mdf", ".mdif")
_KIND = re.compile(r"\((real|complex|int(?:eger)?|[012])\)$", re.IGNORECASE)


@dataclass(frozen=True)
class OptionLine:
    """`# GHz S MA R 50`, which are the standard's defaults. Analysers put a unit of time there for a time sweep."""

    unit: str = "GHz"
    kind: str = "s"
    form: str = "ma"
    resistance: str = "50"

    @classmethod
    def of(cls, line: str, path: Path) -> "OptionLine":
        """The words may come in any order."""
        stated: dict[str, str] = {}
        words = line.lower().split()
        if "s" in words and sum(word in "syzgh" for word in words) > 1:
            words[words.index("s")] = "sec"
        remaining = iter(words)
        for word in remaining:
            if unit := _FREQUENCY_UNITS.get(word) or _TIME_UNITS.get(word):
                stated["unit"] = unit
            elif word in _FORMS or word in tuple("syzgh"):
                stated["form" if word in _FORMS else "kind"] = word
            elif resistance := re.fullmatch(r"r(\d+\.?\d*)?", word):
                stated["resistance"] = resistance[1] or next(remaining, "50")
            elif not re.fullmatch(r"\d+\.?\d*|ohms?", word):
                raise ImportProblem(f"{path} has the unknown word {word[:20]!r} in its option line")
        return cls(**stated)

    @property
    def axis_name(self) -> str:
        return f"{'time' if self.unit in _TIME_UNITS.values() else 'frequency'} ({self.unit})"

    def names(self, parameter: str) -> list[str]:
        return [f"{parameter} ({part})" for part in _FORMS[self.form]]


def has_option_line(text: str) -> bool:
    """For files that were saved under another suffix."""
    return re.search(r"(?mi)^\s*#\s*[kmg]?hz\s+s\s+(ri|ma|db)\s+r\s+\d", text[:5000]) is not None


def refuse_spreadsheet_errors(text: str, path: Path) -> None:
    """`#DIV/0!` would otherwise pass for an option line and a comment."""
    for number, line in enumerate(text.split("\n") if text.rfind("#") > text.find("#") else (), 1):
        if error := error_at_start(line):
            raise ImportProblem(f"{path}, line {number}: {error!r} is not a number")


def read_network(text: str, path: Path, options: ReadOptions) -> Block:
    """The axis and the wanted parameters. Converting the others too would take most of an import's time."""
    refuse_spreadsheet_errors(text, path)
    text, comments = _without_comments(text)
    if "," in text or ";" in text:
        text = _with_plain_separators(text)
    if not (start := text.find("#") + 1):
        raise ImportProblem(f"{path} has no option line such as `# GHz S RI R 50`, so its units are unknown")
    stated = text[start : start + 1000].partition("\n")[0]
    option_line = OptionLine.of(stated, path)
    text = text.replace(f"#{stated}", "", 1 if text.rfind("#") < start else -1)
    if "#" in text:
        raise ImportProblem(f"{path} has option lines that differ; split it into one file for each")
    lines, version_2, wanted = text.split("\n"), "[" in text, options.parameters
    ports = _keyword(text, "number of ports", path) if version_2 else _ports_by_name(lines, path)
    if not 1 <= ports <= limits.PORTS:
        raise ImportProblem(f"{path} needs a suffix such as .s2p, or [Number of Ports], with 1 to {limits.PORTS} ports")
    elements = {parameter_name(row + 1, column + 1): (row, column) for row in range(ports) for column in range(ports)}
    if absent := [parameter for parameter in wanted if parameter not in elements]:
        raise missing_parameter(path, absent[0], elements)
    is_plain = ports == 2 and not version_2 and option_line.kind == "s"
    # Simulators list their design variables in comments, so a coordinate is sought there only on request.
    preamble = comments if options.x_variable or options.y_variable else ()
    tables = [_two_port_table(lines, _TWO_PORT_COLUMNS[parameter], path) for parameter in wanted if is_plain]
    if tables and tables[0]:
        axis, last = tables[0][:2]
        names = [name for parameter in wanted for name in option_line.names(parameter)]
        parts = zip(names, [part for table in tables if table for part in table[2:]], strict=True)
        fields = [Field(name, values, preamble=preamble) for name, values in parts]
    else:
        axis, matrix = _by_scikit_rf(lines, ports, option_line, version_2, path)
        last, fields = "", [Field(name, matrix[:, *elements[name]], preamble=preamble) for name in wanted]
    remarks = _order_remarks(comments, wanted) if ports == 2 and not version_2 and {"S21", "S12"} & {*wanted} else ()
    if axis[:1].tolist() == [0] and option_line.unit not in _TIME_UNITS.values() and any(map(_CW.search, comments)):
        finding = "start at 0, and a comment speaks of one frequency"
        remarks += (catalogue.OTHER_DOMAIN(finding=finding, case="the axis is time, these are no sweeps"),)
    return Block(
        [Field(option_line.axis_name, axis, last_printed=last), *fields], remarks=remarks, parameters=tuple(elements)
    )


def _without_comments(text: str) -> tuple[str, tuple[str, ...]]:
    """They mostly end within the first lines, and searching the rest with an expression is slow."""
    end = text.find("\n", max(text.rfind("!"), 0)) + 1 or len(text)
    return re.sub(r"!.*", "", text[:end]) + text[end:], tuple(re.findall(r"!.*", text[:end]))


def _ports_by_name(lines: list[str], path: Path) -> int:
    """By the suffix. Under a foreign one, only the nine numbers of a two-port's row tell."""
    if suffix := SUFFIX.fullmatch(path.suffix):
        return int(suffix[1] or 0)
    return 2 if [len(row) for row in map(str.split, lines[:200]) if row][:2] == [9, 9] else 0


def _order_remarks(comments: tuple[str, ...], wanted: list[str]) -> tuple[str, ...]:
    """Whoever asks for S12 alone has followed the remedy."""
    for comment in comments:
        named = dict.fromkeys(re.findall(r"(?i)s\W?([12])\W?([12])", comment))
        if ["".join(ports) for ports in named] == ["11", "12", "21", "22"]:
            return (catalogue.PARAMETER_ORDER(severity=None if "S21" in wanted else "note"),)
    return ()


def _with_plain_separators(text: str) -> str:
    """Analysers in some locales write decimal commas, and spreadsheets put commas between the numbers."""
    numbers = re.sub(r"(?m)^\s*[#\[].*", "", text)
    decimal_commas = "." not in numbers and re.search(r"\d[ \t;]+[-+\d]", numbers)
    return text.replace(",", "." if decimal_commas else " ").replace(";", " ")


def _keyword(text: str, keyword: str, path: Path) -> int:
    if not (match := re.search(rf"\[{keyword}\]\s*(\d{{1,9}})\b", text, re.IGNORECASE)):
        raise ImportProblem(f"{path} is Touchstone 2, and lacks [{keyword.title()}]")
    return int(match[1])


def _two_port_table(lines: list[str], column: int, path: Path) -> tuple[Real, str, Real, Real] | None:
    """The axis, its last numeral and the pair at `column`, or None if records run over several lines.

    Noise data is told by its five columns. A step back in frequency is not enough: sub-bands do that too.
    """
    end = len(lines)
    while end and len(lines[end - 1].split()) in (0, _NOISE_COLUMNS):
        end -= 1
    first = next((line.split() for line in lines[:end] if line.strip()), [])
    if len(first) != 9:
        return None
    try:
        # Of the other columns only the first character is kept, and they are converted if one is in no number.
        kinds = [
            ("axis", float),
            ("before", "S1", (column - 1,)),
            ("pair", float, (2,)),
            ("after", "S1", (7 - column,)),
        ]
        table = np.loadtxt(lines[:end], np.dtype(kinds), comments=None, ndmin=1)
        if (table["before"].tobytes() + table["after"].tobytes()).translate(None, b"0123456789.+-"):
            np.loadtxt(lines[:end], comments=None)
        noise = [line.split() for line in lines[end:] if line.strip()]
        if not noise or float(noise[0][0]) <= table["axis"][-1]:
            return table["axis"].copy(), lines[end - 1].split()[0], table["pair"][:, 0], table["pair"][:, 1]
    except ValueError:
        pass
    raise _bad_line(lines, path, columns=9)


def _bad_line(lines: list[str], path: Path, columns: int | None = None) -> ImportProblem:
    for number, line in enumerate(lines, 1):
        words = [] if line.lstrip().startswith("[") else line.split()
        try:
            np.array(words, float)
        except ValueError:
            return ImportProblem(f"{path}, line {number}: {line.strip()[:60]!r} is not a row of numbers")
        if words and columns and len(words) != columns:
            return ImportProblem(f"{path}, line {number}: {len(words)} numbers in place of {columns}; is it cut?")
    return ImportProblem(f"the numbers in {path} do not make whole records; is it cut, or is its port count wrong?")


def _by_scikit_rf(
    lines: list[str], ports: int, option_line: OptionLine, version_2: bool, path: Path
) -> tuple[Real, Complex]:
    from skrf.io.touchstone import Touchstone

    text = "\n".join(lines)
    # Version 1 stores Y, Z, G and H normalised, which is the same as a reference of one ohm.
    resistance = option_line.resistance if version_2 else "1"
    header = f"# hz {option_line.kind} {option_line.form} r {resistance}\n"
    if version_2:
        text = _tidied_version_2(text, ports, path)
        header = f"[Version] 2.0\n{header}"
    stream = io.StringIO(header + text)
    stream.name = "sweep.ts" if version_2 else f"sweep.s{ports}p"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = Touchstone(stream)
    except Exception as error:  # it raises whatever its parser trips over
        raise _bad_line(lines, path) from error
    if parsed.noise is not None and parsed.noise.shape[1] != _NOISE_COLUMNS:
        raise ImportProblem(f"the frequencies in {path} step back; save each sub-band in a file of its own")
    if version_2 and len(parsed.f) != (stated := _keyword(text, "number of frequencies", path)):
        raise ImportProblem(f"{path} states {stated} frequencies and holds {len(parsed.f)}; is it cut?")
    return parsed.f, parsed.s


def _tidied_version_2(text: str, ports: int, path: Path) -> str:
    flags = re.IGNORECASE | re.DOTALL
    if re.search(r"\[mixed-mode order\]", text, flags):
        raise ImportProblem(f"{path} holds mixed-mode parameters; save single-ended ones")
    text = re.sub(
        r"\[begin information\].*?\[end information\]|\[version\][^\n]*|\[noise data\].*", "", text, flags=flags
    )
    text = text.replace("]", "] ")
    reference = re.search(r"\[reference\]([^\[]*)", text, flags)
    if reference and not re.fullmatch(rf"(\s+\d+\.?\d*(e[-+]?\d+)?){{{ports}}}\s*", reference[1], flags):
        raise ImportProblem(f"[Reference] in {path} must list {ports} resistances")  # scikit-rf would hang
    if re.search(r"\[matrix format\]\s*(lower|upper)", text, flags):
        # A triangle is symmetric. In the other order scikit-rf would mirror the half that it never filled.
        text = re.sub(r"\[two-port data order\][^\n]*", "", text, flags=flags)
        text = "[Two-Port Data Order] 12_21\n" + text
    return text


def read_mdif(text: str, path: Path) -> list[Block]:
    """A variable keeps its value until it is stated again."""
    refuse_spreadsheet_errors(text, path)
    blocks: list[Block] = []
    variables: dict[str, str] = {}
    body: list[tuple[int, str]] | None = None
    is_noise = False
    for number, raw in enumerate(text.split("\n"), 1):
        line = raw.partition("!")[0].strip()
        keyword = line.split()[0].upper() if line else "REM"
        if keyword == "VAR":
            name, _, value = line[3:].partition("=")
            variables[_KIND.sub("", name.strip())] = value.strip()
        elif keyword == "BEGIN" and body is None:
            body, is_noise = [], line.upper().split()[1:] == ["NDATA"]
        elif keyword == "END" and body is not None:
            if not is_noise:
                blocks.append(_block(body, tuple(f"{name} = {value}" for name, value in variables.items()), path))
            body = None
        elif keyword != "REM":
            if body is None or keyword == "BEGIN":
                raise ImportProblem(f"{path}, line {number}: {line[:60]!r} stands outside a whole BEGIN ... END")
            body.append((number, line))
    if body is not None or not blocks:
        raise ImportProblem(f"{path} has no END to its last block of data; is it cut?")
    return blocks


def _block(body: list[tuple[int, str]], preamble: tuple[str, ...], path: Path) -> Block:
    # Older files write the option line as `# AC ( GHz S MA R 50 FC 1 0 )`.
    stated = [re.sub(r"(?i)^#\s*(AC)?|\bFC\b.*|[()]", " ", line) for _, line in body if line.startswith("#")]
    option_line = OptionLine.of(stated[0] if stated else "Hz S RI", path)
    if option_line.kind != "s":
        raise ImportProblem(f"{path} holds {option_line.kind.upper()}-parameters; save S-parameters")
    heads = " ".join(line[1:].rstrip("\\") for _, line in body if line.startswith("%")).split()
    heads = heads or ["F", "S11", "S21", "S12", "S22"]  # as in a Touchstone file
    names = [name for index, head in enumerate(heads) for name in _names(head, index, option_line, bool(stated))]
    words: list[str] = []
    for number, line in body:
        if not line.startswith(("#", "%")):
            if not re.fullmatch(r"(?:[-+.\deE\s]|(?i:nan|inf))*", line):
                raise ImportProblem(f"{path}, line {number}: {line[:60]!r} is not a row of numbers")
            if len(words) % len(names) + len(line.split()) > len(names):
                raise ImportProblem(f"{path}, line {number}: the numbers do not fit the {len(names)} of a row")
            words += line.split()
    try:
        table = np.array(words, float).reshape(-1, len(names))
    except ValueError:
        raise ImportProblem(
            f"{path}, line {body[-1][0]}: the block does not hold whole rows of {len(names)} numbers"
        ) from None
    if not words:
        raise ImportProblem(f"{path} has a block without data")
    last = words[-len(names) :]
    columns = zip(names, table.T, last, strict=True)
    return Block([Field(name, values, preamble=preamble, last_printed=cell) for name, values, cell in columns])


def _names(head: str, index: int, option_line: OptionLine, has_options: bool) -> list[str]:
    """A name for each number that a head such as `freq(real)`, `n21x`, `S21` or `S[2,1](complex)` stands for."""
    name, kind = _KIND.sub("", head), _KIND.search(head)
    found = label(name)
    if index == 0:
        if found.role == "frequency" and not found.unit:
            return [f"{name} ({option_line.unit if has_options else 'Hz'})"]
        return [name]
    if half := re.fullmatch(r"(?i)n(\d\d|\d+_\d+)([xy])", name):
        return [option_line.names(f"S{half[1]}")["xy".index(half[2].lower())]]
    is_pair = kind[1].lower() == "complex" if kind else found.parameter and not found.trace and found.role not in PARTS
    if not is_pair:
        return [name]
    return option_line.names(name) if found.parameter else ["skip", "skip"]
