"""MDIF: tables of S-parameters between BEGIN and END, each with the values of the variables that were stepped."""

import re
from pathlib import Path

import numpy as np

from acquire.errors import ImportProblem
from acquire.importing.containers.blocks import Block, Field
from acquire.importing.containers.touchstone import OptionLine, refuse_spreadsheet_errors
from acquire.importing.meaning.labels import PARTS, label

SUFFIXES = (".mdf", ".mdif")
_KIND = re.compile(r"\((real|complex|int(?:eger)?|[012])\)$", re.IGNORECASE)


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
