"""What a gateway keeps in its store beside its plans: history, prices, levels and the switch."""

import sqlite3
from collections.abc import Callable, Mapping

from gridflock.protocol.codec import Floats, Frozen
from gridflock.protocol.party import Record
from gridflock.protocol.store import Memory, Store, recall
from gridflock.series.rolling_history import DAY_SECONDS, SLOTS, Logbook

UNDATED = 2**40
"""The day of a record that is never pruned."""
_STANDING, _PAGE = "gateway/standing", "gateway/log/"


class Page(Frozen):
    values: Floats


class Standing(Frozen):
    at: float = 0.0
    levels: dict[str, float] = {}  # noqa: RUF012
    opted_out: bool = False

    @classmethod
    def recall(cls, memory: Memory) -> "Standing":
        return recall(memory, cls, UNDATED, _STANDING) or cls()

    def recent_levels(self, now: float) -> Mapping[str, float]:
        return self.levels if abs(now - self.at) < DAY_SECONDS else {}


class Archive:
    def __init__(
        self,
        store: Store,
        memory: Memory,
        logbooks: Mapping[str, Logbook],
        warn: Callable[[str], None],
    ) -> None:
        """Fills `logbooks` with what `memory` holds of them."""
        self._store, self._logbooks, self._warn = store, logbooks, warn
        self._unsaved: dict[tuple[int, str], Frozen] = {}
        for (end, key), value in memory.items():
            if key.startswith(_PAGE) and (book := logbooks.get(key.removeprefix(_PAGE))):
                values = Page.model_validate(value).values
                if len(values) == SLOTS:
                    book.restore(end, values)

    def save(self, standing: Standing) -> None:
        self._unsaved[UNDATED, _STANDING] = standing
        for name, book in self._logbooks.items():
            book.forget(standing.at)
            for end, values in book.unsaved().items():
                self._unsaved[end, _PAGE + name] = Page(values=values)
        try:
            self._store.write([Record(*place, value) for place, value in self._unsaved.items()])
        except sqlite3.Error as error:
            self._warn(f"it cannot save its history ({error}). It keeps trying.")
        else:
            self._unsaved.clear()
