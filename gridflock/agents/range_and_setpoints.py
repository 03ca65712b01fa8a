"""A home's real-time calculations: the range that it declares, and its devices' setpoints.

These are the first and third of the three real-time steps. The coordinator takes the second.
"""

from collections.abc import Callable, Mapping
from functools import partial
from math import inf
from typing import NamedTuple

from gridflock.agents.battery_bank import BatteryBank, Ranges, shared
from gridflock.agents.devices.device import PlannedStep, PowerRange, clip
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.fuse_margin import planned_floor_kw
from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings

_NOISE_KW = 1e-3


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
    adjust: Callable[[dict[str, float], bool], dict[str, float]] | None = None
    """Makes setpoints keep the least powers and the bans, in a home that has any."""

    def reference(self, mu: float) -> float:
        """The grid power to hold: the preferred power plus `mu`, kept within the range."""
        return clip(self.best + mu, self.low, self.high)

    def setpoints(self, grid_kw: float, *, at_most: bool = False) -> dict[str, float]:
        """Split a grid power into a setpoint for each device.

        The battery moves first, then the heaters. PV is curtailed last, and restored first.
        With `at_most`, a load that is cut below its least power pauses rather than rounds up.
        """
        powers = self._split(grid_kw)
        return self.adjust(powers, at_most) if self.adjust else powers

    def _split(self, grid_kw: float) -> dict[str, float]:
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
        self._home, self._devices, self._seconds = home, home.installed, control_seconds
        self._bank = bank = BatteryBank(home, control_seconds / 3600)
        self._loads = [n for n in self._devices if n not in bank.devices and n != "pv"]
        rounds = any(each.rounds for each in self._devices.values())
        self._adjusts = rounds or bool(bank.no_import or bank.no_export)

    def feasible_range(
        self,
        at: int,
        reading: HomeReading,
        plan: Plan,
        tomorrow: Plan | None = None,
        *,
        correct: bool = True,
        sell: float | None = None,
        peak_kw: float | None = None,
    ) -> FeasibleRange:
        """The range for the step that begins `at`. Without `correct`, devices follow the plan.

        A home gives its `sell` price if nobody gains from its holding the planned grid power. It
        then prefers to spill no more PV than it planned, unless that PV has no value. Under a
        peak charge, the range ends at the `peak_kw` that the plan pays for.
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
        if peak_kw is not None:
            high = clip(peak_kw, best, high)
        adjust = partial(self._adjusted, reading, bounds) if self._adjusts else None
        return FeasibleRange(low, best, high, planned, bounds, adjust)

    def _bounds(
        self,
        at: int,
        step: int,
        reading: HomeReading,
        plan: Plan,
        tomorrow: Plan | None,
        correct: bool,
    ) -> dict[str, PowerBounds]:
        def bounds_of(name: str, limits: PowerRange | None = None) -> PowerBounds:
            each = self._devices[name]
            state = each.at(reading.levels, reading.given_kw, self._seconds / 3600)
            min_kw, max_kw = limits or each.device.limits(*state)
            if min_kw == max_kw:
                return PowerBounds(max_kw, max_kw, max_kw, max_kw, max_kw, max_kw)
            needed = clip(each.device.needs(*state), min_kw, max_kw)
            low = high = planned = plan.powers_kw[name].item(step)
            if correct:
                course = self._planned_step(at, each, reading.levels, planned, plan, tomorrow)
                low, high = each.device.reach(*state, course)
                if each.sessions:
                    measured = reading.levels, reading.given_kw
                    low = max(
                        low, planned_floor_kw(self._home, each, *measured, plan, at, state[2])
                    )
            low = clip(low, needed, max_kw)
            high = clip(high, low, max_kw)
            return PowerBounds(min_kw, needed, low, clip(planned, low, high), high, max_kw)

        loads = {name: bounds_of(name) for name in self._loads}
        loads_kw = sum([each.planned for each in loads.values()])
        ranges, pv_range = self._inverter_ranges(reading, loads_kw, plan.powers_at(step))
        batteries = {name: bounds_of(name, limits) for name, limits in ranges.items()}
        return batteries | loads | {"pv": bounds_of("pv", pv_range)}

    def _planned_step(
        self,
        at: int,
        each: InstalledDevice,
        levels: Mapping[str, float],
        power_kw: float,
        plan: Plan,
        tomorrow: Plan | None,
    ) -> PlannedStep:
        seconds_left, band = plan.grid.end - at, self._home.soc_band
        targets, drifts, handovers = {}, {}, dict.fromkeys(each.states, 0.0)
        for key in each.states:
            path, planned = plan.levels[key], plan.level_at(key, at)
            if each.names_states:
                step = plan.grid.index(at)
                planned = clip(levels[key], *sorted(path[step : step + 2].tolist()))
            targets[key], drifts[key] = (
                plan.level_at(key, at + self._seconds),
                levels[key] - planned,
            )
            if tomorrow and seconds_left <= 3600:
                handovers[key] = clip(tomorrow.levels[key].item(0) - path.item(-1), -band, band)
        course = each.level(targets), each.level(drifts), each.level(handovers)
        return PlannedStep(power_kw, *course, band, seconds_left // self._seconds)

    def _inverter_ranges(
        self, reading: HomeReading, loads_kw: float, planned_kw: Mapping[str, float]
    ) -> tuple[Ranges, PowerRange | None]:
        """The ranges of the batteries and of the PV's curtailment, which share `inverter_kw`.

        PV has priority over discharge, and what is above the cap is stored, unless the plan
        curtails or clips it.
        """
        home, bank, pv_kw = self._home, self._bank, reading.given_kw["pv"]
        rest_kw, above_cap_kw = reading.given_kw["load"] + loads_kw, pv_kw - home.inverter_kw
        if not bank.devices or home.inverter_kw == inf:
            return bank.ranges(reading.levels, rest_kw - pv_kw, pv_kw, planned_kw), None
        max_kw = max(pv_kw if home.curtail else above_cap_kw, 0.0)
        displaced_kw = above_cap_kw - sum(planned_kw[name] for name in bank.devices)
        curtailed_kw = clip(min(displaced_kw, planned_kw["pv"]), 0.0, max_kw)
        pv_kw, above_cap_kw = pv_kw - curtailed_kw, max(above_cap_kw - curtailed_kw, 0.0)
        ranges = bank.ranges(reading.levels, rest_kw - pv_kw + above_cap_kw, pv_kw, planned_kw)
        if above_cap_kw:
            charging = {name: (0.0, high) for name, (_, high) in ranges.items()}
            floors = shared(above_cap_kw, planned_kw, charging)
            curtailed_kw += max(above_cap_kw - sum(floors.values()), 0.0)
            ranges = {name: (floors[name], high) for name, (_, high) in ranges.items()}
        if curtailed_kw > _NOISE_KW and not home.curtail:
            # The inverter clips only at its limit, so more charge would not reach the meter.
            ranges = {name: (max(low, 0.0),) * 2 for name, (low, _) in ranges.items()}
        return ranges, (curtailed_kw, max_kw if home.curtail else curtailed_kw)

    def _adjusted(
        self,
        reading: HomeReading,
        bounds: Mapping[str, PowerBounds],
        powers: dict[str, float],
        at_most: bool,
    ) -> dict[str, float]:
        """Round the loads, and let the batteries take up the difference within their own rules."""
        home, bank, given_kw, levels = self._home, self._bank, reading.given_kw, reading.levels
        total_kw = sum(powers[name] for name in bank.devices)
        rest_kw = sum(powers.values(), given_kw["load"] - given_kw["pv"]) - total_kw
        freed_kw = 0.0
        for name in (name for name in self._loads if self._devices[name].rounds):
            each, before_kw, limits = self._devices[name], powers[name], bounds[name]
            # What one charger cannot use may lift the next one to its least power.
            wanted_kw = clip(limits.high, before_kw, before_kw + max(freed_kw, 0.0))
            room_kw = max(
                home.import_limit_kw - rest_kw - max(total_kw, 0.0), wanted_kw - before_kw
            )
            low = limits.needed if wanted_kw >= limits.needed else limits.minimum
            within = low, min(limits.maximum, before_kw + room_kw)
            if at_most and wanted_kw < limits.planned and not limits.needed:
                within = low, wanted_kw
            state = each.at(levels, given_kw, self._seconds / 3600)
            powers[name] = each.device.nearest_power(*state, wanted_kw, within)
            added_kw = powers[name] - before_kw
            rest_kw, total_kw, freed_kw = (
                rest_kw + added_kw,
                total_kw - added_kw,
                freed_kw - added_kw,
            )
        pv_kw = given_kw["pv"] - powers["pv"]
        above_cap_kw = max(pv_kw - home.inverter_kw, 0.0)
        ranges = bank.ranges(levels, rest_kw + above_cap_kw, pv_kw, powers)
        within = -home.export_limit_kw - rest_kw, home.import_limit_kw - rest_kw
        powers |= bank.share(max(total_kw, above_cap_kw or -inf), powers, ranges, levels, within)
        if above_cap_kw:
            powers["pv"] += max(above_cap_kw - sum(powers[name] for name in bank.devices), 0.0)
        return powers
