"""A home's target and range in one control step of the closed loop.

By itself a home spends no money that its plan did not. Only a dispatch asks for more, and the
coordinator sends one only for the network or for a bid.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from gridflock.agents.battery_bank import shared
from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget, grid_power
from gridflock.agents.devices.device import PlannedStep, clip
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.fuse_margin import planned_floor_kw
from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.replans import Replan
from gridflock.agents.settings import HomeSettings
from gridflock.series.sessions import step_after

_NOISE_KW = 1e-3
"""A planned power below this is the solver's noise."""


class StepRange(NamedTuple):
    """What a home declares for one step, and what it does with the dispatch."""

    low: float
    best: float
    high: float
    spill_kw: float
    """How far above `high` it can go by curtailing PV."""
    target: GridTarget | None
    """What it holds without a dispatch. None is self-use."""
    bounds: Mapping[str, tuple[float, float]]
    """The lowest and highest power of each device that can follow a dispatch."""
    min_export_limit_kw: float = inf
    """The lowest export limit that the home accepts from a dispatch."""

    def limited(self, target: GridTarget | None, export_limit_kw: float) -> GridTarget | None:
        """A target with the export limit of a dispatch, as far as the home accepts it."""
        limit_kw = max(export_limit_kw, self.min_export_limit_kw)
        return target._replace(export_limit_kw=limit_kw) if target and limit_kw < inf else target

    def shifted(self, mu: float, spill: float, *, hold: bool) -> GridTarget | None:
        """The target for a dispatch's `mu`, `spill` and `hold`. The battery moves first."""
        target, spill_kw = self.target, spill * self.spill_kw
        if target and target.planned_net_kw is not None and (hold or mu or spill):
            target = target._replace(grid_kw=self.best, planned_net_kw=None)
        remaining_kw = clip(self.best + mu, self.low, self.high) - self.best
        if target is None or not (mu or spill) or not (self.low < self.high or spill_kw):
            return target
        grid_kw, powers = self.best + remaining_kw + spill_kw, dict(target.powers_kw)
        for name, (low, high) in self.bounds.items():
            powers[name] = clip(powers[name] + remaining_kw, low, high)
            remaining_kw -= powers[name] - target.powers_kw[name]
        powers["pv"] += spill_kw
        target = target._replace(
            grid_kw=grid_kw, powers_kw=powers, max_grid_charge_kw=inf, max_grid_discharge_kw=inf
        )
        if spill_kw:
            return target._replace(max_spill_kw=inf, spill_up_to_kw=grid_kw)
        return target._replace(spill_up_to_kw=min(target.spill_up_to_kw, grid_kw))


class TargetCalculator:
    """Computes targets and ranges from the latest reading and the plan in force."""

    def __init__(self, home: HomeSettings, control_seconds: int) -> None:
        self._home, self._seconds, self._hours = home, control_seconds, control_seconds / 3600
        self.fast_loop = FastLoop(home, control_seconds)
        self._bank, self._loads = self.fast_loop.bank, self.fast_loop.loads
        self._cars = [each for each in self._loads.values() if each.sessions]

    def target(
        self, at: int, reading: HomeReading, replan: Replan | None, *, passes_error: bool = False
    ) -> GridTarget | None:
        """The target for the step that begins `at`, or None for self-use."""
        if replan is None or replan.kind == "self_use":
            return None
        plan, batteries = replan.plan, self._bank.devices
        step = plan.grid.index(at)
        grid_kw, powers = plan.grid_kw.item(step), plan.powers_at(step)
        for name in self._loads:
            powers[name] = max(
                powers[name], self._reach(at, name, powers[name], reading, replan)[0]
            )
        for car in self._cars:
            powers[car.name] = max(powers[car.name], self._floor_kw(at, car, reading, plan))
        battery_kw = sum([powers[name] for name in batteries])
        above_cap_kw = max(plan.given_kw["pv"].item(step) - self._home.inverter_kw, 0.0)
        # The part of the batteries' power that comes from above the cap never passes the inverter.
        unclipped_kw = clip(battery_kw, 0.0, above_cap_kw)
        battery_kw -= unclipped_kw
        spill_kw = _without_noise(powers["pv"] - (above_cap_kw - unclipped_kw))
        sell, min_soc, first = replan.sell_at(at), 0.0, next(iter(batteries), "")
        if first in plan.given_kw:
            overload_kwh = float(plan.given_kw[first][step : step + 2].sum() * plan.grid.hours)
            min_soc = batteries[first].level_range[0] + overload_kwh / batteries[first].storage_kwh
        # The homes' errors mostly cancel, so a battery that took them up would waste its charge.
        planned_net_kw = None
        if passes_error and abs(grid_kw) > _NOISE_KW:
            planned_net_kw = plan.given_kw["load"].item(step) - plan.given_kw["pv"].item(step)
        target = GridTarget(
            grid_kw,
            powers,
            max_grid_charge_kw=_without_noise(min(battery_kw, grid_kw)),
            max_grid_discharge_kw=_without_noise(min(-battery_kw, -grid_kw)),
            min_soc=min_soc,
            max_spill_kw=inf if sell < 0 or (spill_kw and sell == 0) else spill_kw,
            spill_up_to_kw=grid_kw if spill_kw else 0.0,
            # With no commitment to keep, a smaller load or surplus is the grid's to lose.
            self_use_kw=battery_kw
            if replan.kind != "committed" and battery_kw * grid_kw < 0
            else 0.0,
            planned_net_kw=planned_net_kw,
            peak_kw=inf if replan.peak_kw is None else max(replan.peak_kw, grid_kw),
        )
        return target._replace(
            powers_kw=self.fast_loop.powers(target, reading.given_kw, reading.levels),
            holds_grid=self._bank.holds_grid,
        )

    def step_range(
        self,
        at: int,
        reading: HomeReading,
        replan: Replan,
        *,
        correct: bool = True,
        market: bool = False,
    ) -> StepRange:
        """The range for the step that begins `at`. Without `correct`, devices follow the plan."""
        home, given_kw = self._home, reading.given_kw
        committed = replan.kind == "committed" and home.coordinated
        responsive = committed or replan.in_reserve
        target = self.target(at, reading, replan, passes_error=committed and not market)
        if target and not correct:
            planned_kw = replan.plan.powers_at(replan.plan.grid.index(at))
            target = GridTarget(target.grid_kw, planned_kw, holds_grid=False)
        powers = target.powers_kw if target and correct else None
        powers = powers or self.fast_loop.powers(target, given_kw, reading.levels)
        best = grid_power(given_kw, powers)
        if not (target and responsive and correct):
            return StepRange(best, best, best, 0.0, target, {})
        bounds = self._bounds(at, reading, replan, target)
        room_kw = inf if home.realtime_willingness == inf else home.realtime_willingness * abs(best)
        down_kw = sum(powers[name] - low for name, (low, _) in bounds.items())
        up_kw = sum(high - powers[name] for name, (_, high) in bounds.items())
        low = best - max(min(down_kw, room_kw, best + home.export_limit_kw), 0.0)
        high = best + max(
            min(up_kw, room_kw, home.import_limit_kw - best, target.peak_kw - best), 0.0
        )
        pv_kw = max(given_kw["pv"], 0.0) - powers["pv"] if home.curtail else 0.0
        spill_kw = max(min(pv_kw, -high, best + room_kw - high), 0.0)
        return StepRange(low, best, high, spill_kw, target, bounds, max(-best - room_kw, 0.0))

    def levels_at(
        self, until: int, at: int, reading: HomeReading, in_force: Callable[[int], Replan | None]
    ) -> Mapping[str, float]:
        """The levels at `until`, if the given powers stay as they were read `at`."""
        for step in range(at, until, self._seconds):
            target = self.target(step, reading, in_force(step))
            powers = self.fast_loop.powers(target, reading.given_kw, reading.levels)
            levels = self.fast_loop.advance(powers, reading.given_kw, reading.levels)
            reading = reading._replace(levels=levels, given_kw=self._step_after(reading.given_kw))
        return reading.levels

    def _floor_kw(self, at: int, car: InstalledDevice, reading: HomeReading, plan: Plan) -> float:
        state = reading.levels, reading.given_kw
        return planned_floor_kw(self._home, car, *state, plan, at, self._hours)

    def _step_after(self, given_kw: Mapping[str, float]) -> Mapping[str, float]:
        """The inputs one step later: the same, except that each car is nearer its departure."""
        for car in self._cars:
            assert car.sessions
            after = step_after(car.given(given_kw), car.sessions.power_kw, self._hours)
            given_kw = {**given_kw, **{car.key(name): value for name, value in after.items()}}
        return given_kw

    def _bounds(
        self, at: int, reading: HomeReading, replan: Replan, target: GridTarget
    ) -> dict[str, tuple[float, float]]:
        """How far each device can move from its power in `target`."""
        powers, given_kw, levels, bank = (
            target.powers_kw,
            reading.given_kw,
            reading.levels,
            self._bank,
        )
        bounds = {}
        if bank.devices:
            above_cap_kw = max(given_kw["pv"] - self._home.inverter_kw, 0.0)
            loads_kw = sum([powers[name] for name in self._loads])
            rest_kw = given_kw["load"] - given_kw["pv"] + loads_kw + above_cap_kw
            ranges = bank.ranges(levels, rest_kw, given_kw["pv"], powers)
            ranges = bank.keeping(ranges, levels, target.min_soc)
            floors = shared(above_cap_kw, powers, ranges) if above_cap_kw else {}
            for name, (min_kw, max_kw) in ranges.items():
                bounds[name] = min(floors.get(name, min_kw), powers[name]), max_kw
        for name, each in self._loads.items():
            state, power_kw = each.at(levels, given_kw, self._hours), powers[name]
            low, high = self._reach(at, name, power_kw, reading, replan)
            min_kw, max_kw = each.device.limits(*state)
            if each.sessions:
                low = max(low, self._floor_kw(at, each, reading, replan.plan))
            if low < power_kw - _NOISE_KW:
                power_kw = min(max(low, min_kw, each.device.needs(*state)), power_kw)
            bounds[name] = power_kw, max(min(high, max_kw), powers[name])
        return bounds

    def _reach(
        self, at: int, name: str, power_kw: float, reading: HomeReading, replan: Replan
    ) -> tuple[float, float]:
        """A device's range around a power. It makes up no drift, since the next re-plan does."""
        each, steps_left = self._loads[name], max((replan.plan.grid.end - at) // self._seconds, 1)
        level, given_kw, hours = each.at(reading.levels, reading.given_kw, self._hours)
        after = each.device.advance(level, power_kw, given_kw, hours)
        zero = dict.fromkeys(level, 0.0) if each.names_states else 0.0
        course = PlannedStep(power_kw, after, zero, zero, self._home.soc_band, steps_left)
        low, high = each.device.reach(level, given_kw, hours, course)
        return (min(low, power_kw) if abs(low - power_kw) < _NOISE_KW else low), high


def _without_noise(power_kw: float) -> float:
    return power_kw if power_kw > _NOISE_KW else 0.0
