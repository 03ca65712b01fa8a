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
    """Entry t is `sum(weights[:, t] * x[columns[:, t]]) + constant[t]`, usually one per step.

    Dense blocks of terms build a home's whole model in well under a millisecond.
    """

    columns: Indices
    weights: Array
    constant: Array

    # Makes numpy hand `array * expression` over to __rmul__.
    __array_ufunc__ = None

    @classmethod
    def of(cls, constant: Array) -> Expression:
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
        return self[-1:]

    def previous(self, first: Expression | float) -> Expression:
        """Each step's predecessor, with `first` before the first step."""
        shifted = self[:-1]
        if not isinstance(first, Expression):
            first = Expression.of(np.array([first], dtype=float))
        terms = max(len(first.columns), len(shifted.columns))
        columns, weights = np.zeros((terms, len(self)), np.int32), np.zeros((terms, len(self)))
        for part, place in ((first, slice(1)), (shifted, slice(1, None))):
            columns[: len(part.columns), place] = part.columns
            weights[: len(part.columns), place] = part.weights
        return Expression(columns, weights, np.concatenate([first.constant, shifted.constant]))

    def sum(self) -> Expression:
        total = self.constant.sum(keepdims=True)
        return Expression(self.columns.reshape(-1, 1), self.weights.reshape(-1, 1), total)

    def value(self, x: Array) -> Array:
        return np.asarray((self.weights * x[self.columns]).sum(axis=0) + self.constant)

    def gradient(self, variables: int) -> Array:
        """Each variable's weight in the sum of the entries."""
        totals = np.bincount(self.columns.ravel(), self.weights.ravel(), minlength=variables)
        return np.asarray(totals, dtype=float)
