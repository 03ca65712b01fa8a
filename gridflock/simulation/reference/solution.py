"""Evaluates every solver's plan in the same way, with gridflock's prices and rainflow count."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from time import perf_counter

import numpy as np

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.day_limits import feeder_of, transformer_bounds
from gridflock.simulation.reference.fleet import Fleet

TOLERANCE = 1e-3
"""The kW or kWh by which a limit may be exceeded unreported, as in the prosumers paper."""
FEEDER_TOLERANCE = 0.01
"""The same in volts, or in percent of a rating."""


@dataclass(frozen=True, eq=False)
class JudgedPlan:
    """A plan for one day with its costs and its limit violations, as `judge` returns it.

    Attributes
    ----------
    grid_kw : dict of str to numpy.ndarray
        Each home's grid power in kW, positive on import, with the axes (scenario, step).
    battery_kw : dict of str to numpy.ndarray
        Charge minus discharge in kW, with the same axes, for each home that has a battery.
    soc : dict of str to numpy.ndarray
        The state of charge as a share of capacity. Like `battery_kw`, with the state before the
        first step in front.
    bid_kw : numpy.ndarray
        The bid in each step, in kW.
    cost : float
        The expected cost in money, wear included. Under ``market`` it is energy, imbalance and
        price protection; otherwise it is the homes' bills.
    wear_cost : float
        The batteries' expected wear in money, by rainflow count.
    flatness : float
        The sum of P² dt on the feeder in kW²h, as a mean over the scenarios.
    breaches : dict of str to float
        The largest excess over each limit that is exceeded by more than 0.001 kW or kWh. The keys
        are ``import_kw``, ``export_kw``, ``transformer_kw``, ``inverter_kw`` and those of
        `Fleet.excess`. An enforced feeder adds ``max_volts`` and ``min_volts``, from 0.01 V, and
        ``rating_percent``, from 0.01. All three are infinite if the power flow has no solution.
        A plan that breaks a limit may look cheaper than the optimum.
    """

    grid_kw: dict[str, Array]
    battery_kw: dict[str, Array]
    soc: dict[str, Array]
    bid_kw: Array
    cost: float
    wear_cost: float
    flatness: float
    breaches: dict[str, float]


@dataclass(frozen=True, eq=False)
class Solution(JudgedPlan):
    """A `JudgedPlan` from one of the papers' solvers, with the effort that it took.

    Attributes
    ----------
    population : int
        The number of plans in the search's population, or 1 if it has none.
    iterations : int
        The number of iterations that ran. For `robust_milp`, branch-and-bound nodes.
    evaluations : int
        The number of plans that were evaluated. For `robust_milp`, branch-and-bound nodes.
    seconds : float
        The wall-clock time, in seconds.
    history : numpy.ndarray
        The solver's own best objective value, penalties included, at the start and after each
        iteration. For `robust_milp`, its objective and then its lower bound.
    """

    population: int
    iterations: int
    evaluations: int
    seconds: float
    history: Array


def judge(
    day: DayAheadProblem,
    grid_kw: Mapping[str, Array],
    battery_kw: Mapping[str, Array],
    bid_kw: Array | None = None,
) -> JudgedPlan:
    """Evaluate any plan for a day: its cost, wear, flatness and limit violations.

    Parameters
    ----------
    day : DayAheadProblem
        The day that the plan is for.
    grid_kw : mapping of str to numpy.ndarray
        Each home's grid power in kW, positive on import. The axes are (scenario, step), or only
        (step,) for one scenario.
    battery_kw : mapping of str to numpy.ndarray
        Charge minus discharge in kW, with the same axes, for each home that has a battery.
    bid_kw : numpy.ndarray, optional
        The bid in each step, in kW. By default it is the homes' total in the median scenario.

    Returns
    -------
    JudgedPlan
        A limit that the plan breaks is listed in its `breaches`, and raises no error. The needs of
        tanks, cars, rooms and added devices are not checked.

    Raises
    ------
    NoOptimum
        If a home has several batteries, or one with a ban, a `min_kw` or a charge taper.
    """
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
    excess["inverter_kw"] = _inverter_excess(day, fleet.names, power_kw)
    breaches = {key: float(by.max()) for key, by in excess.items() if (by > TOLERANCE).any()}
    return JudgedPlan(
        grid_kw=grid_kw,
        battery_kw=dict(zip(fleet.names, power_kw.swapaxes(0, 1), strict=True)),
        soc=dict(zip(fleet.names, soc, strict=True)),
        bid_kw=bid_kw,
        cost=_energy_cost(day, grid_kw, total_kw, bid_kw) + wear_cost,
        wear_cost=wear_cost,
        flatness=float((total_kw**2).sum(axis=1).mean()) * hours,
        breaches=breaches | _feeder_breaches(day, grid_kw),
    )


def _feeder_breaches(day: DayAheadProblem, grid_kw: Mapping[str, Array]) -> dict[str, float]:
    if not (feeder := feeder_of(day, only_enforced=True)):
        return {}
    volts, loading, converged = feeder.solve(grid_kw)
    excess = {
        "max_volts": volts - feeder.settings.max_volts,
        "min_volts": feeder.settings.min_volts - volts,
        "rating_percent": 100 * (np.abs(loading) - 1),
    }
    if not converged.all():
        return dict.fromkeys(excess, np.inf)
    return {key: float(by.max()) for key, by in excess.items() if (by > FEEDER_TOLERANCE).any()}


def _grid_excess(
    day: DayAheadProblem, grid_kw: Mapping[str, Array], total_kw: Array
) -> dict[str, Array]:
    homes = [(grid_kw[name], problem.home) for name, problem in day.homes.items()]
    return {
        "import_kw": np.array([kw - home.import_limit_kw for kw, home in homes]),
        "export_kw": np.array([-kw - home.export_limit_kw for kw, home in homes]),
        "transformer_kw": np.abs(transformer_bounds(day).excess_kw(total_kw)),
    }


def _inverter_excess(day: DayAheadProblem, names: Sequence[str], battery_kw: Array) -> Array:
    """How far the batteries pass their inverters' caps, with as much PV curtailed as is allowed."""
    excess_kw = np.empty_like(battery_kw)
    for row, name in enumerate(names):
        home, power_kw = day.homes[name].home, battery_kw[:, row]
        pv_kw = np.array([given["pv"] for given in day.homes[name].scenarios])
        min_pv_kw = 0 if home.curtail else np.minimum(pv_kw, home.inverter_kw)
        excess_kw[:, row] = np.maximum(power_kw - pv_kw, min_pv_kw - power_kw) - home.inverter_kw
    return excess_kw


def _energy_cost(
    day: DayAheadProblem, grid_kw: Mapping[str, Array], total_kw: Array, bid_kw: Array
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


def make_solution(
    plan: JudgedPlan,
    started: float,
    history: Sequence[float] | Array,
    *,
    population: int = 1,
    evaluations: int = 1,
    iterations: int | None = None,
) -> Solution:
    """Add a solver's effort to its plan. `started` is `perf_counter()` at the solver's start."""
    return Solution(
        **vars(plan),
        population=population,
        iterations=len(history) - 1 if iterations is None else iterations,
        evaluations=evaluations,
        seconds=perf_counter() - started,
        history=np.array(history),
    )
