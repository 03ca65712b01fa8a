"""An added device in cvxpy. Only its own `add_to` knows its equations, so this translates them."""

from collections.abc import Sequence
from itertools import zip_longest

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridflock.agents.planning.expression import Expression, Indices
from gridflock.agents.planning.problem import GivenPowers, Problem
from gridflock.agents.planning.program import Program
from gridflock.series.time_grid import Array
from gridflock.simulation.reference.either_or import EitherOr


class AddedDeviceModel:
    """The device of one name in several homes and scenarios: a row for each."""

    def __init__(self, meters: Sequence[tuple[Problem, GivenPowers]], name: str) -> None:
        devices = [_Translation(problem, given, name) for problem, given in meters]
        self.constraints = [each for device in devices for each in device.constraints]
        self.power = cp.vstack([device.power for device in devices])
        self.min_kw, self.max_kw = np.stack([(d.min_kw, d.max_kw) for d in devices], axis=1)
        self.wear_cost = cp.hstack([device.wear_cost for device in devices])
        self.pairs: list[EitherOr] = []
        zeros = np.zeros(self.power.shape[1])
        by_device = (device.pairs() for device in devices)
        for number, runs in enumerate(zip_longest(*by_device, fillvalue=(zeros,) * 4)):
            first, second, max_first, max_second = zip(*runs, strict=True)
            flows, maxima = (cp.vstack(first), cp.vstack(second)), np.array([max_first, max_second])
            applies = maxima.min(axis=0) > 0
            self.pairs.append(
                EitherOr(*flows, maxima[0], maxima[1], applies, f"{name} {number}", True)
            )


class _Translation:
    """One device in one scenario, with its either-or pairs relaxed."""

    def __init__(self, problem: Problem, given: GivenPowers, name: str) -> None:
        installed, program = problem.home.installed[name], Program(problem.grid)
        # A program needs a variable and a constraint, and a device may add neither.
        program.equal(program.variable(-1, 1, 1), 0)
        before_kw = problem.powers.get(name)
        start = installed.initial_state(problem.levels, before_kw, given, problem.end_levels)
        added = installed.device.add_to(program, start)
        self._matrices = matrices = program.matrices()
        self._x = x = cp.Variable(program.size)
        rows = matrices.rows.to_scipy(program.size) @ x
        self.constraints = [
            *_between(x, matrices.lower, matrices.upper),
            *_between(rows, matrices.row_lower, matrices.row_upper),
        ]
        zeros = np.zeros(problem.grid.steps)
        self.power = self._translated(added.power_kw)
        self.min_kw, self.max_kw = zeros + added.least_kw, zeros + added.most_kw
        self.wear_cost: cp.Expression = cp.Constant(0)
        if added.wear_cost is not None:
            self.wear_cost = cp.sum(self._translated(added.wear_cost))

    def pairs(self) -> list[tuple[cp.Expression, cp.Expression, Array, Array]]:
        """The two flows and their maxima, for each run of as many pairs as there are steps."""
        pairs, steps = self._matrices.pairs, self.power.size
        runs = (slice(first, first + steps) for first in range(0, len(pairs.first), steps))
        flows = ((self._flow(pairs.first[run]), self._flow(pairs.second[run])) for run in runs)
        return [(first, second, max_1, max_2) for (first, max_1), (second, max_2) in flows]

    def _flow(self, columns: Indices) -> tuple[cp.Expression, Array]:
        """These variables and their maxima, padded with zeros to the number of steps."""
        size, entries = self._x.size, np.arange(len(columns))
        select = sparse.csr_array(
            (np.ones(len(columns)), (entries, columns)), (self.power.size, size)
        )
        flow = select @ self._x
        # A positive part may lie above what it stands for, and would then seem to break its pair.
        for parts, expression in self._matrices.positive_parts:
            flow = flow + select[:, parts] @ (self._translated(expression) - self._x[parts])
        return flow, np.pad(self._matrices.upper[columns], (0, self.power.size - len(columns)))

    def _translated(self, expression: Expression) -> cp.Expression:
        entries = np.broadcast_to(np.arange(len(expression)), expression.columns.shape)
        cells = expression.weights.ravel(), (entries.ravel(), expression.columns.ravel())
        weights = sparse.csr_array(cells, (len(expression), self._x.size))
        # cvxpy would multiply a stored zero by an infinite bound.
        weights.eliminate_zeros()
        translated: cp.Expression = weights @ self._x + expression.constant
        return translated


def _between(values: cp.Expression, lower: Array, upper: Array) -> list[cp.Constraint]:
    constraints: list[cp.Constraint] = []
    if (fixed := lower == upper).any():
        constraints.append(values[fixed] == lower[fixed])
    if (floored := ~fixed & np.isfinite(lower)).any():
        constraints.append(values[floored] >= lower[floored])
    if (capped := ~fixed & np.isfinite(upper)).any():
        constraints.append(values[capped] <= upper[capped])
    return constraints
