"""A day's network limits, and the full power flow of a plan for it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.limits.transformer import TransformerBounds
from gridflock.feeder.power_flow import FlowResult, PowerFlow
from gridflock.feeder.settings import FeederSettings
from gridflock.feeder.wording import listing
from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.solving import NoOptimum


def transformer_bounds(day: DayAheadProblem) -> TransformerBounds:
    """Each step's limits. A constant is read from `day.coordinator`, so that it can be replaced."""
    limits = day.limits or NetworkLimits.of(day.coordinator, day.grid.timezone)
    given = day.coordinator.import_limit_kw, day.coordinator.export_limit_kw
    return TransformerBounds(
        *(
            np.full(day.grid.steps, float(limit)) if isinstance(limit, int | float) else by_step
            for limit, by_step in zip(given, limits.transformer.over(day.grid), strict=True)
        )
    )


@dataclass(frozen=True)
class DayFeeder:
    """The feeder of a day. A home of the feeder that the day lacks draws nothing."""

    flow: PowerFlow
    settings: FeederSettings

    def columns(self, homes: Iterable[str]) -> list[int]:
        """Each home's place in the power flow."""
        return [self.flow.homes.index(name) for name in homes]

    def powers_kw(self, grid_kw: Mapping[str, Array]) -> Array:
        """A row for each step of each scenario, and a column for each home of the feeder."""
        rows = np.array([kw.ravel() for kw in grid_kw.values()])
        powers_kw = np.zeros((rows.shape[1], len(self.flow.homes)))
        powers_kw[:, self.columns(grid_kw)] = rows.T
        return powers_kw

    def solve(self, grid_kw: Mapping[str, Array]) -> FlowResult:
        return self.flow.solve(self.powers_kw(grid_kw))


def feeder_of(day: DayAheadProblem, *, only_enforced: bool = False) -> DayFeeder | None:
    feeder = day.limits.feeder if day.limits else None
    if feeder is None or (only_enforced and not feeder.settings.enforce):
        return None
    if unknown := [name for name in day.homes if name not in feeder.flow.homes]:
        raise NoOptimum(f"The feeder has no connection for {listing(unknown)}.")
    return DayFeeder(feeder.flow, feeder.settings)
