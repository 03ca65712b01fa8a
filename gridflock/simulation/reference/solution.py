"""One judge for every solver's plan, with the product's own prices and rainflow count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAhead
from gridflock.simulation.reference.fleet import Fleet

TOLERANCE = 1e-3
"""The kW or kWh by which a limit may be passed unreported, as in the prosumers paper."""


@dataclass(frozen=True, eq=False)
class JudgedPlan:
    grid_kw: dict[str, Array]
    """For each home, a row for each scenario."""
    battery_kw: dict[str, Array]
    """Charge less discharge, for each home that has a battery."""
    soc: dict[str, Array]
    """Like `battery_kw`, with the state before the first step in front."""
    bid_kw: Array
    cost: float
    """Expected: the homes' bills, or on the market energy, imbalance and protection; plus wear."""
    wear_cost: float
    flatness: float
    """The sum of P² dt, as a mean over the scenarios."""
    breaches: dict[str, float]
    """The most by which each broken limit is passed. A plan that breaks one may look cheap."""


@dataclass(frozen=True, eq=False)
class Solution(JudgedPlan):
    population: int
    iterations: int
    evaluations: int
    seconds: float
    history: Array
    """The solver's own best figure, penalties included, at the start and after each iteration."""


def judge(
    day: DayAhead,
    grid_kw: Mapping[str, Array],
    battery_kw: Mapping[str, Array],
    bid_kw: Array | None = None,
) -> JudgedPlan:
    """What a plan costs on this day. Without `bid_kw`, the bid is the median scenario's total."""
    fleet, hours = Fleet(day), day.grid.hours
    grid_kw = {name: np.atleast_2d(grid_kw[name]) for name in day.homes}
    total_kw = np.sum(list(grid_kw.values()), axis=0)
    if bid_kw is None:
        bid_kw = total_kw[len(total_kw) // 2]
    power_kw = np.empty((len(total_kw), len(fleet.names), day.grid.steps))
    for row, name in enumerate(fleet.names):
        power_kw[:, row] = battery_kw[name]
    soc = (fleet.stored_kwh(power_kw) / fleet.capacity_kwh).swapaxes(0, 1)
    wear_cost = sum(
        float(np.mean([battery.wear_cost(path) for path in paths]))
        for battery, paths in zip(fleet.batteries, soc, strict=True)
    )
    excess = fleet.excess(power_kw) | _grid_excess(day, grid_kw, total_kw)
    return JudgedPlan(
        grid_kw=grid_kw,
        battery_kw=dict(zip(fleet.names, power_kw.swapaxes(0, 1), strict=True)),
        soc=dict(zip(fleet.names, soc, strict=True)),
        bid_kw=bid_kw,
        cost=_energy_cost(day, grid_kw, total_kw, bid_kw) + wear_cost,
        wear_cost=wear_cost,
        flatness=float((total_kw**2).sum(axis=1).mean()) * hours,
        breaches={key: float(by.max()) for key, by in excess.items() if (by > TOLERANCE).any()},
    )


def _grid_excess(day: DayAhead, grid_kw: Mapping[str, Array], total_kw: Array) -> dict[str, Array]:
    homes = [(grid_kw[name], problem.home) for name, problem in day.homes.items()]
    return {
        "import_kw": np.array([kw - home.import_limit_kw for kw, home in homes]),
        "export_kw": np.array([-kw - home.export_limit_kw for kw, home in homes]),
        "transformer_kw": np.maximum(
            total_kw - day.coordinator.import_limit_kw, -total_kw - day.coordinator.export_limit_kw
        ),
    }


def _energy_cost(
    day: DayAhead, grid_kw: Mapping[str, Array], total_kw: Array, bid_kw: Array
) -> float:
    prices, market, hours = day.prices, day.market, day.grid.hours
    if day.coordinator.objective != "market" or prices is None or market is None:
        bills = [p.tariff.bill(kw, hours) for name, p in day.homes.items() for kw in grid_kw[name]]
        return sum(bills) / len(total_kw)
    cost = prices.energy_cost(bid_kw, hours) + prices.imbalance_cost(bid_kw, total_kw, hours)
    if market.strategy == "robust":
        risks = np.sort(market.price_spread * np.abs(prices.energy * bid_kw) * hours)[::-1]
        cost += float(risks @ np.clip(market.budgets.price - np.arange(len(risks)), 0, 1))
    return cost


def solution(
    plan: JudgedPlan,
    started: float,
    history: Sequence[float] | Array,
    *,
    population: int = 1,
    evaluations: int = 1,
    iterations: int | None = None,
) -> Solution:
    """`started` is a reading of `perf_counter`."""
    return Solution(
        **vars(plan),
        population=population,
        iterations=len(history) - 1 if iterations is None else iterations,
        evaluations=evaluations,
        seconds=perf_counter() - started,
        history=np.array(history),
    )
