"""One day of the whole neighbourhood."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.objectives.objective import Objective
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.realtime_dispatcher import DispatchRecord
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.recording.feeder_flow import CaseFlow
from gridflock.simulation.recording.home_day import HomeDay

UNCOORDINATED_OUTCOMES = "self_use", "alone_actual"
"""The baselines that are what would have happened, in control steps. The others are plans."""


@dataclass(frozen=True)
class CommunityDay:
    """A finished day. `grid` has its plan steps, and `control` its control steps."""

    grid: TimeGrid
    control: TimeGrid
    objective: Objective
    prices: Prices | None
    """The actual market prices, not the forecast."""
    commitment: CommunityCommitment | None
    steps: list[DispatchRecord | None]
    homes: Mapping[str, HomeDay]
    limits: NetworkLimits

    @cached_property
    def is_replanned(self) -> bool:
        """Whether re-plans took the place of the day-ahead plans."""
        return any(home.day_ahead is not home.plan for home in self.homes.values())

    @property
    def day_ahead_case(self) -> str:
        """The case that holds the day-ahead plans, with all their scenarios."""
        return "day_ahead" if self.is_replanned else "coordinated"

    @cached_property
    def cases(self) -> dict[str, list[Plan]]:
        """The homes' plans in each case. `day_ahead` is a case of its own only with re-plans."""
        homes = list(self.homes.values())
        cases = {name: [home.baselines[name] for home in homes] for name in homes[0].baselines}
        outcomes = {name: cases.pop(name) for name in UNCOORDINATED_OUTCOMES if name in cases}
        cases[self.day_ahead_case] = [home.day_ahead for home in homes]
        cases["coordinated"] = [home.plan for home in homes]
        if actual := [home.actual for home in homes if home.actual]:
            cases["actual"] = actual
        return cases | outcomes

    @cached_property
    def flows(self) -> dict[str, CaseFlow]:
        """Each case's power flow, in the median scenario. Empty with no feeder."""
        if (feeder := self.limits.feeder) is None:
            return {}
        position = {name: index for index, name in enumerate(self.homes)}
        order = [position[home] for home in feeder.homes]
        return {
            case: CaseFlow(feeder, [plans[index] for index in order])
            for case, plans in self.cases.items()
        }

    def costs(self, case: str) -> Array:
        """Each home's bill plus wear in a case."""
        return np.array([plan.cost for plan in self.cases[case]])

    def stored_values(self, case: str) -> Array:
        """The value of the energy that each home added to its stores in a case, at its tariff."""
        return np.array([home.stored_values[case] for home in self.homes.values()])

    @cached_property
    def totals_kw(self) -> dict[str, Array]:
        """Each case's feeder power in control steps, in the median scenario."""
        return {
            name: self.by_control_step(np.sum([plan.grid_kw for plan in plans], axis=0))
            for name, plans in self.cases.items()
        }

    @cached_property
    def modes_kw(self) -> dict[str, Array]:
        """The actual feeder power under each real-time mode that was run or replayed."""
        if "actual" not in self.cases:
            return {}
        homes, own = list(self.homes.values()), self.objective.settings.realtime
        modes: dict[str, Array] = {own: self.totals_kw["actual"]}
        for mode in homes[0].replays_kw:
            modes[mode] = np.sum([home.replays_kw[mode] for home in homes], axis=0)
        return {
            mode: modes[mode] for mode in ("none", "individual", "coordinated") if mode in modes
        }

    @cached_property
    def uncounted_kw(self) -> Array:
        """In each control step, the summed plans of the homes that the coordinator leaves out."""
        total_kw, starts = np.zeros(self.control.steps), self.control.edges[:-1]
        for home in self.homes.values():
            if home.counted_since > self.grid.start:
                total_kw += self.by_control_step(home.plan.grid_kw) * (starts < home.counted_since)
        return total_kw

    @cached_property
    def committed_kw(self) -> Array:
        """The bid, or what was last committed. Where there is neither, the sum of the plans."""
        binding = self.objective.binding
        if self.is_replanned and not binding:
            committed_kw = self.dispatched("committed_kw")
        elif self.commitment:
            committed_kw = self.commitment.committed_kw(self.control)
        else:
            committed_kw = np.full(self.control.steps, np.nan)
        if not binding:
            committed_kw += self.uncounted_kw
        # Re-plans cannot move a bid, so the day-ahead plans stand in for one that was never made.
        planned_kw = self.totals_kw[self.day_ahead_case if binding else "coordinated"]
        return np.where(np.isnan(committed_kw), planned_kw, committed_kw)

    def dispatched(self, field: str) -> Array:
        """A field of each control step's `DispatchRecord`; NaN in a step with no dispatch."""
        return np.array([getattr(step, field) if step else np.nan for step in self.steps], float)

    def scenarios_kw(self, case: str) -> Array:
        """The feeder power with a row per scenario. A plan with one scenario counts in all."""
        total_kw = np.zeros((self.objective.terms.scenarios, self.grid.steps))
        return sum((np.array(plan.scenarios_kw) for plan in self.cases[case]), total_kw)

    def by_control_step(self, values: Array) -> Array:
        return np.repeat(values, self.control.steps // len(values))

    def by_plan_step(self, values: Array) -> Array:
        return np.asarray(values.reshape(self.grid.steps, -1).mean(axis=1))
