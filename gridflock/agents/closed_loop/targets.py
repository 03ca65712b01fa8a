"""A home's target and range in one control step of the closed loop.

By itself a home spends no money that its plan did not. Only a dispatch asks for more, and the
coordinator sends one only for the transformer or for a bid.
"""

from collections.abc import Callable, Mapping
from math import inf
from typing import NamedTuple

from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget, grid_power
from gridflock.agents.devices.device import PlannedStep, clip
from gridflock.agents.home_io import HomeReading
from gridflock.agents.replans import Replan
from gridflock.agents.settings import HomeSettings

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
        self._loads = home.equipment
        self._loads.pop("battery", None)
        self._pv = self._loads.pop("pv")

    def target(
        self, at: int, reading: HomeReading, replan: Replan | None, *, passes_error: bool = False
    ) -> GridTarget | None:
        """The target for the step that begins `at`, or None for self-use."""
        if replan is None or replan.kind == "self_use":
            return None
        plan, battery = replan.plan, self._home.battery
        step = plan.grid.index(at)
        grid_kw, powers = plan.grid_kw.item(step), plan.powers_at(step)
        for name in self._loads:
            powers[name] = max(
                powers[name], self._reach(at, name, powers[name], reading, replan)[0]
            )
        battery_kw = powers.get("battery", 0.0)
        spill_kw = powers["pv"] - self._pv.limits(0.0, plan.given_kw["pv"].item(step), 0.0)[0]
        spill_kw, sell = _without_noise(spill_kw), replan.sell_at(at)
        min_soc = 0.0
        if battery and "battery" in plan.given_kw:
            overload_kwh = plan.given_kw["battery"][step : step + 2].sum() * plan.grid.hours
            min_soc = battery.soc_min + float(overload_kwh) / battery.storage_kwh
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
        )
        return target._replace(
            powers_kw=self.fast_loop.powers(target, reading.given_kw, reading.levels),
            holds_grid=battery is None or battery.control == "grid",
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
        responsive = replan.kind == "committed" and home.coordinated
        target = self.target(at, reading, replan, passes_error=responsive and not market)
        if target and not correct:
            planned_kw = replan.plan.powers_at(replan.plan.grid.index(at))
            target = GridTarget(target.grid_kw, planned_kw, holds_grid=False)
        powers = target.powers_kw if target and correct else None
        powers = powers or self.fast_loop.powers(target, given_kw, reading.levels)
        best = grid_power(given_kw, powers)
        if not (target and responsive and correct):
            return StepRange(best, best, best, 0.0, target, {})
        bounds = {}
        if home.battery:
            soc = reading.levels["battery"]
            min_kw, max_kw = self.fast_loop.battery_limits(soc, given_kw["pv"])
            min_kw = max(min_kw, self.fast_loop.min_battery_kw(soc, target.min_soc))
            bounds["battery"] = min(min_kw, powers["battery"]), max_kw
        for name, device in self._loads.items():
            max_kw = device.limits(reading.levels[name], given_kw.get(name, 0.0), self._hours)[1]
            high = min(self._reach(at, name, powers[name], reading, replan)[1], max_kw)
            bounds[name] = powers[name], max(high, powers[name])
        room_kw = inf if home.realtime_willingness == inf else home.realtime_willingness * abs(best)
        down_kw = sum(powers[name] - low for name, (low, _) in bounds.items())
        up_kw = sum(high - powers[name] for name, (_, high) in bounds.items())
        low = best - max(min(down_kw, room_kw, best + home.export_limit_kw), 0.0)
        high = best + max(min(up_kw, room_kw, home.import_limit_kw - best), 0.0)
        pv_kw = self._pv.limits(0.0, given_kw["pv"], self._hours)[1] - powers["pv"]
        spill_kw = max(min(pv_kw, -high, best + room_kw - high), 0.0)
        return StepRange(low, best, high, spill_kw, target, bounds)

    def levels_at(
        self, until: int, at: int, reading: HomeReading, in_force: Callable[[int], Replan | None]
    ) -> Mapping[str, float]:
        """The levels at `until`, if the given powers stay as they were read `at`."""
        for step in range(at, until, self._seconds):
            target = self.target(step, reading, in_force(step))
            powers = self.fast_loop.powers(target, reading.given_kw, reading.levels)
            levels = self.fast_loop.advance(powers, reading.given_kw, reading.levels)
            reading = reading._replace(levels=levels)
        return reading.levels

    def _reach(
        self, at: int, name: str, power_kw: float, reading: HomeReading, replan: Replan
    ) -> tuple[float, float]:
        """A device's range around a power. It makes up no drift, since the next re-plan does."""
        device, level = self._loads[name], reading.levels[name]
        given_kw, steps_left = reading.given_kw.get(name, 0.0), replan.plan.grid.end - at
        after = device.advance(level, power_kw, given_kw, self._hours)
        band = self._home.soc_band
        course = PlannedStep(power_kw, after, 0.0, 0.0, band, max(steps_left // self._seconds, 1))
        low, high = device.reach(level, given_kw, self._hours, course)
        return (min(low, power_kw) if abs(low - power_kw) < _NOISE_KW else low), high


def _without_noise(power_kw: float) -> float:
    return power_kw if power_kw > _NOISE_KW else 0.0
