"""A linear program with either-or pairs, built one constraint at a time."""

from dataclasses import dataclass, field
from enum import IntEnum
from math import inf

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.planning.expression import Expression, Indices, Numbers
from gridflock.agents.planning.matrices import ExclusivePairs, Matrices, SparseRows
from gridflock.series.time_grid import Array, TimeGrid


class SlackPriority(IntEnum):
    """The priority of a soft limit, for `Program.slack`. A lower value is firmer.

    When the limits cannot all hold, the slack of each priority is minimised in turn, from the
    firmest. Cost is minimised last.

    Attributes
    ----------
    DEVICE_LIMIT
        A battery's return to `soc_min` and `soc_max`.
    CONTRACT
        The connection limits, `import_limit_kw` and `export_limit_kw`.
    DEMAND
        Hot water, a car's energy, the comfort band, and an added device's demand.
    RAMP
        A battery's `ramp_kw_per_hour`.
    RESERVE
        A battery's `reserve`, and a tank's `level_min`.
    END_STATE
        The level at the end of the day.
    """

    DEVICE_LIMIT = 0
    CONTRACT = 1
    DEMAND = 2
    RAMP = 3
    RESERVE = 4
    END_STATE = 5


@dataclass(frozen=True)
class Slack:
    """How far a limit is violated in each step, and the warning that reports it."""

    amount: Expression
    priority: SlackPriority
    warning: str
    """A template that may use `{most}`, `{energy}` and `{when}`."""


@dataclass
class Program:
    """A home's day-ahead linear program with either-or pairs, which `Device.add_to` extends.

    A bound or a right-hand side may be a number, or an array with a value for each entry.

    Attributes
    ----------
    grid : TimeGrid
        The plan steps. `grid.steps` is their number, and `grid.hours` the length of one in hours.
    elastic : bool
        Whether soft limits may be violated. A program without slack variables is smaller and
        nearly always feasible, so the planner tries that first.
    slacks : list of Slack
        The slack variables that have been added.
    warnings : list of str
        Warnings to attach to the plan. A device may append to it.
    size : int
        The number of variables.
    midnights : numpy.ndarray or None
        In a re-plan, whose steps may run past midnight: which steps end a day. Otherwise None,
        and the last step ends the day.
    """

    grid: TimeGrid
    elastic: bool = False
    slacks: list[Slack] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    size: int = 0
    _bounds: list[tuple[Array, Array]] = field(default_factory=list)
    _constraints: list[tuple[Expression, Numbers, Numbers]] = field(default_factory=list)
    _pairs: list[ExclusivePairs] = field(default_factory=list)
    midnights: NDArray[np.bool_] | None = None
    _positive_parts: list[tuple[Indices, Expression]] = field(default_factory=list)

    def variable(self, lower: Numbers, upper: Numbers, count: int | None = None) -> Expression:
        """Add a vector of continuous variables.

        Parameters
        ----------
        lower, upper : float or numpy.ndarray
            Their bounds, which may be infinite.
        count : int, optional
            How many to add. The default is one for each step.

        Returns
        -------
        Expression
            The new variables.
        """
        zeros = np.zeros(self.grid.steps if count is None else count)
        columns = np.arange(self.size, self.size + len(zeros), dtype=np.int32)
        self.size += len(zeros)
        self._bounds.append((zeros + lower, zeros + upper))
        return Expression(columns[None], zeros[None] + 1, zeros)

    def slack(self, priority: SlackPriority, warning: str, most: Numbers = inf) -> Expression:
        """Add a slack variable for each step, to make a constraint soft.

        Slack is used only if no plan exists without it, and the plan then carries a warning.

        Parameters
        ----------
        priority : SlackPriority
            The limit's priority against the other soft limits.
        warning : str
            A template for `str.format`. `{most}` is the largest slack in any step, `{energy}` is
            its sum times the step length (kWh for a slack in kW), and `{when}` names the times.
        most : float or numpy.ndarray, optional
            The upper bound of the slack. The default is no bound.

        Returns
        -------
        Expression
            The slack, zero or more in each step. It is all zeros unless the program is `elastic`.
        """
        if not self.elastic:
            return Expression.of(np.zeros(self.grid.steps))
        self.slacks.append(Slack(self.variable(0, most), priority, warning))
        return self.slacks[-1].amount

    def within(self, expression: Expression, lower: Numbers = -inf, upper: Numbers = inf) -> None:
        """Add the constraint `lower <= expression <= upper` for each entry.

        Parameters
        ----------
        expression : Expression
            What to bound.
        lower, upper : float or numpy.ndarray, optional
            The bounds. The default is no bound.
        """
        self._constraints.append((expression, lower, upper))

    def equal(self, left: Expression, right: Expression | Numbers) -> None:
        """Add the constraint `left == right` for each entry.

        Parameters
        ----------
        left : Expression
            The left-hand side.
        right : Expression, float or numpy.ndarray
            The right-hand side, in the same unit.
        """
        self.within(left - right, 0, 0)

    def at_most(self, left: Expression, right: Expression | Numbers) -> None:
        """Add the constraint `left <= right` for each entry.

        Parameters
        ----------
        left : Expression
            The left-hand side.
        right : Expression, float or numpy.ndarray
            The right-hand side, in the same unit.
        """
        self.within(left - right, upper=0)

    def at_least(self, left: Expression, right: Expression | Numbers) -> None:
        """Add the constraint `left >= right` for each entry.

        Parameters
        ----------
        left : Expression
            The left-hand side.
        right : Expression, float or numpy.ndarray
            The right-hand side, in the same unit.
        """
        self.within(left - right, lower=0)

    def end_at(self, level: Expression, target: float, warning: str) -> None:
        """Make the day end at a target, as a soft limit of `SlackPriority.END_STATE`.

        Parameters
        ----------
        level : Expression
            The level at the end of each step.
        target : float
            The level at which to end.
        warning : str
            The warning if the target is missed: a template, as in `slack`.
        """
        ends = self.midnights
        if ends is None:
            ends = np.arange(self.grid.steps) == self.grid.steps - 1
        short = self.slack(SlackPriority.END_STATE, warning, ends.astype(float))
        over = self.slack(SlackPriority.END_STATE, warning, ends.astype(float))
        self.equal((level + short - over)[ends], target)

    def end_at_least(self, state: Expression, target: float, warning: str) -> None:
        """Make the last step end at or above a target, as `SlackPriority.END_STATE`.

        Parameters
        ----------
        state : Expression
            The state at the end of each step, in any unit.
        target : float
            The lowest value at which to end.
        warning : str
            The warning if the target is missed: a template, as in `slack`.
        """
        last = np.arange(self.grid.steps) == self.grid.steps - 1
        short = self.slack(SlackPriority.END_STATE, warning, np.where(last, inf, 0.0))
        self.at_least((state + short).last, target)

    def positive_part(self, expression: Expression, upper: Numbers) -> Expression:
        """Add variables that stand for `max(expression, 0)`.

        Use them only where a larger value is never better: on the small side of a constraint, or
        in `never_both`.

        Parameters
        ----------
        expression : Expression
            What to take the positive part of.
        upper : float or numpy.ndarray
            A finite bound, which the program then enforces on `expression`.

        Returns
        -------
        Expression
            A variable for each entry.
        """
        part = self.variable(0, upper, len(expression))
        self.at_least(part, expression)
        self._positive_parts.append((part.columns[0], expression))
        return part

    def zero_or_at_least(self, variable: Expression, least: float) -> None:
        """Make each variable either zero or at least `least`, as for a device's least power.

        Parameters
        ----------
        variable : Expression
            Variables just as `variable` returned them, bounded by zero and a finite maximum.
        least : float
            The smallest value above zero.
        """
        self.never_both(variable, self.positive_part(least - variable, least))

    def never_both(self, first: Expression, second: Expression, ratio: float = 1.0) -> None:
        """Add an either-or pair: in each step, at most one of two variables is above zero.

        This takes the place of a binary variable, such as the one between charge and discharge.

        Parameters
        ----------
        first, second : Expression
            Variables just as `variable` returned them, bounded by zero and a finite maximum.
        ratio : float, optional
            The factor that makes `first` comparable to `second`. Where both are above zero, a dive
            fixes the smaller of `first * ratio` and `second` at zero. The default is 1.
        """
        self._pairs.append(
            ExclusivePairs(first.columns[0], second.columns[0], np.full(len(first), ratio))
        )

    def total_slack(self, priority: SlackPriority) -> Expression:
        """Return the sum of all slack of one priority, for the planner to minimise.

        Unserved demand weighs more in early steps, because a device serves demand as it comes.
        """
        weight = np.linspace(1.1, 1, self.grid.steps) if priority == SlackPriority.DEMAND else 1.0
        amounts = (s.amount * weight for s in self.slacks if s.priority == priority)
        return sum((amount.sum() for amount in amounts), Expression.of(np.zeros(1)))

    def matrices(self) -> Matrices:
        """Return the bounds, constraints and pairs as the arrays that solvers take."""
        empty: Indices = np.empty(0, np.int32)
        return Matrices(
            lower=np.concatenate([lower for lower, _ in self._bounds]),
            upper=np.concatenate([upper for _, upper in self._bounds]),
            rows=SparseRows.of([row for row, _, _ in self._constraints], self.size),
            row_lower=np.concatenate([lower - row.constant for row, lower, _ in self._constraints]),
            row_upper=np.concatenate([upper - row.constant for row, _, upper in self._constraints]),
            pairs=ExclusivePairs(
                np.concatenate([empty, *(pairs.first for pairs in self._pairs)]),
                np.concatenate([empty, *(pairs.second for pairs in self._pairs)]),
                np.concatenate([empty, *(pairs.ratio for pairs in self._pairs)]),
            ),
            positive_parts=tuple(self._positive_parts),
        )
