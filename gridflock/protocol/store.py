"""The state that a party keeps across restarts: a few records for each day, in SQLite."""

import os
import sqlite3
import zlib
from collections.abc import Iterable, Mapping
from contextlib import closing
from itertools import count
from pathlib import Path
from typing import Any, Protocol, TypeVar

from gridflock.config.errors import InputError
from gridflock.protocol.codec import FrozenModel, pack, unpack
from gridflock.protocol.ownership import create_file, wrong_owner
from gridflock.protocol.party import StoreWrite

FORMAT = 1
APPLICATION_ID = 0x67666C6B
KEEP_SECONDS = 35 * 86400
PERMANENT = 2**34
"""The day of a record that belongs to no day, and so is never pruned."""
# An update in place rewrites fewer pages than INSERT OR REPLACE does.
_UPSERT = (
    "INSERT INTO records VALUES (?, ?, ?, ?)"
    " ON CONFLICT (day, key) DO UPDATE SET value = excluded.value, crc = excluded.crc"
)

Stored = TypeVar("Stored", bound=FrozenModel)
StoredRecords = Mapping[tuple[int, str], Any]
"""Every record by its day and key. `load_record` gives a value its type."""


def load_record(stored: StoredRecords, kind: type[Stored], day: int, key: str) -> Stored | None:
    """The record for a day and key, validated as `kind`; None if there is none."""
    value = stored.get((day, key))
    return None if value is None else kind.model_validate(value)


class Store(Protocol):
    """Keeps a party's records. A day is identified by the instant of its end."""

    def write(self, records: Iterable[StoreWrite]) -> None:
        """Write the records in one transaction."""

    def read(self, since: float) -> StoredRecords:
        """The records of the days that end at `since` or later."""

    def prune(self, before: float) -> None: ...

    def close(self) -> None: ...


class InMemoryStore:
    """For a simulated party that never crashes."""

    def __init__(self) -> None:
        self._values: dict[tuple[int, str], FrozenModel] = {}

    def write(self, records: Iterable[StoreWrite]) -> None:
        for day, key, value in records:
            if value is None:
                self._values.pop((day, key), None)
            else:
                self._values[day, key] = value

    def read(self, since: float) -> StoredRecords:
        return {day_key: value for day_key, value in self._values.items() if day_key[0] >= since}

    def prune(self, before: float) -> None:
        self._values = dict(self.read(before))

    def close(self) -> None:
        pass


class SqliteStore:
    """A store in an SQLite file, or in memory if `path` is None.

    A damaged file is renamed, never overwritten, and `notice` then holds a warning about it.
    """

    def __init__(self, path: Path | None, *, flush: bool = True) -> None:
        """Without `flush`, a write survives a crash of the process but not a power cut."""
        self._path, self._flush = path, flush
        self.notice: str | None = None
        try:
            self._open()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise InputError(
                    f"{path}: {error}. Check that the folder can be written and has room, and "
                    "that no other process uses this file."
                ) from None
            self._set_aside(str(error))
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            self._set_aside(str(error))

    def _open(self) -> None:
        if self._path:
            if problem := wrong_owner(self._path):
                raise InputError(problem)
            try:
                create_file(self._path)
            except OSError as error:
                raise InputError(f"{self._path}: {error.strerror}. Check the path.") from None
        self._db = db = sqlite3.connect(self._path or ":memory:", 1, check_same_thread=False)
        db.execute(f"PRAGMA synchronous = {'FULL' if self._flush else 'OFF'}")
        if not db.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]:
            db.executescript(
                f"BEGIN; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT};"
                "CREATE TABLE records (day INTEGER, key TEXT, value BLOB, crc INTEGER,"
                " PRIMARY KEY (day, key)); COMMIT;"
            )
        if db.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise sqlite3.DatabaseError("it is not a gridflock store")
        _refuse_later_format(db, self._path)
        if db.execute("PRAGMA integrity_check").fetchone()[0] != "ok":
            raise sqlite3.DatabaseError("it fails SQLite's integrity check")
        for value, crc in db.execute("SELECT value, crc FROM records"):
            if not _is_intact(value, crc):
                raise sqlite3.DatabaseError("a record fails its checksum")

    def _set_aside(self, cause: str) -> None:
        assert self._path is not None
        self._db.close()
        names = (self._path.with_name(f"{self._path.name}.damaged-{n}") for n in count(1))
        aside = self._path.rename(next(name for name in names if not name.exists()))
        self.notice = (
            f"{self._path} is damaged ({cause}). It is kept as {aside.name}, and a new store "
            "takes its place."
        )
        self._open()

    def write(self, records: Iterable[StoreWrite]) -> None:
        with self._db as db:
            for day, key, value in records:
                if value is None:
                    db.execute("DELETE FROM records WHERE day = ? AND key = ?", (day, key))
                else:
                    data = pack(value)
                    row = day, key, data, zlib.crc32(data)
                    db.execute(_UPSERT, row)

    def read(self, since: float) -> StoredRecords:
        rows = self._db.execute("SELECT day, key, value FROM records WHERE day >= ?", (since,))
        return {(day, key): unpack(value) for day, key, value in rows}

    def prune(self, before: float) -> None:
        with self._db as db:
            db.execute("DELETE FROM records WHERE day < ?", (before,))

    def close(self) -> None:
        self._db.close()


def read_only(path: Path) -> StoredRecords:
    """Every record of a store that may be in use. The file is left as it is."""
    if problem := not os.access(path, os.R_OK) and wrong_owner(path):
        raise InputError(problem)
    if not path.is_file():
        raise InputError(f"{path} does not exist, so nothing is stored yet. Start the party first.")
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", 10, uri=True)) as db:
            _refuse_later_format(db, path)
            rows = db.execute("SELECT day, key, value, crc FROM records").fetchall()
    except sqlite3.Error as error:
        raise InputError(f"{path} cannot be read ({error}).") from None
    if not all(_is_intact(value, crc) for *_, value, crc in rows):
        raise InputError(f"{path} is damaged: a record fails its checksum.")
    return {(day, key): unpack(value) for day, key, value, _ in rows}


def _is_intact(value: object, crc: object) -> bool:
    return isinstance(value, bytes) and zlib.crc32(value) == crc


def _refuse_later_format(db: sqlite3.Connection, path: Path | None) -> None:
    if (found := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
        db.close()
        raise InputError(
            f"{path} has format {found}, from a later gridflock; this one reads up to "
            f"{FORMAT}. Upgrade gridflock."
        )
