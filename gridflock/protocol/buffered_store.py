"""A store for a live party, which goes on from memory while its disk is full."""

import sqlite3
from collections.abc import Callable, Iterable
from contextlib import suppress

from gridflock.protocol.codec import FrozenModel
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import Store, StoredRecords


class BufferedStore:
    """Keeps the records that `store` refuses, and writes them with the next ones."""

    def __init__(self, store: Store, warn: Callable[[str], None]) -> None:
        self._store, self._warn = store, warn
        self._unwritten: dict[tuple[int, str], FrozenModel | None] = {}
        self.failure: str | None = None
        """Why the last write failed, in a sentence that follows the party's name."""

    @classmethod
    def of(cls, store: Store, warn: Callable[[str], None]) -> "BufferedStore":
        """Those who write to one store share one buffer, which keeps their writes in order."""
        return store if isinstance(store, BufferedStore) else cls(store, warn)

    def write(self, records: Iterable[StoreWrite]) -> None:
        self._unwritten |= {(day, key): value for day, key, value in records}
        if not self._unwritten:
            return
        try:
            self._store.write([StoreWrite(*key, value) for key, value in self._unwritten.items()])
        except sqlite3.Error as error:
            if not self.failure:
                self.failure = (
                    f"it cannot save its state ({error}), so it goes on from memory. "
                    "Free some disk space."
                )
                self._warn(self.failure)
            return
        self._unwritten.clear()
        if self.failure:
            self.failure = None
            self._warn("it can save its state again, and has caught up.")

    def read(self, since: float) -> StoredRecords:
        records = {**self._store.read(since), **self._unwritten}
        return {key: v for key, v in records.items() if v is not None and key[0] >= since}

    def prune(self, before: float) -> None:
        self._unwritten = {key: v for key, v in self._unwritten.items() if key[0] >= before}
        with suppress(sqlite3.Error):
            self._store.prune(before)

    def close(self) -> None:
        self.write(())
        self._store.close()
