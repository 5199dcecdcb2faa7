"""One writer at a time. The lock is a side file that holds no data; the system frees it when its owner dies.

SQLite does the locking, so it works wherever the recording itself does.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from acquire.errors import RecordingError
from acquire.files.outputs import require_folder_for

PATIENCE_S = 0.5  # outlasts a reader that only looks


def _lock_file(path: Path) -> Path:
    return Path(f"{path.resolve()}.lock")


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
            yield
        finally:
            with suppress(OSError):  # Windows cannot remove an open file; an idle lock does no harm
                lock.unlink()


def is_being_written(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{_lock_file(path).as_uri()}?mode=ro", uri=True, timeout=0)) as lock:
            lock.execute("PRAGMA schema_version")
    except sqlite3.Error as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
