"""A home's first and third real-time steps: the range it declares, and the setpoints it takes."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from gridflock.agents.devices.device import PlannedStep, clip
from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings


class PowerBounds(NamedTuple):
    """The powers that matter to a device in one step, in rising order."""

    least: float
    needed: float
    low: float
    planned: float
    high: float
    most: float


# Only the contract takes a device past `low` or `high`: out of its band, and last of all cold.
_UP, _DOWN = ("high", "most"), ("low", "needed", "least")


class FeasibleRange(NamedTuple):
    """The grid power that a home can reach in one step, and its devices' part in that."""

    low: float
    best: float
    high: float
    planned_kw: float
    """The grid power with each device as near its plan as it can be."""
    bounds: Mapping[str, PowerBounds]

    def reference(self, mu: float) -> float:
        return clip(self.best + mu, self.low, self.high)

    def setpoints(self, grid_kw: float) -> dict[str, float]:
        """The battery moves first, then the heaters. Curtailment comes last and goes first."""
        powers = {name: bounds.planned for name, bounds in self.bounds.items()}
        missing_kw = grid_kw - self.planned_kw
        *stores, pv = powers
        order = [*stores, pv] if missing_kw > 0 else [pv, *stores]
        for bound in _UP if missing_kw > 0 else _DOWN:
            for name in order:
                room_kw = getattr(self.bounds[name], bound) - powers[name]
                if abs(missing_kw) <= abs(room_kw):
                    powers[name] += missing_kw
                    return powers
                powers[name] += room_kw
                missing_kw -= room_kw
        return powers


class RangeCalculator:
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
    ) -> FeasibleRange:
        """The step that begins `at`. Unless it may `correct`, each device keeps to its plan."""
        home, step = self._home, plan.grid.index(at)
        bounds = self._bounds(at, step, reading, plan, tomorrow, correct)
        least = low = planned = high = most = reading.given_kw["load"] - reading.given_kw["pv"]
        for each in bounds.values():
            least, most = least + each.least, most + each.most
            low, planned, high = low + each.low, planned + each.planned, high + each.high
        lowest, highest = -home.export_limit_kw, home.import_limit_kw
        low = clip(clip(low, lowest, highest), least, most)
        high = clip(clip(high, lowest, highest), least, most)
        best = clip(plan.grid_kw.item(step), low, high)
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
        floors_kw = self._share_inverter(reading.given_kw["pv"], plan, step)
        bounds = {}
        for name, device in self._devices.items():
            level, given_kw = reading.levels[name], reading.given_kw.get(name, 0.0)
            least, most = device.limits(level, given_kw, hours)
            if name in floors_kw:
                least = max(least, floors_kw[name])
            if least == most:
                bounds[name] = PowerBounds(most, most, most, most, most, most)
                continue
            needed = clip(device.needs(level, given_kw, hours), least, most)
            low = high = planned = plan.powers_kw[name].item(step)
            if correct:
                course = self._planned_step(at, name, level, planned, plan, tomorrow)
                low, high = device.reach(level, given_kw, hours, course)
            low = clip(low, needed, most)
            high = clip(high, low, most)
            bounds[name] = PowerBounds(least, needed, low, clip(planned, low, high), high, most)
        return bounds

    def _planned_step(
        self, at: int, name: str, level: float, power_kw: float, plan: Plan, tomorrow: Plan | None
    ) -> PlannedStep:
        seconds_left, band, handover = plan.grid.end - at, self._home.soc_band, 0.0
        if tomorrow and seconds_left <= 3600:
            handover = clip(tomorrow.levels[name].item(0) - plan.levels[name].item(-1), -band, band)
        drift, aim = level - plan.level_at(name, at), plan.level_at(name, at + self._seconds)
        return PlannedStep(power_kw, aim, drift, handover, band, seconds_left // self._seconds)

    def _share_inverter(self, sun_kw: float, plan: Plan, step: int) -> dict[str, float]:
        """The least setpoints of PV and battery. PV passes first, unless the plan curtails it."""
        cap_kw = self._home.inverter_kw
        if cap_kw == inf or self._home.battery is None:
            return {}
        spilled_kw = max(sun_kw - cap_kw, 0.0)
        if self._home.curtail:
            crowded_out_kw = min(sun_kw - plan.powers_kw["battery"].item(step) - cap_kw, sun_kw)
            spilled_kw = max(spilled_kw, min(crowded_out_kw, plan.powers_kw["pv"].item(step)))
        return {"pv": spilled_kw, "battery": min(sun_kw - spilled_kw - cap_kw, 0.0)}
