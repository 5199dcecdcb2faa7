"""What the commands write, under the rule of `analysis.core.saving`: no failure or mistake costs a file."""

import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquire.errors import SounderError
from acquire.files.about import read_about
from analysis.core.saving import MODEL as MODEL
from analysis.core.saving import SQLITE_MAGIC as SQLITE_MAGIC
from analysis.core.saving import Kind as Kind
from analysis.core.saving import head, naming, refusal, whole_or_not_at_all
from analysis.core.saving import starting_with as starting_with

SWEEP_DATA = ("calibrated", "raw", "impulse", "envelope")
FIGURE_TAIL_BYTES = 1_000_000  # a PDF names its maker near its end, before a table of all its objects


def _is_figure(path: Path) -> bool:
    start = head(path)
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - FIGURE_TAIL_BYTES, 0))
        return start.startswith((b"%PDF", b"\x89PNG", b"<?xml")) and b"Matplotlib v" in start + file.read()


def _arrays_name(about: Mapping[str, Any]) -> str:
    if "data" not in about:
        return "a file of generated channels"
    return "an export of sweeps" if about["data"] in SWEEP_DATA else f"an export of {about['data']} data"


def arrays_like(about: Mapping[str, Any]) -> Kind:
    """The kind of a .npz, .mat or .nc file with this `about`. Its key `data` decides."""
    name = _arrays_name(about)
    return Kind(name, lambda path: (found := read_about(path)) is not None and _arrays_name(found) == name)


EXPORT = arrays_like({"data": "calibrated"})
GENERATED = arrays_like({})
FIGURE = Kind("a figure of ours", _is_figure)
PER_DELAY = starting_with("a table of every delay's fits", r"delay_ns,fitted,")
REPORT = starting_with("a report", r"<!doctype html>.*content=\"default-src 'none'; img-src data:;")


@dataclass(frozen=True)
class Output:
    """A file that may be written. `claim` makes one."""

    path: Path
    kind: Kind | None

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """A temporary name to write to, which takes the place of the file once all is written."""
        claim(self.path, self.kind)  # the work since the first claim may have taken minutes
        with whole_or_not_at_all(self.path) as partial:
            yield partial

    def write_text(self, text: str) -> None:
        with self.writing() as partial:
            partial.write_text(text, encoding="utf-8", errors="replace")

    def write_bytes(self, content: bytes) -> None:
        with self.writing() as partial:
            partial.write_bytes(content)


def claim(path: str | Path, kind: Kind | None, inputs: Iterable[str | Path | None] = ()) -> Output:
    """Refuse, before any work, a name that would cost a file. `inputs` are the command's other files."""
    if problem := refusal(Path(path), kind, [Path(other) for other in inputs if other]):
        raise SounderError(problem)
    return Output(Path(path), kind)


def require_folder_for(path: Path) -> None:
    if not path.parent.is_dir():
        raise SounderError(f"the folder {path.parent} does not exist; create it first")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """This and the next spare only recordings. Commands use `claim`, unless their file must be new."""
    with Output(path, None).writing() as partial:
        yield partial


def write_text(path: Path, text: str) -> None:
    Output(path, None).write_text(text)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A folder must be new or empty: old files would pass for part of the set. A failure leaves it as it was."""
    require_folder_for(path)
    existed = path.exists()
    if existed and (not path.is_dir() or any(path.iterdir())):
        raise SounderError(f"{path} exists and is not an empty folder; choose another name")
    partial = path / f".{os.getpid()}.partial"
    with naming(path):
        try:
            partial.mkdir(parents=True)
            yield partial
            for file in list(partial.iterdir()):
                file.rename(path / file.name)
        finally:
            shutil.rmtree(partial, ignore_errors=True)
            if not existed:
                with suppress(OSError):  # it goes only if it stayed empty
                    path.rmdir()
