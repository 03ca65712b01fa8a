"""Vectors of linear expressions, so that a model reads like its equations."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array

Indices = NDArray[np.int32]
Numbers = Array | float


@dataclass(slots=True, eq=False)
class Expression:
    """A vector of linear expressions in a `Program`'s variables, usually one for each step.

    Get one from `Program.variable` or `Expression.of`. Expressions of equal length can be added
    and subtracted. A number or an array can be added, subtracted, or used as a factor or divisor.
    A slice or a boolean mask selects entries.

    Entry t is `sum(weights[:, t] * x[columns[:, t]]) + constant[t]`, where x holds the variables.
    With this dense layout, a home's whole model is built in well under a millisecond.

    Attributes
    ----------
    columns : numpy.ndarray
        The index of each term's variable, with shape (terms, entries).
    weights : numpy.ndarray
        The coefficient of each term, with the same shape.
    constant : numpy.ndarray
        The constant of each entry.
    """

    columns: Indices
    weights: Array
    constant: Array

    # Makes numpy hand `array * expression` over to __rmul__.
    __array_ufunc__ = None

    @classmethod
    def of(cls, constant: Array) -> Expression:
        """Make an expression that has no variables.

        Parameters
        ----------
        constant : numpy.ndarray
            The value of each entry.

        Returns
        -------
        Expression
            An expression with one entry for each value.
        """
        return cls(np.empty((0, len(constant)), np.int32), np.empty((0, len(constant))), constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, entries: slice | NDArray[np.bool_]) -> Expression:
        return Expression(
            self.columns[:, entries], self.weights[:, entries], self.constant[entries]
        )

    def __add__(self, other: Expression | Numbers) -> Expression:
        if not isinstance(other, Expression):
            return Expression(self.columns, self.weights, self.constant + other)
        return Expression(
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.weights, other.weights]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Numbers) -> Expression:
        return Expression(self.columns, self.weights * factor, self.constant * factor)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Expression:
        return self * -1.0

    def __sub__(self, other: Expression | Numbers) -> Expression:
        return self + -other

    def __rsub__(self, other: Numbers) -> Expression:
        return -self + other

    def __truediv__(self, divisor: Numbers) -> Expression:
        return self * (1 / divisor)

    @property
    def last(self) -> Expression:
        """The last entry, as an expression of length one."""
        return self[-1:]

    def previous(self, first: Expression | float) -> Expression:
        """Shift the entries by one step, so that entry t holds entry t - 1.

        Parameters
        ----------
        first : Expression or float
            The value before the first step: a number, or an expression with one entry.

        Returns
        -------
        Expression
            The shifted expression, of the same length.
        """
        shifted = self[:-1]
        if not isinstance(first, Expression):
            first = Expression.of(np.array([first], dtype=float))
        terms = max(len(first.columns), len(shifted.columns))
        columns, weights = np.zeros((terms, len(self)), np.int32), np.zeros((terms, len(self)))
        for part, entries in ((first, slice(1)), (shifted, slice(1, None))):
            columns[: len(part.columns), entries] = part.columns
            weights[: len(part.columns), entries] = part.weights
        return Expression(columns, weights, np.concatenate([first.constant, shifted.constant]))

    def sum(self) -> Expression:
        """Return the sum of the entries, as an expression of length one."""
        total = self.constant.sum(keepdims=True)
        return Expression(self.columns.reshape(-1, 1), self.weights.reshape(-1, 1), total)

    def sums(self, starts: NDArray[np.int_]) -> Expression:
        """Add up runs of entries, such as the steps of each billing period.

        Parameters
        ----------
        starts : numpy.ndarray
            The first entry of each run, in rising order from 0.

        Returns
        -------
        Expression
            One entry for each run.
        """
        lengths = np.diff(starts, append=len(self))
        offsets = np.arange(lengths.max())[:, None]
        entries = np.minimum(starts + offsets, len(self) - 1)
        return Expression(
            self.columns[:, entries].reshape(-1, len(starts)),
            (self.weights[:, entries] * (offsets < lengths)).reshape(-1, len(starts)),
            np.add.reduceat(self.constant, starts),
        )

    def repeated(self, count: int) -> Expression:
        """Repeat each entry, to compare one variable with a value in each step.

        Parameters
        ----------
        count : int
            How often.

        Returns
        -------
        Expression
            An expression that is `count` times as long.
        """
        columns, weights = self.columns.repeat(count, 1), self.weights.repeat(count, 1)
        return Expression(columns, weights, self.constant.repeat(count))

    def value(self, x: Array) -> Array:
        """Evaluate the expression at a solution.

        Parameters
        ----------
        x : numpy.ndarray
            The value of every variable of the program.

        Returns
        -------
        numpy.ndarray
            The value of each entry.
        """
        return np.asarray((self.weights * x[self.columns]).sum(axis=0) + self.constant)

    def gradient(self, variables: int) -> Array:
        """Return each variable's coefficient in the sum of the entries.

        Parameters
        ----------
        variables : int
            The number of variables in the program, `Program.size`.

        Returns
        -------
        numpy.ndarray
            One coefficient for each variable.
        """
        totals = np.bincount(self.columns.ravel(), self.weights.ravel(), minlength=variables)
        return np.asarray(totals, dtype=float)
