"""Turns a stream of samples into the means that control and the forecasts use."""

from collections import deque
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from gridflock.gateway.fitted_inputs import power_key, state_key
from gridflock.gateway.input_sources import inferred_value, input_origins
from gridflock.gateway.plant import PlantSample
from gridflock.gateway.settings import GatewaySettings
from gridflock.series.rolling_history import SLOT_SECONDS, RollingHistory
from gridflock.series.time_grid import TimeGrid

SMOOTH_SECONDS = 30
"""Sensors report at different moments, so the load derived from them is averaged over this time."""
MAX_GAP_SECONDS = 60
MIN_COVERAGE = 0.5
"""A mean is valid if at least this share of its interval was measured."""


class MeasuredMinute(NamedTuple):
    """One minute of the clock."""

    start: int
    means_kw: Mapping[str, float]
    """Of "grid", and of the keys of `HomeReading.given_kw`."""
    powers_kw: Mapping[str, float]
    first_levels: Mapping[str, float]
    last_levels: Mapping[str, float]


class _Means:
    """Time-weighted means, by name, over the interval that begins at `start`."""

    def __init__(self, start: int) -> None:
        self.start = start
        self._sums: dict[str, float] = {}
        self._seconds: dict[str, float] = {}

    def add(self, values: Mapping[str, float], seconds: float) -> None:
        for name, value in values.items():
            self._sums[name] = self._sums.get(name, 0.0) + value * seconds
            self._seconds[name] = self._seconds.get(name, 0.0) + seconds

    def over(self, span_seconds: float) -> dict[str, float]:
        return {
            name: self._sums[name] / seconds
            for name, seconds in self._seconds.items()
            if seconds >= MIN_COVERAGE * span_seconds
        }


class SampleAverager:
    """Averages samples over minutes, history slots, control steps and the last `SMOOTH_SECONDS`."""

    def __init__(self, settings: GatewaySettings) -> None:
        self._timetable, origins = settings.timetable(), input_origins(settings)
        installed, inputs = settings.home.installed.values(), settings.home.inputs
        self._inferred = {
            key: each for each in installed for key in each.inputs if origins[key] == "inferred"
        }
        recorded = [key for key, origin in origins.items() if origin in ("measured", "inferred")]
        self._temperatures = [key for key in recorded if inputs[key].kind == "temperature"]
        self._fitted = [
            each for each in installed if any(origins[key] == "fitted" for key in each.inputs)
        ]
        for each in self._fitted:
            recorded += [power_key(each.name), *map(state_key, each.states)]
        self.history = {name: RollingHistory() for name in ("load", "pv", *recorded)}
        self._slot, self._minute, self._minute_powers = _Means(0), _Means(0), _Means(0)
        self._minute_levels: Mapping[str, float] | None = None
        self._steps = deque([_Means(0)], maxlen=2)
        self._recent: deque[tuple[float, float, float]] = deque(maxlen=200)
        self._at: float = -inf
        self._last: PlantSample | None = None

    def add(self, now: float, sample: PlantSample | None) -> MeasuredMinute | None:
        """Record a sample, and return the minute that it ends, if any.

        The previous sample is taken to have held until `now`.
        """
        last, since, seconds = self._last, self._at, now - self._at
        if last and sample and 0 < seconds <= MAX_GAP_SECONDS:
            given_kw = self._history_kw(last, sample, seconds)
            self._slot.add(given_kw | self._for_fits(last), seconds)
            step = self._timetable.step_of(since)
            if step != self._steps[-1].start:
                self._steps.append(_Means(step))
            measured_kw = given_kw | {"grid": last.grid_kw, "pv": last.pv_kw}
            self._steps[-1].add(measured_kw, seconds)
            self._minute.add(measured_kw, seconds)
            self._minute_powers.add(last.powers_kw, seconds)
        slot = int(now // SLOT_SECONDS) * SLOT_SECONDS
        if slot != self._slot.start:
            for name, kw in self._slot.over(SLOT_SECONDS).items():
                if name in self.history:
                    self.history[name].write(self._slot.start, np.array([kw]))
            self._slot = _Means(slot)
        if sample and not last:
            self._start_temperatures(slot - SLOT_SECONDS, sample)
        self._at, self._last = now, sample
        while self._recent and not 0 <= now - self._recent[0][0] < SMOOTH_SECONDS:
            self._recent.popleft()
        if sample:
            self._recent.append((now, sample.load_kw, sample.pv_kw))
        if now // 60 != self._minute.start // 60:
            return self._end_minute(now, sample)
        self._minute_levels = self._minute_levels or (sample.levels if sample else None)
        return None

    def _end_minute(self, now: float, sample: PlantSample | None) -> MeasuredMinute | None:
        minute, first_levels = self._minute, self._minute_levels
        powers_kw, start = self._minute_powers.over(60), int(now // 60) * 60
        self._minute, self._minute_powers = _Means(start), _Means(start)
        self._minute_levels = sample.levels if sample else None
        if sample and first_levels and (means_kw := minute.over(60)):
            return MeasuredMinute(minute.start, means_kw, powers_kw, first_levels, sample.levels)
        return None

    def smoothed_kw(self) -> dict[str, float]:
        """The recent mean load and PV. The last sample must not have been None."""
        _, load_kw, pv_kw = np.mean(self._recent, axis=0).tolist()
        return {"load": load_kw, "pv": pv_kw}

    def last_step_kw(self, now: float) -> dict[str, float]:
        """The means of "grid" and the given powers in the last control step; empty if unknown."""
        seconds = self._timetable.control_seconds
        previous = self._timetable.step_of(now) - seconds
        return next((m.over(seconds) for m in self._steps if m.start == previous), {})

    def _history_kw(
        self, last: PlantSample, sample: PlantSample, seconds: float
    ) -> dict[str, float]:
        values = {"load": last.load_kw, **last.inputs} | (
            {} if last.throttled else {"pv": last.pv_kw}
        )
        for key, each in self._inferred.items():
            values[key] = inferred_value(each, key, last, sample, seconds / 3600)
        return values

    def _for_fits(self, sample: PlantSample) -> dict[str, float]:
        values = {power_key(each.name): sample.powers_kw[each.name] for each in self._fitted}
        keys = (key for each in self._fitted for key in each.states)
        return values | {state_key(key): sample.levels[key] for key in keys}

    def _start_temperatures(self, slot: int, sample: PlantSample) -> None:
        """The first plan comes before a slot is full, and should know how cold it is."""
        for key in self._temperatures:
            if np.isnan(self.history[key].over(TimeGrid(slot, SLOT_SECONDS, 1))).all():
                self.history[key].write(slot, np.array([sample.inputs[key]]))
