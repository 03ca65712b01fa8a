"""What a gateway keeps in its store beside its plans: history, prices, levels and the switch."""

import sqlite3
from collections.abc import Callable, Mapping

from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.party import Record
from gridflock.protocol.store import Store, StoredRecords, load_record
from gridflock.series.rolling_history import DAY_SECONDS, SLOTS, RollingHistory

UNDATED = 2**40
"""The day of a record that is never pruned."""
_STANDING, _PAGE = "gateway/standing", "gateway/log/"


class StoredDay(FrozenModel):
    values: Floats


class GatewayState(FrozenModel):
    at: float = 0.0
    levels: dict[str, float] = {}  # noqa: RUF012
    opted_out: bool = False

    @classmethod
    def load(cls, stored: StoredRecords) -> "GatewayState":
        return load_record(stored, cls, UNDATED, _STANDING) or cls()

    def recent_levels(self, now: float) -> Mapping[str, float]:
        return self.levels if abs(now - self.at) < DAY_SECONDS else {}


class HistoryStore:
    def __init__(
        self,
        store: Store,
        stored: StoredRecords,
        histories: Mapping[str, RollingHistory],
        warn: Callable[[str], None],
    ) -> None:
        """Fills `histories` with what `stored` holds of them."""
        self._store, self._histories, self._warn = store, histories, warn
        self._unsaved: dict[tuple[int, str], FrozenModel] = {}
        for (end, key), value in stored.items():
            if key.startswith(_PAGE) and (book := histories.get(key.removeprefix(_PAGE))):
                values = StoredDay.model_validate(value).values
                if len(values) == SLOTS:
                    book.restore(end, values)

    def save(self, state: GatewayState) -> None:
        self._unsaved[UNDATED, _STANDING] = state
        for name, book in self._histories.items():
            book.forget(state.at)
            for end, values in book.unsaved().items():
                self._unsaved[end, _PAGE + name] = StoredDay(values=values)
        try:
            self._store.write([Record(*place, value) for place, value in self._unsaved.items()])
        except sqlite3.Error as error:
            self._warn(f"it cannot save its history ({error}). It keeps trying.")
        else:
            self._unsaved.clear()
