"""The batteries of a day as arrays, so that a whole population of plans is weighed at once."""

import numpy as np

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAhead
from gridflock.simulation.reference.storage_model import column, soc_limits


class Fleet:
    """The last two axes of every array are the battery and the step.

    A path of `stored_kwh` begins before the first step, so it is one longer than a power.
    """

    def __init__(self, day: DayAhead) -> None:
        owned = {name: p.home.battery for name, p in day.homes.items() if p.home.battery}
        self.names, self.batteries = list(owned), list(owned.values())
        self.hours, self.steps = day.grid.hours, day.grid.steps
        self.capacity_kwh = column(b.capacity_kwh for b in self.batteries)
        self.efficiency = column(b.efficiency for b in self.batteries)
        self.most_charge_kw = column(b.most_charge_kw for b in self.batteries)
        self.most_discharge_kw = column(b.most_discharge_kw for b in self.batteries)
        self._most_change_kw = column(b.ramp_kw_per_hour for b in self.batteries) * self.hours
        self._before_kw = column(day.homes[name].powers.get("battery", np.nan) for name in owned)

        limits = np.empty((2, len(owned), self.steps + 1))
        for row, (name, battery) in enumerate(owned.items()):
            limits[:, row] = soc_limits(battery, day.homes[name].levels["battery"], day.grid)
        self.least_kwh: Array = limits[0] * self.capacity_kwh
        self.most_kwh: Array = limits[1] * self.capacity_kwh

    def filled_to(self, share: Array) -> Array:
        """The paths on which every battery is the same `share` of the way up its range."""
        share = np.insert(share, 0, 0, axis=-1)[..., None, :]
        return self.least_kwh + share * (self.most_kwh - self.least_kwh)

    def power_kw(self, stored_kwh: Array) -> Array:
        stored_kw = np.diff(stored_kwh) / self.hours
        return np.where(stored_kw > 0, stored_kw / self.efficiency, stored_kw * self.efficiency)

    def stored_kwh(self, power_kw: Array) -> Array:
        stored_kw = np.where(power_kw > 0, power_kw * self.efficiency, power_kw / self.efficiency)
        gained_kwh: Array = np.insert(stored_kw, 0, 0, axis=-1).cumsum(axis=-1) * self.hours
        return self.least_kwh[:, :1] + gained_kwh

    def excess(self, power_kw: Array) -> dict[str, Array]:
        """By how many kW or kWh each limit is passed in each step; negative within it."""
        stored_kwh = self.stored_kwh(power_kw)
        before_kw = np.where(np.isnan(self._before_kw), power_kw[..., :1], self._before_kw)
        change_kw = np.diff(power_kw, prepend=before_kw)
        return {
            "charge_kw": power_kw - self.most_charge_kw,
            "discharge_kw": -power_kw - self.most_discharge_kw,
            "ramp_kw": np.abs(change_kw) - self._most_change_kw,
            "too_empty_kwh": (self.least_kwh - stored_kwh)[..., 1:],
            "too_full_kwh": (stored_kwh - self.most_kwh)[..., 1:],
        }
