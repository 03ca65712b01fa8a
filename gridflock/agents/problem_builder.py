"""Builds a home's planning problem from its forecasts, its tariff and its expected state."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from gridflock.agents.devices.device import clip
from gridflock.agents.forecasting.scenarios import scenarios
from gridflock.agents.fuse_margin import later_kwh, limited_by_fuse
from gridflock.agents.home_io import HomeIO
from gridflock.agents.plan_store import PlanStore
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import GivenPowers, Problem, Tariff
from gridflock.agents.planning.replan_program import OwnPlanner
from gridflock.agents.replans import Replan
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.messages import PlanTerms
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid


@dataclass(frozen=True)
class ProblemBuilder:
    """Gathers the inputs of a `Problem` from the home and its plan store."""

    home: HomeSettings
    timetable: Timetable
    home_io: HomeIO
    plan_store: PlanStore
    own_planner: OwnPlanner = field(default_factory=OwnPlanner)

    def in_force(self, instant: float) -> Replan | None:
        """The plan to follow at an instant, in the closed loop."""
        day = self.plan_store[self.timetable.day_of(instant).end]
        return day.in_force(self.plan_store.replans, instant)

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
        if self.timetable.replanning and (replan := self.in_force(min(now, grid.start - 1))):
            before = replan.plan
        levels = self._levels_at(grid.start, now, dict(reading.levels) if reading else None, before)
        if levels is None:
            return None
        monitor_only = reading is not None and reading.monitor_only_kw is not None
        home = self.home.model_copy(update={"coordinated": False}) if monitor_only else self.home
        powers = before.powers_before(grid.start) if before else {}
        given, tariff = self._scenarios(day, now, terms), self._day_tariff(day)
        whole = Problem(home, day, given, tariff, levels, powers, controlled=not monitor_only)
        whole = replace(whole, end_levels=self._end_levels(now, grid, levels))
        return whole if grid == day else _rest_of(whole, day.steps - grid.steps, active_plan)

    def replan_problem(
        self, now: float, grid: TimeGrid, levels: Mapping[str, float]
    ) -> tuple[Problem, GivenPowers]:
        """A re-plan's problem on the mean forecasts, and the hedged forecasts."""
        forecasts, before = self.home_io.expect(grid, now), self.in_force(grid.start - 1)
        midnights, end = np.zeros(grid.steps, bool), self.timetable.day_of(grid.start).end
        while end <= grid.end:
            midnights[grid.index(end - 1)], end = True, self.timetable.day_of(end).end
        means = {name: forecast.mean for name, forecast in forecasts.items()}
        hedged = {name: forecast.hedged for name, forecast in forecasts.items()}
        if limited_by_fuse(self.home):
            is_certain = np.array_equal(means["load"], hedged["load"])
            lowered = later_kwh(self.home, hedged, grid.hours, is_certain=is_certain)
            means, hedged = means | lowered, hedged | lowered
        problem = Problem(
            self.home,
            grid,
            (means,),
            self.home_io.tariff(grid),
            levels,
            before.plan.powers_before(grid.start) if before else {},
            midnights=midnights,
        )
        return problem, hedged

    def _day_tariff(self, day: TimeGrid) -> Tariff:
        """Without real time nothing is metered, so the meter follows the day before's plan."""
        tariff, before = self.home_io.tariff(day), self.plan_store[day.start]
        if self.timetable.realtime or not (before.active_plan and before.negotiation_inputs):
            return tariff
        inputs = before.negotiation_inputs.inputs
        planned_kw = before.active_plan.grid_kw[-inputs.grid.steps :]
        return tariff.resumed(inputs.tariff.metered(planned_kw, day.hours)[0])

    def _scenarios(self, day: TimeGrid, now: float, terms: PlanTerms) -> tuple[GivenPowers, ...]:
        one_forecast = terms == PlanTerms(market=terms.market, limits_only=terms.limits_only)
        if self.timetable.replan_minutes and one_forecast:
            forecasts = self.home_io.expect(day, now)
            overloads = self.home.batteries
            return ({key: each.mean for key, each in forecasts.items() if key not in overloads},)
        quantiles = self.home_io.forecast(day, now)
        is_certain = np.array_equal(quantiles["load"].low, quantiles["load"].high)
        return tuple(
            given | later_kwh(self.home, given, day.hours, is_certain=is_certain)
            for given in scenarios(quantiles, terms)
        )

    def _end_levels(
        self, now: float, grid: TimeGrid, levels: Mapping[str, float]
    ) -> dict[str, float] | None:
        """Where the home's own plan would be at midnight, if it looked a horizon beyond that.

        With one plan a day only cars get an end level, since a session runs on past midnight.
        """
        replans, devices = self.timetable.replan_minutes, self.home.installed.values()
        keys = [key for each in devices if replans or each.sessions for key in each.states]
        if not keys:
            return None
        longer = replace(grid, steps=grid.steps + self.timetable.horizon(grid.start).steps)
        problem, _ = self.replan_problem(now, longer, levels)
        plan = self.own_planner.plan(problem)
        return {key: plan.level_at(key, grid.end) for key in keys}

    def _levels_at(
        self, start: float, now: float, measured: dict[str, float] | None, plan: Plan | None
    ) -> dict[str, float] | None:
        """The levels expected at `start`: the planned ones plus the drift.

        With one plan a day, real time keeps the drift of a level within `soc_band`.
        """
        if plan is None or (measured is not None and start <= now):
            return measured
        planned = plan.levels_at(start)
        if measured is None:
            return planned
        level_band = 1.0 if self.timetable.replanning else self.home.soc_band
        planned_now = plan.levels_at(self.timetable.step_of(now))
        expected = {}
        for each in self.home.installed.values():
            band = inf if each.names_states else level_band
            for key, state in each.states.items():
                drift = clip(measured[key] - planned_now[key], -band, band)
                lowest, highest = min(state.lowest, planned[key]), max(state.highest, planned[key])
                if each.names_states:
                    lowest, highest = min(lowest, measured[key]), max(highest, measured[key])
                expected[key] = clip(planned[key] + drift, lowest, highest)
        return expected


def _rest_of(whole: Problem, elapsed: int, active_plan: Plan | None) -> Problem:
    past, day = active_plan or whole.simulate(), whole.grid
    tariff, past_bill = whole.tariff.after(past.grid_kw[:elapsed], day.hours)
    return replace(
        whole,
        grid=day.since(day.edges[elapsed]),
        scenarios=tuple({k: kw[elapsed:] for k, kw in given.items()} for given in whole.scenarios),
        tariff=tariff,
        past=past,
        past_bill=past_bill,
    )
