"""What every container yields: named columns or arrays, as the file has them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from acquire.errors import ImportProblem


@dataclass(frozen=True, eq=False)
class Field:
    """One column of a table, or one variable of an array file."""

    name: str
    values: NDArray[Any]
    group: str = ""  # the struct or HDF5 group that holds it
    caption: str = ""  # what the file says of it elsewhere, such as its unit
    preamble: tuple[str, ...] = ()  # the lines of text above its table
    last_printed: str = ""  # the text of its last number, which shows how many digits were kept
    error: str = ""  # why its cells stayed text. That matters only if the column is needed
    dimensions: tuple[str, ...] = ()  # their names, in a netCDF file
    line_numbers: Sequence[int] = ()  # of a column's cells
    real_columns: tuple[int, ...] = ()  # those of a complex matrix that were written without an imaginary part
    parts_dimension: int | None = None  # where the file's array had its real and imaginary parts

    @property
    def full_name(self) -> str:
        return f"{self.group}.{self.name}" if self.group else self.name

    def numbers(self) -> NDArray[Any]:
        if self.error:
            raise ImportProblem(self.error)
        return self.values


@dataclass(frozen=True, eq=False)
class Block:
    """Fields that belong together. Those of a table are columns of one length."""

    fields: list[Field]
    is_table: bool = True
    remarks: tuple[str, ...] = ()  # what the user should know of how the file was read
    title: str = ""  # the name of its sheet
    heads: Field | None = None  # the frequencies in the header of a table that has a sweep in each row
    texts: tuple[Field, ...] = ()  # the arrays of text beside the numeric ones
    declared: tuple[Field, ...] = ()  # the coordinates that one of our own exports lists, under their true names
    parameters: tuple[str, ...] = ()  # all that its file holds, where only the wanted ones were read

    def listing(self) -> str:
        """For a refusal."""
        more = ", ..." if len(self.fields) > 30 else ""
        if self.is_table:
            return f"Its columns are {', '.join(field.name or '(no name)' for field in self.fields[:30])}{more}"
        shown = [
            f"{field.full_name} ({shape_text(field.values.shape)}{' complex' * (field.values.dtype.kind == 'c')})"
            for field in self.fields[:30]
        ]
        return f"It holds {', '.join(shown) or 'no numeric array'}{more}"


def shape_text(shape: tuple[int, ...]) -> str:
    return " x ".join(map(str, shape)) or "1"


def missing_parameter(path: Path, wanted: str, present: Iterable[str]) -> ImportProblem:
    held = ", ".join(list(dict.fromkeys(present))[:36])
    return ImportProblem(f"{path} holds no {wanted}, but {held}; choose one with --parameter")
