"""Touchstone 1 and 2. Plain two-port files are read directly, and all others by scikit-rf.

scikit-rf never sees the user's path, which it might unpickle, nor the comments, which it may act on.
"""

import io
import re
import warnings
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.files import limits
from acquire.files.text import read_text
from acquire.importing.traces import as_sweeps, from_pairs, missing_parameter, parameter_name
from acquire.units import unit_scale
from analysis.sweeps import Complex, Real
from drivers import Sweep

SUFFIX = re.compile(r"\.(?:[syzgh](\d+)p|ts)", re.IGNORECASE)
_OPTIONS = {"unit": ("ghz", "hz", "khz", "mhz", "thz"), "kind": ("s", "y", "z", "g", "h"), "form": ("ma", "ri", "db")}
_TWO_PORT_COLUMNS = {"S11": 1, "S21": 3, "S12": 5, "S22": 7}
_NOISE_COLUMNS = 5


def read_touchstone(path: Path, parameter: str) -> list[Sweep]:
    text = read_text(path, limits.TEXT_FILE_BYTES)
    if "!" in text:
        text = re.sub(r"!.*", "", text)
    if "," in text or ";" in text:
        text = _with_plain_separators(text)
    if not (start := text.find("#") + 1):
        raise ImportProblem(f"{path} has no option line such as `# GHz S RI R 50`, so its units are unknown")
    option_line = text[start:].partition("\n")[0]
    options = _options(option_line, path)
    lines = text.replace(f"#{option_line}", "").split("\n")
    if text.count("#") > text.count(f"#{option_line}"):
        raise ImportProblem(f"{path} has option lines that differ; split it into one file for each")
    version_2 = "[" in text
    suffix = SUFFIX.fullmatch(path.suffix)
    ports = _keyword(text, "number of ports", path) if version_2 else int(suffix[1] or 0) if suffix else 0
    if not 1 <= ports <= limits.PORTS:
        raise ImportProblem(f"{path} needs a suffix such as .s2p, or [Number of Ports], with 1 to {limits.PORTS} ports")
    names = {parameter_name(row + 1, column + 1): (row, column) for row in range(ports) for column in range(ports)}
    if parameter not in names:
        raise missing_parameter(path, parameter, list(names)[:36])
    table = _two_port_table(lines, path) if ports == 2 and not version_2 and options["kind"] == "s" else None
    if table is None:
        frequency, matrix = _by_scikit_rf(lines, ports, options, version_2, path)
        s21 = matrix[:, names[parameter][0], names[parameter][1]]
    else:
        column = _TWO_PORT_COLUMNS[parameter]
        frequency, s21 = table[:, 0], from_pairs(options["form"], table[:, column], table[:, column + 1])
    with np.errstate(over="ignore"):
        scale = float(unit_scale(options["unit"], "frequency"))
        return as_sweeps(frequency if scale == 1 else np.round(frequency * scale, 6), s21, path)


def _with_plain_separators(text: str) -> str:
    """Analysers in some locales write decimal commas, and spreadsheets put commas between the numbers."""
    numbers = re.sub(r"(?m)^\s*[#\[].*", "", text)
    decimal_commas = "." not in numbers and re.search(r"\d[ \t;]+[-+\d]", numbers)
    return text.replace(",", "." if decimal_commas else " ").replace(";", " ")


def _options(line: str, path: Path) -> dict[str, str]:
    """The words may come in any order; the first of each kind is the standard's default."""
    options = {name: words[0] for name, words in _OPTIONS.items()} | {"resistance": "50"}
    words = iter(line.lower().split())
    for word in words:
        if name := next((name for name, known in _OPTIONS.items() if word in known), None):
            options[name] = word
        elif resistance := re.fullmatch(r"r(\d+\.?\d*)?", word):
            options["resistance"] = resistance[1] or next(words, "50")
        elif not re.fullmatch(r"\d+\.?\d*|ohms?", word):
            raise ImportProblem(f"{path} has the unknown word {word[:20]!r} in its option line")
    return options


def _keyword(text: str, keyword: str, path: Path) -> int:
    if not (match := re.search(rf"\[{keyword}\]\s*(\d{{1,9}})\b", text, re.IGNORECASE)):
        raise ImportProblem(f"{path} is Touchstone 2, and lacks [{keyword.title()}]")
    return int(match[1])


def _two_port_table(lines: list[str], path: Path) -> Real | None:
    """Nine numbers a line, or None if records run over several lines.

    Noise data is told by its five columns. A step back in frequency is not enough: sub-bands do that too.
    """
    end = len(lines)
    while end and len(lines[end - 1].split()) in (0, _NOISE_COLUMNS):
        end -= 1
    first = next((line.split() for line in lines[:end] if line.strip()), [])
    if len(first) != 9:
        return None
    try:
        table = np.loadtxt(lines[:end], comments=None, ndmin=2)
        noise = [line.split() for line in lines[end:] if line.strip()]
        if not noise or float(noise[0][0]) <= table[-1, 0]:
            return table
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
    lines: list[str], ports: int, options: dict[str, str], version_2: bool, path: Path
) -> tuple[Real, Complex]:
    from skrf.io.touchstone import Touchstone

    text = "\n".join(lines)
    # Version 1 stores Y, Z, G and H normalised, which is the same as a reference of one ohm.
    resistance = options["resistance"] if version_2 else "1"
    header = f"# hz {options['kind']} {options['form']} r {resistance}\n"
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
