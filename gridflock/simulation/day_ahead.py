"""One day's planning problem with every home's private data, which only a simulation has."""

from collections.abc import Mapping
from dataclasses import dataclass

from gridflock.agents.planning.problem import Problem
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.series.time_grid import TimeGrid


@dataclass(frozen=True, eq=False)
class DayAheadProblem:
    """One day's planning problem for the whole community: the input of the reference solvers.

    Get one from `Neighbourhood.day_ahead`.

    Attributes
    ----------
    grid : TimeGrid
        The day's plan steps.
    homes : mapping of str to Problem
        Each home's devices, tariff, starting levels and forecast powers in kW, by its id, as its
        agent sees them: nine scenarios for a stochastic bid, and with the budgets applied for a
        robust one.
    coordinator : CoordinatorSettings
        The `[coordinator]` table, which has the objective and the transformer's limits in kW.
    market : MarketSettings or None
        The `[market]` table. None unless the objective is `market`.
    prices : Prices or None
        The forecast prices per kWh, with `surplus <= energy <= shortfall` in each step. None
        unless the objective is `market`.
    limits : NetworkLimits or None
        The transformer's limits over time, and the feeder. If None, those of `coordinator` hold.
    """

    grid: TimeGrid
    homes: Mapping[str, Problem]
    coordinator: CoordinatorSettings
    market: MarketSettings | None = None
    prices: Prices | None = None
    limits: NetworkLimits | None = None
