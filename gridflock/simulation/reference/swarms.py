"""The two swarm searches on the batteries' total state of charge. Both minimise `JudgedPlan.cost`.

The competitive swarm is from Correa-Florez et al. (2018), "Stochastic operation of home energy
management systems including battery cycling". The particle swarm is the baseline there, and the
method of Correa et al. (2017), "Optimal scheduling of storage devices in smart buildings including
battery cycling".
"""

from time import perf_counter

import numpy as np
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.operators.sampling.rnd import FloatRandomSampling

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.disaggregation import disaggregate
from gridflock.simulation.reference.fleet import Fleet
from gridflock.simulation.reference.paper_scope import require_paper_homes
from gridflock.simulation.reference.population_search import check_search_inputs, generations
from gridflock.simulation.reference.solution import Solution, make_solution
from gridflock.simulation.reference.thermal import ThermalProgram


class _SwarmSearch:
    """A swarm's fitness, the stochastic paper's equation 33, and the best plan found so far.

    A particle is the total stored energy as a share of its allowed range, after each step of each
    scenario.
    """

    def __init__(
        self, day: DayAheadProblem, population: int, iterations: int, patience: int
    ) -> None:
        require_paper_homes(day)
        self._started, self._fleet = perf_counter(), Fleet(day)
        check_search_inputs(self._fleet, population, iterations)
        self._population, self._iterations, self._patience = population, iterations, patience
        self._thermal = ThermalProgram(day)
        self.size = len(next(iter(day.homes.values())).scenarios) * day.grid.steps
        self._history: list[float] = []
        self._evaluations = 0

    def fitness(self, particles: Array) -> Array:
        fleet = self._fleet
        shares = particles.reshape(len(particles), -1, fleet.steps)
        split = disaggregate(fleet, fleet.filled_to(shares))
        power_kw = fleet.power_kw(split.stored_kwh)
        excess = np.maximum(list(fleet.excess(power_kw).values()), 0).sum(axis=(0, 2, 3, 4))
        fitness: Array = split.wear_cost[-1].mean(axis=1) + self._thermal.penalty_per_kw * excess
        fitness += [self._thermal.cost(kw) for kw in power_kw]

        self._evaluations += len(particles)
        best = min(self._history, default=np.inf)
        if fitness.min() < best:
            best, self._best_kw = float(fitness.min()), power_kw[fitness.argmin()]
        self._history.append(best)
        return fitness

    @property
    def is_finished(self) -> bool:
        done = len(self._history) - 1
        since_best = done - self._history.index(self._history[-1])
        return done >= self._iterations or since_best >= self._patience

    def solution(self) -> Solution:
        return make_solution(
            self._thermal.plan(self._best_kw),
            self._started,
            self._history,
            population=self._population,
            evaluations=self._evaluations,
        )


def competitive_swarm(
    day: DayAheadProblem,
    *,
    population: int = 30,
    iterations: int = 300,
    patience: int = 30,
    psi: float = 0.3,
    seed: int = 0,
) -> Solution:
    """Plan for the lowest cost with the competitive swarm optimiser of [1]_.

    A particle sets the batteries' total stored energy. `disaggregate` splits it among them, and a
    linear program plans the heating and the bid. In each iteration the particles are paired at
    random, and the worse of each pair moves towards the better. The homes' caps are ignored.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan.
    population : int, default 30
        The number of particles.
    iterations : int, default 300
        The maximum number of iterations.
    patience : int, default 30
        The search stops early after this many iterations without a better plan.
    psi : float, default 0.3
        The weight of the worse particle's pull towards the swarm's mean position.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Solution
        The best plan found. Limits are enforced by a penalty, so check its `breaches`.

    Raises
    ------
    NoOptimum
        If no home has a battery, the homes' limits cannot all hold, or a home has a device or a key
        that the papers do not model.
    InputError
        If `population` is below 2, or `iterations` is below 1.

    References
    ----------
    .. [1] Correa-Florez, Gerossier, Michiorri and Kariniotakis, "Stochastic operation of home
       energy management systems including battery cycling", Applied Energy 225, 2018.
    """
    search, rng = _SwarmSearch(day, population, iterations, patience), np.random.default_rng(seed)
    position = rng.random((population, search.size))
    velocity, fitness = np.zeros_like(position), search.fitness(position)
    while not search.is_finished:
        pairs = rng.permutation(population)[: population // 2 * 2].reshape(2, -1)
        winners, losers = np.where(fitness[pairs[0]] <= fitness[pairs[1]], pairs, pairs[::-1])
        r1, r2, r3 = rng.random((3, len(losers), search.size))
        velocity[losers] = (
            r1 * velocity[losers]
            + r2 * (position[winners] - position[losers])
            + psi * r3 * (position.mean(axis=0) - position[losers])
        )
        position[losers] = np.clip(position[losers] + velocity[losers], 0, 1)
        fitness[losers] = search.fitness(position[losers])
    return search.solution()


def particle_swarm(
    day: DayAheadProblem,
    *,
    population: int = 100,
    iterations: int = 300,
    patience: int = 30,
    seed: int = 0,
) -> Solution:
    """Plan for the lowest cost with a standard particle swarm, as in [1]_.

    It has an inertia of 0.9, and both acceleration coefficients are 2. The particles and their
    fitness are those of `competitive_swarm`, and the stopping rule is that of [2]_.

    Parameters
    ----------
    day : DayAheadProblem
        The day to plan.
    population : int, default 100
        The number of particles.
    iterations : int, default 300
        The maximum number of iterations.
    patience : int, default 30
        The search stops early after this many iterations without a better plan.
    seed : int, default 0
        The random seed.

    Returns
    -------
    Solution
        The best plan found. Limits are enforced by a penalty, so check its `breaches`.

    Raises
    ------
    NoOptimum
        If no home has a battery, the homes' limits cannot all hold, or a home has a device or a key
        that the papers do not model.
    InputError
        If `population` is below 2, or `iterations` is below 1.

    References
    ----------
    .. [1] Correa, Gerossier, Michiorri and Kariniotakis, "Optimal scheduling of storage devices
       in smart buildings including battery cycling", IEEE PowerTech, 2017.
    .. [2] Correa-Florez, Gerossier, Michiorri and Kariniotakis, "Stochastic operation of home
       energy management systems including battery cycling", Applied Energy 225, 2018.
    """
    search = _SwarmSearch(day, population, iterations, patience)
    swarm = PSO(
        population, FloatRandomSampling(), w=0.9, c1=2.0, c2=2.0, adaptive=False, pertube_best=False
    )
    for _ in generations(swarm, search.fitness, np.zeros(search.size), np.ones(search.size), seed):
        if search.is_finished:
            break
    return search.solution()
