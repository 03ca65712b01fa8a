"""What happened in each five minutes, for the saving sensors and the report."""

from collections.abc import Mapping

import numpy as np

from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import StoredRecords
from gridflock.series.rolling_history import KEEP_SECONDS, SLOT_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

HOUR_KEY = "gateway/hour/"
_SLOTS = 3600 // SLOT_SECONDS


class StoredHour(FrozenModel):
    """For each column, the sum over the measured minutes of each slot. `minutes` counts them."""

    sums: dict[str, Floats]


class MeterLog:
    """Adds up minutes. A record holds one hour, so that a save rewrites little."""

    def __init__(self, stored: StoredRecords) -> None:
        self._hours: dict[int, dict[str, Array]] = {}
        for (end, key), value in stored.items():
            if key.startswith(HOUR_KEY):
                sums = StoredHour.model_validate(value).sums
                self._hours[end - 3600] = {name: each.copy() for name, each in sums.items()}
        self._unsaved: set[int] = set()

    def add_minute(self, start: int, values: Mapping[str, float]) -> None:
        hour = start - start % 3600
        sums = self._hours.setdefault(hour, {})
        for name, value in {"minutes": 1.0, **values}.items():
            sums.setdefault(name, np.zeros(_SLOTS))[start % 3600 // SLOT_SECONDS] += value
        self._unsaved.add(hour)

    def sums(self, name: str, slots: TimeGrid) -> Array:
        """A column's sum in each five-minute slot."""
        hours = range(slots.start - slots.start % 3600, slots.end, 3600)
        blank = np.zeros(_SLOTS)
        values = np.concatenate([self._hours.get(hour, {}).get(name, blank) for hour in hours])
        first = slots.start % 3600 // SLOT_SECONDS
        return values[first : first + slots.steps]

    def total(self, name: str, since: int, now: float) -> float:
        slots = TimeGrid(since, SLOT_SECONDS, int(now - since) // SLOT_SECONDS + 1)
        return float(np.nansum(self.sums(name, slots)))

    def unsaved(self, now: float) -> list[StoreWrite]:
        """The records of the hours that changed since the last call. It forgets old hours."""
        hours, self._unsaved = self._unsaved, set()
        records = [
            StoreWrite(hour + 3600, f"{HOUR_KEY}{hour}", StoredHour(sums=self._hours[hour]))
            for hour in hours
        ]
        self._hours = {hour: s for hour, s in self._hours.items() if hour > now - KEEP_SECONDS}
        return records
