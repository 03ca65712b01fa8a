"""The genetic algorithm and the peak-shaving rule, which move batteries and nothing else.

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
from gridflock.simulation.day_ahead import DayAhead
from gridflock.simulation.reference.fleet import Fleet
from gridflock.simulation.reference.homes_model import require_known_devices
from gridflock.simulation.reference.population_search import generations, require_search
from gridflock.simulation.reference.solution import TOLERANCE, JudgedPlan, Solution, judge, solution
from gridflock.simulation.reference.solving import NoOptimum, minimise, value
from gridflock.simulation.reference.storage_model import BatteryModel, thermostat_kw


def peak_shaving(day: DayAhead, *, limit_kw: float = 3.0) -> Solution:
    """Each battery takes up what its own home would exchange beyond `limit_kw`, while it can.

    The rule knows no ramp and no end state, so look at `breaches`.
    """
    started, idle_kw, battery_kw = perf_counter(), _idle_kw(day), {}
    for name, problem in day.homes.items():
        if battery := problem.home.battery:
            wanted_kw = np.clip(idle_kw[name], -limit_kw, limit_kw) - idle_kw[name]
            first, nothing = problem.levels["battery"], np.zeros(day.grid.steps)
            battery_kw[name], _ = battery.run(first, wanted_kw, nothing, day.grid.hours)
    plan = _plan(day, battery_kw)
    return solution(plan, started, [plan.flatness])


def genetic(
    day: DayAhead,
    *,
    coordinated: bool = True,
    population: int = 200,
    iterations: int = 100,
    restarts: int = 10,
    seed: int = 0,
) -> Solution:
    """The least `flatness` of the community, or if not `coordinated` of each home by itself.

    There are `restarts` runs of `iterations` generations, each from where the last one ended.
    """
    started = perf_counter()
    require_search(Fleet(day), population, iterations if restarts > 0 else 0)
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
    return solution(
        _plan(day, battery_kw),
        started,
        history,
        population=population,
        evaluations=population * len(history) * len(parts),
    )


class _Lagrangian:
    """Equation 4, with the limits on charge and ramp as an augmented Lagrangian."""

    def __init__(self, day: DayAhead) -> None:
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
        low = np.repeat(-self.fleet.most_discharge_kw, self.fleet.steps)
        high = np.repeat(self.fleet.most_charge_kw, self.fleet.steps)
        members = rng.uniform(low, high, (population, len(low)))
        for _ in range(restarts):
            algorithm = GA(population, members, eliminate_duplicates=False)
            run = generations(algorithm, self._fitness, low, high, int(rng.integers(2**31)))
            *_, members = islice(run, iterations + 1)
            _, excess = self._weigh(members[:1])
            self._multipliers = np.maximum(self._multipliers + self._penalty * excess[0], 0)
            if excess.max() > TOLERANCE:
                self._penalty *= 2
                self._mend(members[0].reshape(self.best_kw.shape))

    def _mend(self, power_kw: Array) -> None:
        """A Lagrangian nears its limits from outside, so also try the nearest plan inside them."""
        charge, discharge = self._model.charge, self._model.discharge
        one_way = [cp.multiply(power_kw < 0, charge) + cp.multiply(power_kw >= 0, discharge) == 0]
        if minimise(cp.sum_squares(charge - discharge - power_kw), self._model.rules + one_way):
            mended = value(charge - discharge).reshape(1, -1)
            self._keep_best(mended, *self._weigh(mended))
            self.history[-1] = self._best[1]

    def _weigh(self, members: Array) -> tuple[Array, Array]:
        """The mismatch of each member, and its excess over each limit."""
        power_kw = members.reshape(len(members), -1, self.fleet.steps)
        mismatch = ((self._idle_kw + power_kw.sum(axis=1)) ** 2).sum(axis=1) * self.fleet.hours
        excess = np.stack(list(self.fleet.excess(power_kw).values()), axis=1)
        return mismatch, excess.reshape(len(members), -1)

    def _keep_best(self, members: Array, mismatch: Array, excess: Array) -> None:
        """The answer is the best plan ever seen within the limits, or failing that the nearest."""
        breach = np.maximum(excess.max(axis=1), TOLERANCE)
        best = np.lexsort([mismatch, breach])[0]
        if (breach[best], mismatch[best]) < self._best:
            self._best = breach[best], mismatch[best]
            self.best_kw = members[best].reshape(self.best_kw.shape).copy()

    def _fitness(self, members: Array) -> Array:
        mismatch, excess = self._weigh(members)
        self._keep_best(members, mismatch, excess)
        self.history.append(self._best[1])
        pull = np.maximum(self._multipliers + self._penalty * excess, 0)
        fitness: Array = mismatch + (pull**2).sum(axis=1) / (2 * self._penalty)
        return fitness


def _idle_kw(day: DayAhead) -> dict[str, Array]:
    """Each home's grid power while its battery rests."""
    return {name: _home_idle_kw(problem, name) for name, problem in day.homes.items()}


def _home_idle_kw(problem: Problem, name: str) -> Array:
    require_known_devices(problem, name)
    if len(problem.scenarios) > 1:
        raise NoOptimum('The prosumers\' methods plan one forecast, not strategy = "stochastic".')
    given = problem.scenarios[0]
    grid_kw = given["load"] - np.minimum(given["pv"], problem.home.inverter_kw)
    for number, heater in enumerate(problem.home.water_heaters):
        key = f"water_heaters[{number}]"
        grid_kw += thermostat_kw(heater, problem.levels[key], given[key], problem.grid.hours)
    return grid_kw


def _plan(day: DayAhead, battery_kw: dict[str, Array]) -> JudgedPlan:
    grid_kw = {name: kw + battery_kw.get(name, 0) for name, kw in _idle_kw(day).items()}
    return judge(day, grid_kw, battery_kw)
