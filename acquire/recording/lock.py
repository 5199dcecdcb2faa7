"""One writer at a time. The lock is a side file that holds no data; the system frees it when its owner dies.

SQLite does the locking, so it works wherever the recording itself does. A second side file tells watchers what the
writer is asking its operator. That is no part of the record, and a run asks before the recording exists.
"""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from acquire.errors import RecordingError
from acquire.files.outputs import require_folder_for

PATIENCE_S = 0.5  # outlasts a reader that only looks
LONGEST_PROMPT = 10_000  # bytes
_PROMPT_MARK = b"A run of uwb-sounder asks:\n"


def _lock_file(path: Path) -> Path:
    return Path(f"{path.resolve()}.lock")


def _prompt_file(path: Path) -> Path:
    return Path(f"{path.resolve()}.prompt")


@contextmanager
def writer_lock(path: Path) -> Iterator[None]:
    require_folder_for(path)
    lock = _lock_file(path)
    busy = RecordingError(f"another program is writing {path}; let it finish, or stop it first")
    try:
        connection = sqlite3.connect(lock, timeout=PATIENCE_S, isolation_level=None)
    except sqlite3.Error as error:
        raise RecordingError(f"cannot write in {lock.parent}: {error}") from error
    with closing(connection):
        try:
            opened = lock.stat().st_ino
            connection.execute("PRAGMA journal_mode = OFF")
            connection.execute("BEGIN EXCLUSIVE")
            if lock.stat().st_ino != opened:  # its last owner removed it while we waited
                raise busy
        except (sqlite3.Error, FileNotFoundError) as error:
            raise busy from error
        try:
            _forget_prompt(path)  # a killed writer's
            yield
        finally:
            _forget_prompt(path)
            with suppress(OSError):  # Windows cannot remove an open file; an idle lock does no harm
                lock.unlink()


def _forget_prompt(path: Path) -> None:
    with suppress(OSError):
        if prompt_of(path):  # a file of the user's with that name is left alone
            _prompt_file(path).unlink()


def post_prompt(path: Path, message: str) -> None:
    """Say what the writer waits for, or with an empty message that it goes on. A run never fails for this."""
    with suppress(OSError):
        if prompt_of(path) or not _prompt_file(path).exists():
            with _prompt_file(path).open("a+b") as file:  # never empty, so that a reader knows it for ours
                file.write(b"" if file.tell() else _PROMPT_MARK)
                file.truncate(len(_PROMPT_MARK))
                file.write(message.encode(errors="replace"))


def prompt_of(path: Path) -> tuple[str, float] | None:
    """The latest message of `post_prompt`, and its time. It holds only while the recording `is_being_written`."""
    with suppress(OSError), _prompt_file(path).open("rb") as file:
        if file.read(len(_PROMPT_MARK)) == _PROMPT_MARK:
            return file.read(LONGEST_PROMPT).decode(errors="replace"), os.fstat(file.fileno()).st_mtime
    return None


def is_being_written(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{_lock_file(path).as_uri()}?mode=ro", uri=True, timeout=0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
