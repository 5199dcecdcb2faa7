"""The file under a recording: an append-only table of checksummed entries, one transaction each."""

import json
import os
import sqlite3
import sys
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquire.errors import RecordingError
from acquire.recording import salvage
from analysis.core.saving import SQLITE_MAGIC, naming

FORMAT_VERSION = 3  # the newest that is read; a recording is written in the oldest that holds it
APPLICATION_ID = int.from_bytes(b"UWBs", "big")
HEADER_BYTES = 100
READ_PATIENCE_S = 30.0  # a writer holds the file for milliseconds, or for seconds on a slow share
WRITE_PATIENCE_S = 600.0  # outlasts a backup or a virus scan, since giving up ends the run
BATCH = 256  # entries in one read, between which a writer gets its turn
_SCHEMA = "CREATE TABLE entries (id INTEGER PRIMARY KEY, kind TEXT, checksum INTEGER, meta TEXT, data BLOB)"
_ABOUT = "A uwb-sounder recording. Each row is one transaction; checksum is the CRC-32 of kind and meta."


@dataclass(frozen=True, slots=True)
class Entry:
    id: int
    kind: str
    meta: dict[str, Any]


def format_of(kind: str, meta: dict[str, Any]) -> int:
    """Readers before format 3 would not subtract an isolation sweep, and would use one reference for all paths."""
    return 3 if kind == "reference" and ("isolation" in meta or "coords" in meta) else 1


def _is_whole(kind: Any, checksum: Any, meta: Any) -> bool:
    return isinstance(kind, bytes) and isinstance(meta, bytes) and zlib.crc32(kind + meta) == checksum


def _checked(row_id: int, kind: Any, checksum: Any, meta: Any) -> Entry | None:
    if _is_whole(kind, checksum, meta):
        with suppress(ValueError):
            return Entry(row_id, kind.decode(), json.loads(meta))
    return None


def _all_checked(rows: Sequence[Any]) -> Sequence[Entry | None]:
    """Entries that are parsed as one text share the strings of their keys, which are a third of their memory."""
    if all(_is_whole(*row[1:]) for row in rows):
        with suppress(ValueError):
            metas = json.loads(b"[%s]" % b",".join(row[3] for row in rows))
            return [Entry(row[0], sys.intern(row[1].decode()), meta) for row, meta in zip(rows, metas, strict=True)]
    return [_checked(*row) for row in rows]


def _was_recording(path: Path) -> bool:
    """Whether the first entry, which lies in one of the first few pages, is ours."""
    with path.open("rb") as file:
        return _ABOUT.encode() in file.read(16 * salvage.PAGE)


def _require_format(path: Path, application: int, version: int) -> None:
    if application != APPLICATION_ID and _was_recording(path):
        raise RecordingError(
            f"{path} is not a recording as it stands: its header is damaged. Save what is whole with "
            f"`sounder recover {path} --out NEW.db`"
        )
    if application != APPLICATION_ID:
        raise RecordingError(f"{path} is not a recording; `sounder import` makes one from sweep files")
    if version > FORMAT_VERSION:
        raise RecordingError(
            f"{path} has format version {version}, from a newer uwb-sounder; upgrade to read it "
            f"(this one reads up to {FORMAT_VERSION})"
        )


class LogReader:
    """Holds the file only for moments, so that it never stalls a writer.

    With `damaged_ok`, it gives whatever entries are still whole.
    """

    def __init__(self, path: Path, damaged_ok: bool = False) -> None:
        if not path.is_file():
            raise RecordingError(f"{path} is not a recording: {'not a' if path.exists() else 'no such'} file")
        self.path, self._location, self._damaged_ok = path, path.resolve(), damaged_ok
        self.salvaged: dict[int, tuple[Entry, bytes]] | None = None

    def entries_after(self, last_id: int) -> list[Entry]:
        try:
            if self._damaged_ok:
                raise sqlite3.DatabaseError("asked to salvage")
            entries = self._scan(last_id)
            self.salvaged = None
        except sqlite3.DatabaseError as error:
            self.salvaged = self._salvage(error)
            entries = [self.salvaged[row_id][0] for row_id in sorted(self.salvaged) if row_id > last_id]
        return entries

    def holds(self, entry: Entry) -> bool:
        """Whether the file still has this entry. A new file may get a deleted one's name, and even its inode."""
        try:
            with self._connection() as connection:
                query = "SELECT id, CAST(kind AS BLOB), checksum, CAST(meta AS BLOB) FROM entries WHERE id = ?"
                return [_checked(*row) for row in connection.execute(query, (entry.id,))] == [entry]
        except sqlite3.DatabaseError:  # salvaging will tell more
            return self._location.is_file()

    def data(self, entries: Sequence[Entry]) -> list[bytes]:
        if self.salvaged is not None:
            return [self.salvaged[entry.id][1] for entry in entries]
        try:
            with self._connection() as connection:
                query = "SELECT CAST(data AS BLOB) FROM entries WHERE id = ?"
                rows = [connection.execute(query, (entry.id,)).fetchall() for entry in entries]
        except sqlite3.DatabaseError as error:
            raise self._damaged(str(error)) from error
        for entry, row in zip(entries, rows, strict=True):
            if not row or zlib.crc32(row[0][0] or b"") != entry.meta.get("crc", 0):
                which = f"{entry.kind} {entry.meta.get('index', '')}".strip()
                raise self._damaged(f"the data of {which} does not match its checksum")
        return [row[0][0] or b"" for row in rows]

    def _damaged(self, cause: str) -> RecordingError:
        return RecordingError(
            f"{self.path} is damaged or cut short: {cause}. Use another copy, or save what is whole with "
            f"`sounder recover {self.path} --out NEW.db`"
        )

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        # Read-write, so that SQLite can roll back what a killed writer left.
        uri = f"{self._location.as_uri()}?mode=rw"
        try:
            with closing(sqlite3.connect(uri, uri=True, timeout=READ_PATIENCE_S)) as connection:
                connection.execute("PRAGMA query_only = ON")
                yield connection
        except sqlite3.OperationalError as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY:
                raise RecordingError(f"another program keeps {self.path} locked; close it") from error
            raise

    def _scan(self, last_id: int) -> list[Entry]:
        entries: list[Entry] = []
        with self._connection() as connection:
            application, version, pages, page = (
                connection.execute(f"PRAGMA {name}").fetchall()[0][0]
                for name in ("application_id", "user_version", "page_count", "page_size")
            )
            _require_format(self.path, application, version)
            if self._location.stat().st_size < pages * page:
                raise sqlite3.DatabaseError("its last page is cut")
            query = (
                "SELECT id, CAST(kind AS BLOB), checksum, CAST(meta AS BLOB) FROM entries "
                "WHERE id > ? ORDER BY id LIMIT ?"
            )
            while rows := connection.execute(query, (last_id, BATCH)).fetchall():
                for entry in _all_checked(rows):
                    last_id += 1
                    if not entry or entry.id != last_id:
                        raise self._damaged(f"entry {last_id} is missing or does not match its checksum")
                    entries.append(entry)
        return entries

    def _require_header(self, header: bytes) -> None:
        if not header.startswith(SQLITE_MAGIC):
            _require_format(self.path, 0, 0)
        if len(header) == HEADER_BYTES:
            _require_format(self.path, int.from_bytes(header[68:72], "big"), int.from_bytes(header[60:64], "big"))

    def _salvage(self, cause: Exception) -> dict[int, tuple[Entry, bytes]]:
        with self._location.open("rb") as stream:
            file = stream.read(HEADER_BYTES)
            is_ours = file.startswith(SQLITE_MAGIC) and file[68:72] == APPLICATION_ID.to_bytes(4, "big")
            if is_ours or not (self._damaged_ok and _was_recording(self._location)):
                self._require_header(file)  # the entries need no header, but a newer format is never guessed at
            file += stream.read()
        found = {}
        for row_id, columns in salvage.rows(file):
            if len(columns) == 5 and (entry := _checked(row_id, *columns[1:4])):
                data = columns[4]
                if isinstance(data, bytes) and zlib.crc32(data) == entry.meta.get("crc", 0):
                    found[row_id] = (entry, data)
        # One transaction made the table and each further one an entry. If only the last is missing, this
        # is a copy of a file whose writer was killed in mid-write, and nothing committed is lost.
        whole = len(found) == max(found, default=-1) and 0 <= salvage.transactions(file) - 1 - len(found) <= 1
        if not (whole and len(file) % salvage.PAGE == 0) and not self._damaged_ok:
            raise self._damaged(str(cause))
        return found


class LogWriter:
    """`durable` waits for the disk at every entry. The journal is a rollback one: it holds no new data.

    `known_as` is the name that errors give, if `path` is a temporary one.
    """

    def __init__(self, path: Path, durable: bool = True, known_as: Path | None = None) -> None:
        self.path, self.patience_s = known_as or path, WRITE_PATIENCE_S
        self._connection = sqlite3.connect(path, timeout=1.0, isolation_level=None)
        if durable:
            self._execute("PRAGMA journal_mode = DELETE")
            self._execute("PRAGMA synchronous = EXTRA")
            self._execute("PRAGMA fullfsync = ON")
        else:
            self._execute("PRAGMA journal_mode = OFF")
            self._execute("PRAGMA synchronous = OFF")

    def create(self, version: int = 1) -> Entry:
        self._execute(f"PRAGMA page_size = {salvage.PAGE}")
        self._execute("BEGIN")
        self._execute(_SCHEMA)
        self._execute(f"PRAGMA application_id = {APPLICATION_ID}")
        self._execute(f"PRAGMA user_version = {version}")
        self._execute("COMMIT")
        # This fills the table's root page. SQLite moves rows only when the root first overflows, so it
        # does that with the next entry, before the file has its name, and never again.
        return self.append("about", {"text": _ABOUT.ljust(4000)})

    def set_version(self, version: int) -> None:
        """For a log whose contents decide its format. The version never falls."""
        if version > self._execute("PRAGMA user_version").fetchall()[0][0]:
            self._execute(f"PRAGMA user_version = {version}")

    def append(self, kind: str, meta: dict[str, Any], data: bytes = b"") -> Entry:
        if (version := format_of(kind, meta)) == 1:
            return self._insert(kind, meta, data)
        self._execute("BEGIN")  # so that no kill leaves the entry in a file that older readers accept
        self.set_version(version)
        entry = self._insert(kind, meta, data)
        self._execute("COMMIT")
        return entry

    def _insert(self, kind: str, meta: dict[str, Any], data: bytes) -> Entry:
        text = json.dumps(meta | {"crc": zlib.crc32(data)} if data else meta, separators=(",", ":"))
        values = (kind, zlib.crc32((kind + text).encode()), text, data)
        cursor = self._execute("INSERT INTO entries (kind, checksum, meta, data) VALUES (?, ?, ?, ?)", values)
        return Entry(cursor.lastrowid or 0, kind, json.loads(text))

    def close(self) -> None:
        self._connection.close()

    def _execute(self, statement: str, values: Sequence[Any] = ()) -> sqlite3.Cursor:
        deadline = time.monotonic() + self.patience_s
        while True:
            try:
                return self._connection.execute(statement, values)
            except sqlite3.Error as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                    raise RecordingError(
                        f"cannot write {self.path}: {error}. Check the disk's space and connection, and "
                        "that no other program holds the file open"
                    ) from error


def require_new(path: Path, hint: str = "") -> None:
    if path.exists() or path.is_symlink():
        raise RecordingError(f"{path} exists, and no command overwrites a recording; choose another name{hint}")


@contextmanager
def new_log(path: Path, version: int = 1) -> Iterator[LogWriter]:
    """A log that appears under its name only once the block has ended well. Hold the writer's lock."""
    require_new(path)
    partial = path.with_name(f".{path.name}.partial")
    partial.unlink(missing_ok=True)
    try:
        with closing(LogWriter(partial, durable=False, known_as=path)) as log:
            log.create(version)
            yield log
        with naming(path), partial.open("r+b") as file:
            os.fsync(file.fileno())
        require_new(path)
        Path(f"{path}-journal").unlink(missing_ok=True)  # a deleted namesake's would be played into this one
        partial.rename(path)
    finally:
        partial.unlink(missing_ok=True)
