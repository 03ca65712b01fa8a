"""Simulated devices, for trials. The load and PV are generated from the home's id."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from gridflock.agents.battery_bank import BatteryBank
from gridflock.agents.devices.device import clip
from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.simulated_devices import SimulatedCharger, outdoor_c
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
    """A simulated `Plant`. When released, its batteries cover the load, as real ones do."""

    reachable = follows = True

    def __init__(
        self, settings: GatewaySettings, levels: Mapping[str, float], sources: Mapping[str, Profile]
    ) -> None:
        """`sources` has the devices' inputs as the config gives them."""
        home, community, zone = settings.home, settings.community, settings.timezone
        household = SyntheticHousehold(community, settings.id, zone, settings.site)
        self.profiles: dict[str, Profile] = {
            "load": UtcDayProfile(household.load_kw),
            "pv": UtcDayProfile(household.pv_kw),
            **sources,
        }
        for key, given in home.inputs.items():
            if given.source is None and given.kind == "temperature":
                self.profiles[key] = UtcDayProfile(partial(outdoor_c, community, settings.site))
        self._inputs = [key for key in sources if home.inputs[key].forecast != "fitted"]
        self._chargers = {
            name: SimulatedCharger(device, f"{settings.id}/{name}", zone)
            for name, device in home.equipment.items()
            if isinstance(device, ElectricVehicle)
        }
        self._devices = {n: d for n, d in home.installed.items() if n not in self._chargers}
        self._home, self._bank, self._timezone = home, BatteryBank(home, _TAPER_HOURS), zone
        self.levels = {
            key: levels.get(key, state.first)
            for each in self._devices.values()
            for key, state in each.states.items()
        }
        self.faults: list[str] = []
        self._command: PlantCommand | None = None
        self._at, self._slot = 0.0, -1
        self._given_kw: dict[str, float] = {}
        self._powers_kw: dict[str, float] = {}

    def apply(self, now: float, command: PlantCommand | None, sample: PlantSample | None) -> None:
        self._command = command

    def sample(self, now: float) -> PlantSample:
        hours = clip(now - self._at, 0, 3600) / 3600
        self._advance(hours)
        cars = {
            name: charger.read(now, self._powers_kw.get(name, 0.0) * hours)
            for name, charger in self._chargers.items()
        }
        self._at, slot = now, int(now // SLOT_SECONDS)
        if slot != self._slot:
            self._slot, grid = slot, TimeGrid(slot * SLOT_SECONDS, SLOT_SECONDS, 1, self._timezone)
            self._given_kw = {
                name: float(np.nan_to_num(profile.over(grid)[0]))
                for name, profile in self.profiles.items()
            }
        load_kw, pv_kw = self._given_kw["load"], self._given_kw["pv"]
        self._powers_kw = powers_kw = self._powers(load_kw, pv_kw)
        grid_kw = sum(powers_kw.values(), load_kw - pv_kw)
        inputs = {key: self._given_kw[key] for key in self._inputs}
        return PlantSample(
            grid_kw, load_kw, pv_kw, powers_kw, self.levels, inputs=inputs, cars=cars
        )

    def _powers(self, load_kw: float, pv_kw: float) -> dict[str, float]:
        command, bank, powers = self._command, self._bank, {}
        wanted = dict(command.powers_kw) if command else {}
        for name, charger in self._chargers.items():
            powers[name] = min(wanted.get(name, charger.max_kw), charger.max_kw)
        for name, each in self._devices.items():
            if name not in bank.devices and name != "pv":
                device, state = each.device, each.at(self.levels, self._given_kw, _TAPER_HOURS)
                wanted_kw = wanted[name] if wanted else device.uncontrolled(*state)
                powers[name] = clip(wanted_kw, *device.limits(*state))
        above_cap_kw = max(pv_kw - self._home.inverter_kw, 0.0)
        rest_kw, stored_kw = sum(powers.values(), load_kw - pv_kw + above_cap_kw), 0.0
        if bank.devices:
            ranges = bank.ranges(self.levels, rest_kw, pv_kw, wanted)
            total_kw = max(-rest_kw, 0.0) + above_cap_kw if above_cap_kw else -rest_kw
            total_kw = sum(wanted[name] for name in ranges) if wanted else total_kw
            within = min(total_kw, 0.0), max(total_kw, 0.0)
            powers |= bank.share(total_kw, wanted, ranges, self.levels, within)
            stored_kw = clip(sum(powers[name] for name in ranges), 0.0, above_cap_kw)
        clipped_kw = above_cap_kw - stored_kw
        most_kw = max(pv_kw, 0.0) if self._home.curtail else clipped_kw
        return powers | {"pv": clip(wanted.get("pv", 0.0), clipped_kw, most_kw)}

    def _advance(self, hours: float) -> None:
        levels = dict(self.levels)
        for name, each in self._devices.items() if hours and self._powers_kw else ():
            level, given, _ = state = each.at(self.levels, self._given_kw, hours)
            power_kw = clip(self._powers_kw[name], *each.device.limits(*state))
            levels |= each.keyed(each.device.advance(level, power_kw, given, hours))
        self.levels = levels
