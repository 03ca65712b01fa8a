"""A home's real-time calculations: the range that it declares, and its devices' setpoints.

These are the first and third of the three real-time steps. The coordinator takes the second.
"""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from gridflock.agents.devices.device import PlannedStep, clip
from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings


class PowerBounds(NamedTuple):
    """A device's power bounds in one control step, in kW and in rising order.

    `minimum` and `maximum` are its physical limits, and `needed` is the lowest power that serves
    the household. Real time normally keeps between `low` and `high`, the edges of its band.
    """

    minimum: float
    needed: float
    low: float
    planned: float
    high: float
    maximum: float


# Only the connection limits push a device past `low` or `high`. It first leaves its band, and
# goes below `needed`, which leaves hot water unserved, only as a last resort.
_UP, _DOWN = ("high", "maximum"), ("low", "needed", "minimum")


class FeasibleRange(NamedTuple):
    """The grid power that a home can reach in one step, and each device's bounds."""

    low: float
    best: float
    high: float
    planned_kw: float
    """The grid power with each device as near its plan as it can be."""
    bounds: Mapping[str, PowerBounds]

    def reference(self, mu: float) -> float:
        """The grid power to hold: the preferred power plus `mu`, kept within the range."""
        return clip(self.best + mu, self.low, self.high)

    def setpoints(self, grid_kw: float) -> dict[str, float]:
        """Split a grid power into a setpoint for each device.

        The battery moves first, then the heaters. PV is curtailed last, and restored first.
        """
        powers = {name: bounds.planned for name, bounds in self.bounds.items()}
        remaining_kw = grid_kw - self.planned_kw
        *storage, pv = powers
        order = [*storage, pv] if remaining_kw > 0 else [pv, *storage]
        for bound in _UP if remaining_kw > 0 else _DOWN:
            for name in order:
                room_kw = getattr(self.bounds[name], bound) - powers[name]
                if abs(remaining_kw) <= abs(room_kw):
                    powers[name] += remaining_kw
                    return powers
                powers[name] += room_kw
                remaining_kw -= room_kw
        return powers


class RangeCalculator:
    """Computes a home's feasible range from its latest reading and its plan."""

    def __init__(self, home: HomeSettings, control_seconds: int) -> None:
        self._home, self._devices, self._seconds = home, home.equipment, control_seconds

    def feasible_range(
        self,
        at: int,
        reading: HomeReading,
        plan: Plan,
        tomorrow: Plan | None = None,
        *,
        correct: bool = True,
        sell: float | None = None,
    ) -> FeasibleRange:
        """The range for the step that begins `at`. Without `correct`, devices follow the plan.

        A home that is on its own gives its `sell` price. Nobody gains from its holding the planned
        grid power, so it spills no more PV than it planned, unless that PV has no value.
        """
        home, step = self._home, plan.grid.index(at)
        bounds = self._bounds(at, step, reading, plan, tomorrow, correct)
        min_kw = low = planned = high = max_kw = reading.given_kw["load"] - reading.given_kw["pv"]
        for each in bounds.values():
            min_kw, max_kw = min_kw + each.minimum, max_kw + each.maximum
            low, planned, high = low + each.low, planned + each.planned, high + each.high
        unspilled_kw = high - bounds["pv"].high + bounds["pv"].planned
        lowest, highest = -home.export_limit_kw, home.import_limit_kw
        low = clip(clip(low, lowest, highest), min_kw, max_kw)
        high = clip(clip(high, lowest, highest), min_kw, max_kw)
        best = clip(plan.grid_kw.item(step), low, high)
        if sell is not None:
            best = max(min(best, unspilled_kw if sell > 0 else max(unspilled_kw, 0.0)), low)
        if not home.coordinated:
            low = high = best
        elif home.realtime_willingness < inf:
            room_kw = home.realtime_willingness * abs(best)
            low, high = max(low, best - room_kw), min(high, best + room_kw)
        return FeasibleRange(low, best, high, planned, bounds)

    def _bounds(
        self,
        at: int,
        step: int,
        reading: HomeReading,
        plan: Plan,
        tomorrow: Plan | None,
        correct: bool,
    ) -> dict[str, PowerBounds]:
        hours = self._seconds / 3600
        floors_kw = self._inverter_floors(reading.given_kw["pv"], plan, step)
        bounds = {}
        for name, device in self._devices.items():
            level, given_kw = reading.levels[name], reading.given_kw.get(name, 0.0)
            min_kw, max_kw = device.limits(level, given_kw, hours)
            if name in floors_kw:
                min_kw = max(min_kw, floors_kw[name])
            if min_kw == max_kw:
                bounds[name] = PowerBounds(max_kw, max_kw, max_kw, max_kw, max_kw, max_kw)
                continue
            needed = clip(device.needs(level, given_kw, hours), min_kw, max_kw)
            low = high = planned = plan.powers_kw[name].item(step)
            if correct:
                planned_step = self._planned_step(at, name, level, planned, plan, tomorrow)
                low, high = device.reach(level, given_kw, hours, planned_step)
            low = clip(low, needed, max_kw)
            high = clip(high, low, max_kw)
            bounds[name] = PowerBounds(min_kw, needed, low, clip(planned, low, high), high, max_kw)
        return bounds

    def _planned_step(
        self, at: int, name: str, level: float, power_kw: float, plan: Plan, tomorrow: Plan | None
    ) -> PlannedStep:
        seconds_left, band, handover = plan.grid.end - at, self._home.soc_band, 0.0
        if tomorrow and seconds_left <= 3600:
            handover = clip(tomorrow.levels[name].item(0) - plan.levels[name].item(-1), -band, band)
        drift, target = level - plan.level_at(name, at), plan.level_at(name, at + self._seconds)
        return PlannedStep(power_kw, target, drift, handover, band, seconds_left // self._seconds)

    def _inverter_floors(self, pv_kw: float, plan: Plan, step: int) -> dict[str, float]:
        """The minimum setpoints of PV and battery that keep their output within `inverter_kw`.

        PV has priority over discharge, unless the plan curtails it.
        """
        cap_kw = self._home.inverter_kw
        if cap_kw == inf or self._home.battery is None:
            return {}
        curtailed_kw = max(pv_kw - cap_kw, 0.0)
        if self._home.curtail:
            displaced_kw = min(pv_kw - plan.powers_kw["battery"].item(step) - cap_kw, pv_kw)
            curtailed_kw = max(curtailed_kw, min(displaced_kw, plan.powers_kw["pv"].item(step)))
        return {"pv": curtailed_kw, "battery": min(pv_kw - curtailed_kw - cap_kw, 0.0)}
