"""Checks that a run served the drivers and warmed the rooms, without the devices' own methods."""

from collections.abc import Sequence

import numpy as np

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.planning.plan import Plan
from gridflock.series.sessions import SessionProfile
from gridflock.series.time_grid import Array
from gridflock.simulation.faults.campaign.violation import TOLERANCE, require_in_every_step
from gridflock.simulation.home_data import HomeData

COMFORT_TOLERANCE_K = 0.1
_SUBSTEPS = 50
_EQUATION_TOLERANCE_K = 1e-3


class HouseholdChecker:
    """Checks one home's actual days, as one run."""

    def __init__(self, home: HomeData, days: Sequence[Plan]) -> None:
        self._home, self._days, self._hours = home, days, days[0].grid.hours
        self._starts = np.concatenate([day.grid.edges[:-1] for day in days]) / 3600
        grid_kw = np.concatenate([day.grid_kw for day in days])
        self._below_fuse_kw = home.settings.import_limit_kw - grid_kw

    def check(self) -> None:
        for index, car in enumerate(self._home.settings.evs):
            self._check_car(f"evs[{index}]", car)
        if pump := self._home.settings.heat_pump:
            self._check_rooms(pump)

    def _power_kw(self, device: str) -> Array:
        return np.concatenate([day.powers_kw[device] for day in self._days])

    def _check_car(self, name: str, car: ElectricVehicle) -> None:
        """A car may put off charging until it needs full power, and then only the fuse stops it."""
        profile, who = self._home.actual[f"{name}.plugged"], f"{self._home.name}'s {name}"
        assert isinstance(profile, SessionProfile)
        arrive, depart = profile.sessions[:, :2].T / 3600
        left_kwh, hours = profile.sessions[:, 2], self._hours
        power_kw, steps = self._power_kw(name), []
        for start, drawn_kwh in zip(self._starts, power_kw * hours, strict=True):
            end = start + hours
            plugged = (np.minimum(depart, end) - np.maximum(arrive, start)).clip(0)
            possible_kwh = np.minimum(left_kwh, car.power_kw * plugged)
            due_kwh = (left_kwh - car.power_kw * (depart - end).clip(0)).clip(0, possible_kwh)
            asked_kwh = left_kwh[plugged > 0].sum()
            # Sessions that share a step pool their time in it. The last gets what the others leave.
            served_kwh = (drawn_kwh - (possible_kwh.cumsum() - possible_kwh)).clip(0, possible_kwh)
            served_kwh[np.flatnonzero(plugged)[-1:]] += drawn_kwh - served_kwh.sum()
            left_kwh = (left_kwh - served_kwh).clip(0)
            goes_on = (plugged > hours - 1e-9) & (left_kwh > TOLERANCE) & (depart > end)
            steps.append((plugged.sum(), asked_kwh, due_kwh.sum(), goes_on.sum()))
        plugged_hours, asked_kwh, due_kwh, goes_on = np.array(steps).T

        fits = power_kw <= car.power_kw * plugged_hours / hours + TOLERANCE
        require_in_every_step(fits, "car is plugged in", f"{who} draws", power_kw)
        runs = (power_kw < TOLERANCE) | (power_kw > car.min_kw - TOLERANCE) | (goes_on == 0)
        require_in_every_step(runs, "charger's least power", f"{who} draws", power_kw)
        extra_kwh, lacking_kwh = power_kw * hours - asked_kwh, due_kwh - power_kw * hours
        require_in_every_step(extra_kwh < TOLERANCE, "session", f"{who} takes an extra", extra_kwh)
        least_rise_kw = np.where(power_kw < TOLERANCE, car.min_kw, 0.0)
        served = (lacking_kwh < TOLERANCE) | (self._below_fuse_kw < least_rise_kw + TOLERANCE)
        require_in_every_step(served, "session", f"{who} falls short by", lacking_kwh)

    def _check_rooms(self, pump: HeatPump) -> None:
        """Rooms may leave the band only while the pump is off, or does all that it can."""
        days, who, power_kw = self._days, f"{self._home.name}'s rooms", self._power_kw("heat_pump")
        weather = self._home.actual["heat_pump.outdoor_c"]
        outdoor_c = np.concatenate([weather.over(day.grid) for day in days])
        indoor_c = np.concatenate([day.levels["heat_pump.indoor_c"][1:] for day in days])
        lift_k = (pump.flow_c - outdoor_c).clip(15)
        heat_kw = power_kw * (pump.cop or 0.85 * (6.08 - 0.0941 * lift_k + 0.000464 * lift_k**2))

        def slope(at_c: Array) -> Array:
            loss_kw = (at_c - outdoor_c) / pump.resistance_k_per_kw
            return np.asarray((heat_kw - loss_kw) / pump.capacity_kwh_per_k)

        (low_c, high_c), dt = pump.comfort_c, self._hours / _SUBSTEPS
        expected_c = np.append((low_c + high_c) / 2, indoor_c[:-1])
        for _ in range(_SUBSTEPS):
            expected_c = expected_c + dt * slope(expected_c + dt / 2 * slope(expected_c))
        off_k = indoor_c - expected_c
        follows = abs(off_k) < _EQUATION_TOLERANCE_K
        require_in_every_step(follows, "heat balance", f"{who} are off the equation by", off_k)

        at_most = (power_kw > pump.power_kw - TOLERANCE) | (self._below_fuse_kw < TOLERANCE)
        warm = (indoor_c >= low_c - COMFORT_TOLERANCE_K) | at_most
        cool = (indoor_c <= high_c + COMFORT_TOLERANCE_K) | (power_kw < TOLERANCE)
        require_in_every_step(warm & cool, "comfort", f"{who} reach", indoor_c)
