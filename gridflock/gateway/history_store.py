"""What a gateway stores beside its plans: history, prices, levels and the opt-out switch."""

from collections.abc import Callable, Container, Mapping, Sequence, Set

from gridflock.gateway.sensors import SOC_TOLERANCE, SocTimes
from gridflock.protocol.buffered_store import BufferedStore
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import Store, StoredRecords, load_record
from gridflock.series.rolling_history import DAY_SECONDS, SLOTS, RollingHistory

UNDATED = 2**40
"""The day of a record that is never pruned."""
SAVE_SECONDS = 3600
"""A gateway's disk is an SD card, so a power cut may cost this much history."""
SELDOM_SECONDS = 6 * 3600
"""The same for the histories of devices, which forecasts and fits can do without for longer."""
_SOON_SECONDS = 300
STATE_KEY, DAY_KEY = "gateway/standing", "gateway/log/"
CAR_KEY, FIT_KEY = "gateway/car/", "gateway/fit/"


class StoredDay(FrozenModel):
    """One day of a `RollingHistory`, with a value for each slot."""

    values: Floats


class GatewayState(FrozenModel):
    """The devices' levels and the opt-out switch, as saved at the time `at`."""

    at: float = 0.0
    levels: dict[str, float] = {}  # noqa: RUF012
    opted_out: bool = False
    soc_times: SocTimes | None = None
    shadow_offsets: dict[str, float] = {}  # noqa: RUF012
    simulated: bool | None = None
    home_digest: str | None = None
    """Identifies the home that the stored plans are for."""
    readings_digest: str | None = None
    """Identifies the entities and signs that the history was last imported with."""

    @classmethod
    def load(cls, stored: StoredRecords) -> "GatewayState":
        return load_record(stored, cls, UNDATED, STATE_KEY) or cls()

    def recent_levels(self, now: float) -> Mapping[str, float]:
        """The saved levels, unless they are a day old or more."""
        return self.levels if abs(now - self.at) < DAY_SECONDS else {}


def restore_histories(stored: StoredRecords, histories: Mapping[str, RollingHistory]) -> None:
    for (end, key), value in stored.items():
        if key.startswith(DAY_KEY) and (history := histories.get(key.removeprefix(DAY_KEY))):
            values = StoredDay.model_validate(value).values
            if len(values) == SLOTS:
                history.restore(end, values)


class HistoryStore:
    """Saves the histories and the gateway's state, as seldom as it can."""

    def __init__(
        self,
        store: Store,
        stored: StoredRecords,
        histories: Mapping[str, RollingHistory],
        warn: Callable[[str], None],
    ) -> None:
        """Restores `histories` from the records in `stored`."""
        self._store, self._histories = BufferedStore.of(store, warn), histories
        self._saved, self._soon = GatewayState(), False
        restore_histories(stored, histories)

    def is_due(
        self, now: float, levels: Mapping[str, float], soc_times: SocTimes | None = None
    ) -> bool:
        """Whether to save. A restart checks its first state of charge against the saved one."""
        saved, soc = self._saved, levels.get("battery", 0.0)
        moved = abs(soc - saved.levels.get("battery", 0.0)) > SOC_TOLERANCE
        if soc_times and saved.soc_times:
            moved |= bool(soc_times.zero_since and not saved.soc_times.zero_since)
        soon = (self._soon or bool(self._store.failure)) and abs(now - saved.at) >= _SOON_SECONDS
        return moved or soon or now // SAVE_SECONDS != saved.at // SAVE_SECONDS

    def save_soon(self) -> None:
        """Do not wait for the hour. Prices may be published only once."""
        self._soon = True

    def can_wait(self, now: float, measured: Set[str]) -> Set[str]:
        """Those of the measured histories that a save at `now` may leave out."""
        if now // SELDOM_SECONDS != self._saved.at // SELDOM_SECONDS:
            return set()
        is_new_hour = now // SAVE_SECONDS != self._saved.at // SAVE_SECONDS
        return measured - {"load", "pv"} if is_new_hour else measured

    def save(
        self, state: GatewayState, others: Sequence[StoreWrite] = (), postponed: Container[str] = ()
    ) -> None:
        self._saved, self._soon = state, False
        records = [*others, StoreWrite(UNDATED, STATE_KEY, state)]
        for name, history in self._histories.items():
            history.forget(state.at)
            for end, values in () if name in postponed else history.unsaved().items():
                records.append(StoreWrite(end, DAY_KEY + name, StoredDay(values=values)))
        self._store.write(records)
