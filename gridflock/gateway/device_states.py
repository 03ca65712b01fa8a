"""Every state and input of a home's devices, including those that no sensor measures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from math import inf

import numpy as np

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.gateway.cars.inputs import CarSteps, TrackedExpectation
from gridflock.gateway.cars.tracker import DRAWING_KW, CarRecord, CarTracker
from gridflock.gateway.device_tables import ChargerTable
from gridflock.gateway.fitted_inputs import DeviceFit, FitRecord
from gridflock.gateway.history_store import CAR_KEY, FIT_KEY, UNDATED
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.sample_averager import MAX_GAP_SECONDS
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import Stored, StoredRecords, load_record
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import SLOT_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

_MAX_FOLLOW_SECONDS = 3600
_DEFAULT_MARGIN_MINUTES = ChargerTable.model_fields["margin_minutes"].default


@dataclass(frozen=True)
class FittedProfile:
    """An input's learned value, or until there is one its `source`."""

    fit: DeviceFit
    key: str
    source: Profile

    def over(self, grid: TimeGrid) -> Array:
        value = self.fit.values.get(self.key)
        return self.source.over(grid) if value is None else np.full(grid.steps, value)


class DeviceStates:
    """Completes each sample. It tracks cars, and follows other states with `Device.advance`."""

    def __init__(
        self,
        settings: GatewaySettings,
        sources: Mapping[str, Profile],
        stored: StoredRecords,
        levels: Mapping[str, float],
        now: float,
    ) -> None:
        """`sources` has the inputs as the config gives them. `levels` are the saved states."""
        home, self._timezone = settings.home, settings.timezone
        self._installed, self._seconds = home.installed, 60 * settings.control_minutes
        self.cars: dict[str, CarTracker] = {}
        self.fits: dict[str, DeviceFit] = {}
        self.profiles = dict(sources)
        """The value of each input that is no car's, wherever it is not measured."""
        for name, each in home.installed.items():
            if isinstance(each.device, ElectricVehicle):
                table = settings.device.tables.get(name)
                margin = 60 * getattr(table, "margin_minutes", _DEFAULT_MARGIN_MINUTES)
                record = _load(stored, CarRecord, CAR_KEY + name)
                self.cars[name] = CarTracker(each.device, margin, self._timezone, record, now)
            if keys := [key for key, given in each.inputs.items() if given.forecast == "fitted"]:
                fit = DeviceFit(each, _load(stored, FitRecord, FIT_KEY + name))
                self.fits[name] = fit
                self.profiles |= {key: FittedProfile(fit, key, sources[key]) for key in keys}
        self._steps = {name: CarSteps(tracker) for name, tracker in self.cars.items()}
        self.expectations = {name: TrackedExpectation(each) for name, each in self.cars.items()}
        self._levels = {key: levels.get(key, state.first) for key, state in home.states.items()}
        self.followed: dict[str, float] = {}
        """The states that `Device.advance` follows and that have moved, to be saved."""
        self._values: tuple[object, dict[str, float]] = (None, {})
        self._last: tuple[float, PlantSample] | None = None
        self._saved_fits = {name: fit.record for name, fit in self.fits.items()}

    @property
    def idle(self) -> frozenset[str]:
        """The chargers with no car, or a full one."""
        return frozenset(name for name, tracker in self.cars.items() if tracker.is_idle)

    @property
    def warnings(self) -> list[str]:
        return [
            f"{name} wants more than its power_kw gives until it leaves. It charges at full power."
            for name, tracker in self.cars.items()
            if tracker.is_late
        ]

    @property
    def has_news(self) -> bool:
        is_fitted = any(fit.record is not self._saved_fits[n] for n, fit in self.fits.items())
        return is_fitted or any(tracker.has_news for tracker in self.cars.values())

    def records(self) -> list[StoreWrite]:
        before, self._saved_fits = self._saved_fits, {n: f.record for n, f in self.fits.items()}
        fits = {name: each for name, each in self._saved_fits.items() if each is not before[name]}
        return [
            *(StoreWrite(UNDATED, CAR_KEY + n, car.record()) for n, car in self.cars.items()),
            *(StoreWrite(UNDATED, FIT_KEY + name, record) for name, record in fits.items()),
        ]

    def complete(
        self, now: float, sample: PlantSample | None, command: PlantCommand | None
    ) -> PlantSample | None:
        """`command` is what the devices have been following."""
        if sample is None:
            return None
        levels = self._levels
        for name, each in self._installed.items():
            if tracker := self.cars.get(name):
                may_draw = command is None or command.powers_kw[name] > 2 * DRAWING_KW
                reading = sample.cars[name], sample.powers_kw[name]
                change_kwh = tracker.update(now, *reading, may_draw=may_draw)
                # Like a power, it belongs to the time since the last sample.
                if self._last and 0 <= now - self._last[0] <= MAX_GAP_SECONDS:
                    self._steps[name].add_change(self._last[0], change_kwh)
                levels[each.key("needed_kwh")] = tracker.needed_kwh
            elif name in sample.powers_kw and not each.states.keys() <= sample.levels.keys():
                self._follow(each, now, sample)
        levels.update(sample.levels)
        sample = sample._replace(
            levels=dict(levels), inputs={**self._inputs_at(now), **sample.inputs}
        )
        self._last = now, sample
        return sample

    def coming_inputs(self, now: float) -> dict[str, float]:
        """The cars' inputs in a control step from `now`."""
        return self._keyed(lambda steps: steps.coming(now, self._seconds))

    def measured_inputs(self, start: int, seconds: int) -> dict[str, float]:
        """The cars' inputs in a step that has just ended."""
        return self._keyed(lambda steps: steps.measured(start, seconds))

    def _keyed(self, fields: Callable[[CarSteps], Mapping[str, float]]) -> dict[str, float]:
        return {
            self._installed[name].key(field): value
            for name, steps in self._steps.items()
            for field, value in fields(steps).items()
        }

    def _follow(self, each: InstalledDevice, now: float, sample: PlantSample) -> None:
        at, last = self._last or (-inf, sample)
        if 0 < now - at <= _MAX_FOLLOW_SECONDS:
            level, given, hours = each.at(last.levels, last.inputs, (now - at) / 3600)
            after = each.keyed(each.device.advance(level, last.powers_kw[each.name], given, hours))
            moved = {key: after[key] for key in after.keys() - sample.levels.keys()}
            self._levels.update(moved)
            self.followed |= {key: v for key, v in moved.items() if v != last.levels[key]}

    def _inputs_at(self, now: float) -> dict[str, float]:
        """A file may not have been read yet, so it looks again each minute."""
        if self._values[0] != now // 60:
            slot = TimeGrid(
                int(now) // SLOT_SECONDS * SLOT_SECONDS, SLOT_SECONDS, 1, self._timezone
            )
            values = {key: np.nan_to_num(p.over(slot)).item() for key, p in self.profiles.items()}
            self._values = now // 60, values
        return self._values[1]


def _load(stored: StoredRecords, kind: type[Stored], key: str) -> Stored | None:
    """None for a record of another version too, since all of it can be learned again."""
    value, version = stored.get((UNDATED, key)), kind.model_fields["version"].default
    is_readable = not isinstance(value, dict) or value.get("version") == version
    return load_record(stored, kind, UNDATED, key) if is_readable else None
