"""One day's planning problem with every home's data in view, which only a simulator has."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridflock.agents.planning.problem import Problem
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.series.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class DayAhead:
    grid: TimeGrid
    homes: Mapping[str, Problem]
    """As each agent sees it: nine scenarios if stochastic, and the budgets applied if robust."""
    coordinator: CoordinatorSettings
    market: MarketSettings | None = None
    prices: Prices | None = None
    """As forecast, with `surplus <= energy <= shortfall`."""
