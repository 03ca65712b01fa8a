"""What a gateway stores beside its plans: history, prices, levels and the opt-out switch."""

import sqlite3
from collections.abc import Callable, Mapping

from gridflock.gateway.sensors import SOC_TOLERANCE
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import Store, StoredRecords, load_record
from gridflock.series.rolling_history import DAY_SECONDS, SLOTS, RollingHistory

UNDATED = 2**40
"""The day of a record that is never pruned."""
SAVE_SECONDS = 3600
"""A gateway's disk is an SD card, so a power cut may cost this much history."""
_SOON_SECONDS = 300
_STATE_KEY, _DAY_KEY = "gateway/standing", "gateway/log/"


class StoredDay(FrozenModel):
    """One day of a `RollingHistory`, with a value for each slot."""

    values: Floats


class GatewayState(FrozenModel):
    """The devices' levels and the opt-out switch, as saved at the time `at`."""

    at: float = 0.0
    levels: dict[str, float] = {}  # noqa: RUF012
    opted_out: bool = False

    @classmethod
    def load(cls, stored: StoredRecords) -> "GatewayState":
        return load_record(stored, cls, UNDATED, _STATE_KEY) or cls()

    def recent_levels(self, now: float) -> Mapping[str, float]:
        """The saved levels, unless they are a day old or more."""
        return self.levels if abs(now - self.at) < DAY_SECONDS else {}


class HistoryStore:
    """Saves the histories and the gateway's state. A failed write is tried again."""

    def __init__(
        self,
        store: Store,
        stored: StoredRecords,
        histories: Mapping[str, RollingHistory],
        warn: Callable[[str], None],
    ) -> None:
        """Restores `histories` from the records in `stored`."""
        self._store, self._histories, self._warn = store, histories, warn
        self._unsaved: dict[tuple[int, str], FrozenModel] = {}
        self._saved, self._soon = GatewayState(), False
        for (end, key), value in stored.items():
            if key.startswith(_DAY_KEY) and (history := histories.get(key.removeprefix(_DAY_KEY))):
                values = StoredDay.model_validate(value).values
                if len(values) == SLOTS:
                    history.restore(end, values)

    def is_due(self, now: float, levels: Mapping[str, float]) -> bool:
        """Whether to save. A restart checks its first state of charge against the saved one."""
        saved, soc = self._saved, levels.get("battery", 0.0)
        moved = abs(soc - saved.levels.get("battery", 0.0)) > SOC_TOLERANCE
        soon = (self._soon or bool(self._unsaved)) and abs(now - saved.at) >= _SOON_SECONDS
        return moved or soon or now // SAVE_SECONDS != saved.at // SAVE_SECONDS

    def save_soon(self) -> None:
        """Do not wait for the hour. Prices may be published only once."""
        self._soon = True

    def save(self, state: GatewayState) -> None:
        self._soon = False
        self._unsaved[UNDATED, _STATE_KEY] = self._saved = state
        for name, history in self._histories.items():
            history.forget(state.at)
            for end, values in history.unsaved().items():
                self._unsaved[end, _DAY_KEY + name] = StoredDay(values=values)
        try:
            self._store.write([StoreWrite(*key, value) for key, value in self._unsaved.items()])
        except sqlite3.Error as error:
            self._warn(f"it cannot save its history ({error}). It keeps trying.")
        else:
            self._unsaved.clear()
