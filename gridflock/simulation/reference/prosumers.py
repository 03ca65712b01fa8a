"""The genetic algorithm and the peak-shaving rule, which control only the batteries.

From Ruiz-Cortés et al., "Optimal charge/discharge scheduling of batteries in microgrids of
prosumers". Heaters heat as the water is drawn, and no PV is curtailed.
"""

from dataclasses import replace
from itertools import islice
from time import perf_counter

import cvxpy as cp
import numpy as np
from pymoo.algorithms.soo.nonconvex.ga import GA

from gridflock.agents.planning.problem import Problem
from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.fleet import Fleet
from gridflock.simulation.reference.paper_scope import require_paper_homes
from gridflock.simulation.reference.population_search import check_search_inputs, generations
from gridflock.simulation.reference.solution import (
    TOLERANCE,
    JudgedPlan,
    Solution,
    judge,
    make_solution,
)
from gridflock.simulation.reference.solving import NoOptimum, minimise, value
from gridflock.simulation.reference.storage_model import BatteryModel, thermostat_kw


def peak_shaving(day: DayAheadProblem, *, limit_kw: float = 3.0) -> Solution:
    """Plan each battery by the peak-shaving rule that [1]_ compares with.

    Each battery covers its own home's import or export beyond `limit_kw`, for as long as it can.
    Heaters heat as the water is drawn, and no PV is curtailed.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan, with one scenario.
    limit_kw : float, default 3
        The grid power that a home tries to stay within, each way, in kW.

    Returns
    -------
    Solution
        The rule ignores ramp limits and the final state of charge, so check its `breaches`.

    Raises
    ------
    NoOptimum
        If the day has several scenarios, or a home has a device or a key that the papers lack.

    References
    ----------
    .. [1] Ruiz-Cortés et al., "Optimal charge/discharge scheduling of batteries in microgrids of
       prosumers".
    """
    started, idle_kw, battery_kw = perf_counter(), _idle_kw(day), {}
    for name, problem in day.homes.items():
        if battery := problem.home.batteries.get("battery"):
            wanted_kw = np.clip(idle_kw[name], -limit_kw, limit_kw) - idle_kw[name]
            start_soc, zeros = problem.levels["battery"], np.zeros(day.grid.steps)
            battery_kw[name], _ = battery.run(start_soc, wanted_kw, zeros, day.grid.hours)
    plan = _plan(day, battery_kw)
    return make_solution(plan, started, [plan.flatness])


def genetic(
    day: DayAheadProblem,
    *,
    coordinated: bool = True,
    population: int = 200,
    iterations: int = 100,
    restarts: int = 10,
    seed: int = 0,
) -> Solution:
    """Plan the batteries for the lowest flatness with the genetic algorithm of [1]_.

    Heaters heat as the water is drawn, and no PV is curtailed. The homes' caps are ignored.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan, with one scenario.
    coordinated : bool, default True
        Minimise the flatness of the feeder. If False, each home minimises that of its own meter.
    population : int, default 200
        The number of plans in a generation.
    iterations : int, default 100
        The number of generations in each run.
    restarts : int, default 10
        The number of runs. Each starts from the last one's population, with updated multipliers
        for the batteries' limits.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Solution
        The best plan seen within the batteries' limits, or else the one that exceeds them least.
        Its `history` is in kW²h.

    Raises
    ------
    NoOptimum
        If no home has a battery, the day has several scenarios, or a home has a device or a key
        that the papers lack.
    InputError
        If `population` is below 2, or `iterations` or `restarts` is below 1.

    References
    ----------
    .. [1] Ruiz-Cortés et al., "Optimal charge/discharge scheduling of batteries in microgrids of
       prosumers".
    """
    started = perf_counter()
    require_paper_homes(day)
    check_search_inputs(Fleet(day), population, iterations if restarts > 0 else 0)
    parts = [day]
    if not coordinated:
        parts = [replace(day, homes={name: p}) for name, p in day.homes.items() if p.home.battery]
    battery_kw: dict[str, Array] = {}
    history = np.zeros(restarts * (iterations + 1))
    for part in parts:
        search = _Lagrangian(part)
        search.run(population, iterations, restarts, np.random.default_rng(seed))
        battery_kw |= zip(search.fleet.names, search.best_kw, strict=True)
        history += search.history
    return make_solution(
        _plan(day, battery_kw),
        started,
        history,
        population=population,
        evaluations=population * len(history) * len(parts),
    )


class _Lagrangian:
    """Minimises the paper's equation 4, with the battery limits in an augmented Lagrangian."""

    def __init__(self, day: DayAheadProblem) -> None:
        self.fleet = Fleet(day)
        self.history: list[float] = []
        self.best_kw = np.zeros((len(self.fleet.names), day.grid.steps))
        self._idle_kw = np.sum(list(_idle_kw(day).values()), axis=0)
        self._best = np.inf, np.inf
        self._multipliers: Array = np.zeros(1)
        self._penalty = 10.0
        homes = [day.homes[name] for name in self.fleet.names]
        self._model = BatteryModel(
            self.fleet.batteries,
            [problem.levels["battery"] for problem in homes],
            [problem.powers.get("battery") for problem in homes],
            day.grid,
        )

    def run(
        self, population: int, iterations: int, restarts: int, rng: np.random.Generator
    ) -> None:
        low = np.repeat(-self.fleet.max_discharge_kw, self.fleet.steps)
        high = np.repeat(self.fleet.max_charge_kw, self.fleet.steps)
        members = rng.uniform(low, high, (population, len(low)))
        for _ in range(restarts):
            algorithm = GA(population, members, eliminate_duplicates=False)
            run = generations(algorithm, self._fitness, low, high, int(rng.integers(2**31)))
            *_, members = islice(run, iterations + 1)
            _, excess = self._evaluate(members[:1])
            self._multipliers = np.maximum(self._multipliers + self._penalty * excess[0], 0)
            if excess.max() > TOLERANCE:
                self._penalty *= 2
                self._repair(members[0].reshape(self.best_kw.shape))

    def _repair(self, power_kw: Array) -> None:
        """The search approaches the limits from outside, so also try the nearest feasible plan."""
        charge, discharge = self._model.charge, self._model.discharge
        one_way = [cp.multiply(power_kw < 0, charge) + cp.multiply(power_kw >= 0, discharge) == 0]
        if minimise(
            cp.sum_squares(charge - discharge - power_kw), self._model.constraints + one_way
        ):
            repaired = value(charge - discharge).reshape(1, -1)
            self._keep_best(repaired, *self._evaluate(repaired))
            self.history[-1] = self._best[1]

    def _evaluate(self, members: Array) -> tuple[Array, Array]:
        """Each member's flatness (the paper's mismatch), and its excess over each limit."""
        power_kw = members.reshape(len(members), -1, self.fleet.steps)
        mismatch = ((self._idle_kw + power_kw.sum(axis=1)) ** 2).sum(axis=1) * self.fleet.hours
        excess = np.stack(list(self.fleet.excess(power_kw).values()), axis=1)
        return mismatch, excess.reshape(len(members), -1)

    def _keep_best(self, members: Array, mismatch: Array, excess: Array) -> None:
        """Keep the best feasible plan seen so far, or else the least infeasible."""
        breach = np.maximum(excess.max(axis=1), TOLERANCE)
        best = np.lexsort([mismatch, breach])[0]
        if (breach[best], mismatch[best]) < self._best:
            self._best = breach[best], mismatch[best]
            self.best_kw = members[best].reshape(self.best_kw.shape).copy()

    def _fitness(self, members: Array) -> Array:
        mismatch, excess = self._evaluate(members)
        self._keep_best(members, mismatch, excess)
        self.history.append(self._best[1])
        multipliers = np.maximum(self._multipliers + self._penalty * excess, 0)
        fitness: Array = mismatch + (multipliers**2).sum(axis=1) / (2 * self._penalty)
        return fitness


def _idle_kw(day: DayAheadProblem) -> dict[str, Array]:
    """Each home's grid power while its battery is idle."""
    require_paper_homes(day)
    return {name: _home_idle_kw(problem) for name, problem in day.homes.items()}


def _home_idle_kw(problem: Problem) -> Array:
    if len(problem.scenarios) > 1:
        raise NoOptimum('The prosumers\' methods plan one forecast, not strategy = "stochastic".')
    given = problem.scenarios[0]
    grid_kw = given["load"] - np.minimum(given["pv"], problem.home.inverter_kw)
    for number, heater in enumerate(problem.home.water_heaters):
        key = f"water_heaters[{number}]"
        grid_kw += thermostat_kw(heater, problem.levels[key], given[key], problem.grid.hours)
    return grid_kw


def _plan(day: DayAheadProblem, battery_kw: dict[str, Array]) -> JudgedPlan:
    grid_kw = _idle_kw(day)
    for name, power_kw in battery_kw.items():
        # A battery first takes the PV that its inverter would clip.
        problem = day.homes[name]
        clipped_kw = np.maximum(problem.scenarios[0]["pv"] - problem.home.inverter_kw, 0)
        grid_kw[name] = grid_kw[name] + power_kw - np.clip(power_kw, 0, clipped_kw)
    return judge(day, grid_kw, battery_kw)
