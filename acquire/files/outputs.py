"""Writing results so that a failure leaves no half file, and no recording is ever overwritten."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from acquire.errors import SounderError

SQLITE_MAGIC = b"SQLite format 3\0"


def require_folder_for(path: Path) -> None:
    if not path.parent.is_dir():
        raise SounderError(f"the folder {path.parent} does not exist; create it first")


def require_replaceable(path: Path) -> None:
    require_folder_for(path)
    if path.is_dir():
        raise SounderError(f"{path} is a folder; name a file")
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(SQLITE_MAGIC)) == SQLITE_MAGIC:
                raise SounderError(f"{path} is a recording, and is never overwritten; choose another name")
    elif path.exists():
        raise SounderError(f"{path} is not a regular file; name a file")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write to, which takes the place of `path` once all is written."""
    require_replaceable(path)
    partial = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield partial
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """The same for a folder, which must be new or empty: old files would pass for part of the set."""
    require_folder_for(path)
    if path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise SounderError(f"{path} exists and is not an empty folder; choose another name")
    path.mkdir(exist_ok=True)
    partial = path / f".{os.getpid()}.partial"
    partial.mkdir()
    try:
        yield partial
        for file in partial.iterdir():
            file.rename(path / file.name)
    finally:
        shutil.rmtree(partial)
