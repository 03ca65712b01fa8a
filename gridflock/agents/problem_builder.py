"""Builds a home's planning problem from its forecasts, its tariff and its expected state."""

from dataclasses import dataclass, replace

import numpy as np

from gridflock.agents.devices.device import clip
from gridflock.agents.forecasting.scenarios import scenarios
from gridflock.agents.home_io import HomeIO
from gridflock.agents.plan_store import PlanStore
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import PlanTerms
from gridflock.protocol.timetable import Timetable


@dataclass(frozen=True)
class ProblemBuilder:
    """Gathers the inputs of a `Problem` from the home and its plan store."""

    home: HomeSettings
    timetable: Timetable
    home_io: HomeIO
    plan_store: PlanStore

    def problem(self, now: float, start: float, terms: PlanTerms) -> Problem | None:
        """The problem from `start`, or the first step that can still change, to the day's end.

        Returns None if the devices' levels are unknown.
        """
        day = self.timetable.day_of(start)
        active_plan = self.plan_store[day.end].active_plan
        if active_plan and active_plan.grid != day:
            active_plan = None  # It was made under another plan_minutes.
        # If a plan is already being followed, the current step is not planned again.
        earliest = now + day.step_seconds - 1 if active_plan else now
        grid = day.since(min(max(start, earliest), day.end - 1))
        reading = self.home_io.read(now)
        before = self.plan_store[self.timetable.day_of(min(now, grid.start - 1)).end].active_plan
        levels = self._levels_at(grid.start, now, dict(reading.levels) if reading else None, before)
        if levels is None:
            return None
        monitor_only = reading is not None and reading.monitor_only_kw is not None
        home = self.home.model_copy(update={"coordinated": False}) if monitor_only else self.home
        powers = {}
        if before and before.grid.covers(grid.start - 1):
            step = before.grid.index(grid.start - 1)
            powers = {name: float(power[step]) for name, power in before.powers_kw.items()}
        given = scenarios(self.home_io.forecast(day, now), terms)
        whole = Problem(home, day, given, self.home_io.tariff(day), levels, powers)
        return whole if grid == day else _rest_of(whole, day.steps - grid.steps, active_plan)

    def _levels_at(
        self, start: float, now: float, measured: dict[str, float] | None, plan: Plan | None
    ) -> dict[str, float] | None:
        """The levels expected at `start`: the planned ones plus the drift, cut to `soc_band`."""
        if plan is None or (measured is not None and start <= now):
            return measured
        planned = plan.levels_at(start)
        if measured is None:
            return planned
        band, planned_now = self.home.soc_band, plan.levels_at(self.timetable.step_of(now))
        expected = {}
        for name, device in self.home.equipment.items():
            drift = measured[name] - planned_now[name]
            lowest, highest = device.level_range
            lowest, highest = min(lowest, planned[name]), max(highest, planned[name])
            expected[name] = clip(planned[name] + clip(drift, -band, band), lowest, highest)
        return expected


def _rest_of(whole: Problem, elapsed: int, active_plan: Plan | None) -> Problem:
    past, day = active_plan or whole.simulate(), whole.grid
    tariff = whole.tariff
    past_kw = np.where(np.arange(day.steps) < elapsed, past.grid_kw, 0.0)
    return replace(
        whole,
        grid=day.since(day.edges[elapsed]),
        scenarios=tuple({k: kw[elapsed:] for k, kw in given.items()} for given in whole.scenarios),
        tariff=replace(tariff, buy=tariff.buy[elapsed:], sell=tariff.sell[elapsed:]),
        past=past,
        past_bill=tariff.bill(past_kw, day.hours),
    )
