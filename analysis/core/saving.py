"""The one rule for outputs: a result may replace an earlier result of its kind, and no other file.

It lies in this package because a model saves itself. `acquire.files.outputs` has the commands' other kinds.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from analysis.core.errors import AnalysisError

SQLITE_MAGIC = b"SQLite format 3\0"
HEAD_BYTES = 4096  # every text that we write says what it is well within this
KEPT_OF_NAME = 50  # letters, so that a temporary name stays within a file system's 255 bytes


@dataclass(frozen=True)
class Kind:
    """A kind of output, known by its content. `name` fits in "x is not ...", as "a model file" does."""

    name: str
    recognises: Callable[[Path], bool]


def head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(HEAD_BYTES)


def starting_with(name: str, pattern: str) -> Kind:
    """The kind of file whose start matches a regular expression, in which a dot also matches a line end."""
    return Kind(name, lambda path: bool(re.match(pattern.encode(), head(path), re.DOTALL)))


MODEL = starting_with("a model file", r'\{\s*"format":\s*"uwb-sounder-model"')


def refusal(path: Path, kind: Kind | None = None, inputs: Iterable[Path] = ()) -> str | None:
    """Why `path` must not be written; None if it may. Without a `kind`, only recordings are spared."""
    if not path.parent.is_dir():
        return f"the folder {path.parent} does not exist; create it first"
    if path.exists() and not path.is_file():
        return f"{path} is {'a folder' if path.is_dir() else 'not a regular file'}; name a file"
    start = head(path) if path.exists() else b""
    if start.startswith(SQLITE_MAGIC):
        return f"{path} is a recording, and is never overwritten; choose another name"
    if any(_same_file(path, other) for other in inputs):
        return f"{path} is already an input or output of this command; choose another name"
    if start and kind and not kind.recognises(path):  # an empty file, as mktemp makes one, holds nothing to lose
        return f"{path} exists and is not {kind.name}, so it is not replaced; choose another name, or delete it"
    if start and not os.access(path, os.W_OK):
        return f"{path} is write-protected; choose another name"
    return None


def _same_file(first: Path, second: Path) -> bool:
    if first.exists() and second.exists():
        return first.samefile(second)
    return os.path.realpath(first) == os.path.realpath(second)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """A failed write names the file that was asked for, and not a temporary one, or none."""
    try:
        yield
    except OSError as error:
        kept = "; the earlier file is unchanged" if os.path.isfile(path) else ""  # noqa: PTH113 (it never raises)
        raise OSError(error.errno, f"cannot be written ({error.strerror or error}){kept}", str(path)) from error


@contextmanager
def whole_or_not_at_all(path: Path) -> Iterator[Path]:
    """A temporary name with the same suffix, which takes the place of `path` once all is on the disk."""
    partial = path.with_name(f".{os.getpid()}.{path.name[-KEPT_OF_NAME:]}")
    with naming(path):
        try:
            yield partial
            with partial.open("r+b") as file:
                os.fsync(file.fileno())  # a full network share may complain only now
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()


def save_text(path: str | Path, text: str, kind: Kind) -> None:
    if problem := refusal(Path(path), kind):
        raise AnalysisError(problem)
    with whole_or_not_at_all(Path(path)) as partial:
        partial.write_text(text, encoding="utf-8")
