"""Simulated devices, for trials. The load and PV are generated from the home's id."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gridflock.agents.devices.device import clip
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import GatewaySettings
from gridflock.series.profile import Profile, Series
from gridflock.series.rng import keyed_rng
from gridflock.series.rolling_history import DAY_SECONDS, SLOT_SECONDS, SLOTS
from gridflock.series.solar import Site, clear_sky
from gridflock.series.time_grid import Array, TimeGrid, local

_TAPER_HOURS = 10 / 3600
"""A device tapers its power this long before it is full or empty."""


@dataclass(frozen=True)
class SyntheticHousehold:
    """Generates any day's load and PV in five-minute slots. A community shares its clouds."""

    community: str
    home: str
    timezone: str
    site: Site

    def load_kw(self, day: int) -> Array:
        rng = keyed_rng("habits", self.home)
        base, morning, evening = rng.uniform([0.15, 0.3, 0.8], [0.45, 1.2, 2.4])
        wakes, dines = rng.uniform([6.0, 17.5], [8.5, 20.0])
        offset = local(day * DAY_SECONDS + 43200, self.timezone).utcoffset()
        hours = (np.arange(SLOTS) + 0.5) / 12 + (offset.total_seconds() / 3600 if offset else 0)
        typical = base + morning * _bump(hours - wakes, 0.8) + evening * _bump(hours - dines, 1.6)
        return np.asarray(typical * np.exp(0.25 * _smooth_noise("load", self.home, day)))

    def pv_kw(self, day: int) -> Array:
        peak_kw = keyed_rng("roof", self.home).uniform(2, 7)
        clear = clear_sky(self.site, day * DAY_SECONDS, (day + 1) * DAY_SECONDS).values
        clearness = keyed_rng("sky", self.community, day).uniform(0.5, 0.95)
        clouds = (clearness + 0.12 * _smooth_noise("clouds", self.community, day)).clip(0.1, 1)
        return np.asarray(peak_kw * clear / 1000 * clouds)


def _bump(hours_off: Array, width_hours: float) -> Array:
    return np.exp(-0.5 * (((hours_off + 12) % 24 - 12) / width_hours) ** 2)


def _smooth_noise(*key: object) -> Array:
    return np.interp(np.arange(SLOTS) / 4, np.arange(73), keyed_rng(*key).standard_normal(73))


class UtcDayProfile:
    """A profile that is generated, and cached, one UTC day at a time."""

    def __init__(self, make: Callable[[int], Array]) -> None:
        self._day = lru_cache(maxsize=40)(make)

    def over(self, grid: TimeGrid) -> Array:
        days = range(grid.start // DAY_SECONDS, (grid.end - 1) // DAY_SECONDS + 1)
        values = np.concatenate([self._day(day) for day in days])
        edges = days[0] * DAY_SECONDS + SLOT_SECONDS * np.arange(len(values) + 1.0)
        return Series(edges, values).over(grid)


class SimulatedPlant:
    """A simulated `Plant`. When released, its battery covers the load, as a real one does."""

    reachable = follows = True

    def __init__(
        self, settings: GatewaySettings, levels: Mapping[str, float], demands: Mapping[str, Profile]
    ) -> None:
        household = SyntheticHousehold(
            settings.community, settings.id, settings.timezone, settings.site
        )
        self.profiles = {
            "load": UtcDayProfile(household.load_kw),
            "pv": UtcDayProfile(household.pv_kw),
            **demands,
        }
        self._devices, self._timezone = settings.home.equipment, settings.timezone
        self.levels = {name: levels.get(name, d.first_level) for name, d in self._devices.items()}
        self.faults: list[str] = []
        self._command: PlantCommand | None = None
        self._at, self._slot = 0.0, -1
        self._given_kw: dict[str, float] = {}
        self._powers_kw: dict[str, float] = {}

    def apply(self, command: PlantCommand | None) -> None:
        self._command = command

    def sample(self, now: float) -> PlantSample:
        self._advance(clip(now - self._at, 0, 3600) / 3600)
        self._at, slot = now, int(now // SLOT_SECONDS)
        if slot != self._slot:
            self._slot, grid = slot, TimeGrid(slot * SLOT_SECONDS, SLOT_SECONDS, 1, self._timezone)
            self._given_kw = {
                name: float(np.nan_to_num(profile.over(grid)[0]))
                for name, profile in self.profiles.items()
            }
        load_kw, pv_kw = self._given_kw["load"], self._given_kw["pv"]
        grid_kw, self._powers_kw = load_kw - pv_kw, {}
        for name, device in reversed(self._devices.items()):
            state = self.levels[name], self._given_kw.get(name, 0.0), _TAPER_HOURS
            if self._command:
                wanted_kw = self._command.powers_kw[name]
            else:
                wanted_kw = -grid_kw if name == "battery" else device.uncontrolled(*state)
            self._powers_kw[name] = clip(wanted_kw, *device.limits(*state))
            grid_kw += self._powers_kw[name]
        return PlantSample(grid_kw, load_kw, pv_kw, self._powers_kw, self.levels)

    def _advance(self, hours: float) -> None:
        levels = dict(self.levels)
        for name, power_kw in self._powers_kw.items() if hours else ():
            device, given_kw = self._devices[name], self._given_kw.get(name, 0.0)
            power_kw = clip(power_kw, *device.limits(levels[name], given_kw, hours))
            levels[name] = device.advance(levels[name], power_kw, given_kw, hours)
        self.levels = levels
