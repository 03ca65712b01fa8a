"""A linear program with either-or pairs, written one rule at a time."""

from dataclasses import dataclass, field
from enum import IntEnum
from math import inf

import numpy as np

from gridflock.agents.planning.expression import Expression, Indices, Numbers
from gridflock.agents.planning.matrices import ExclusivePairs, Matrices, SparseRows
from gridflock.series.time_grid import Array, TimeGrid


class Firmness(IntEnum):
    """When limits clash, the softer gives way."""

    DEVICE_LIMIT = 0
    CONTRACT = 1
    DEMAND = 2
    RAMP = 3
    RESERVE = 4
    END_STATE = 5


@dataclass(frozen=True)
class Slack:
    """How far a limit gave way in each step, and the warning that says so."""

    amount: Expression
    firmness: Firmness
    warning: str
    """A template that may use `{most}`, `{energy}` and `{when}`."""


@dataclass
class Program:
    grid: TimeGrid
    elastic: bool = False
    """Whether limits may give way. A firm program is smaller, and nearly always enough."""
    slacks: list[Slack] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    size: int = 0
    _bounds: list[tuple[Array, Array]] = field(default_factory=list)
    _rules: list[tuple[Expression, Numbers, Numbers]] = field(default_factory=list)
    _pairs: list[ExclusivePairs] = field(default_factory=list)

    def variable(self, lower: Numbers, upper: Numbers, count: int | None = None) -> Expression:
        """One new variable for each step, or `count` of them."""
        zeros = np.zeros(self.grid.steps if count is None else count)
        columns = np.arange(self.size, self.size + len(zeros), dtype=np.int32)
        self.size += len(zeros)
        self._bounds.append((zeros + lower, zeros + upper))
        return Expression(columns[None], zeros[None] + 1, zeros)

    def slack(self, firmness: Firmness, warning: str, most: Numbers = inf) -> Expression:
        """Room for a limit to give way, used only if no plan exists without."""
        if not self.elastic:
            return Expression.of(np.zeros(self.grid.steps))
        self.slacks.append(Slack(self.variable(0, most), firmness, warning))
        return self.slacks[-1].amount

    def within(self, expression: Expression, lower: Numbers = -inf, upper: Numbers = inf) -> None:
        self._rules.append((expression, lower, upper))

    def equal(self, left: Expression, right: Expression | Numbers) -> None:
        self.within(left - right, 0, 0)

    def at_most(self, left: Expression, right: Expression | Numbers) -> None:
        self.within(left - right, upper=0)

    def at_least(self, left: Expression, right: Expression | Numbers) -> None:
        self.within(left - right, lower=0)

    def end_at(self, level: Expression, target: float, warning: str) -> None:
        """Make the last step reach `target`, or come as near as it can."""
        only_last = np.zeros(self.grid.steps)
        only_last[-1] = 1
        short = self.slack(Firmness.END_STATE, warning, only_last)
        over = self.slack(Firmness.END_STATE, warning, only_last)
        self.equal((level + short - over).last, target)

    def never_both(self, first: Expression, second: Expression, ratio: float = 1.0) -> None:
        """In each step, one of two variables is zero: the papers' binary."""
        self._pairs.append(
            ExclusivePairs(first.columns[0], second.columns[0], np.full(len(first), ratio))
        )

    def total_slack(self, firmness: Firmness) -> Expression:
        """All the slack of one firmness. Demand is served as it comes, so early counts more."""
        weight = np.linspace(1.1, 1, self.grid.steps) if firmness == Firmness.DEMAND else 1.0
        amounts = (s.amount * weight for s in self.slacks if s.firmness == firmness)
        return sum((amount.sum() for amount in amounts), Expression.of(np.zeros(1)))

    def matrices(self) -> Matrices:
        none: Indices = np.empty(0, np.int32)
        return Matrices(
            lower=np.concatenate([lower for lower, _ in self._bounds]),
            upper=np.concatenate([upper for _, upper in self._bounds]),
            rows=SparseRows.of([rule for rule, _, _ in self._rules], self.size),
            row_lower=np.concatenate([lower - rule.constant for rule, lower, _ in self._rules]),
            row_upper=np.concatenate([upper - rule.constant for rule, _, upper in self._rules]),
            pairs=ExclusivePairs(
                np.concatenate([none, *(pairs.first for pairs in self._pairs)]),
                np.concatenate([none, *(pairs.second for pairs in self._pairs)]),
                np.concatenate([none, *(pairs.ratio for pairs in self._pairs)]),
            ),
        )
