"""A program as the arrays that solvers take."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from gridflock.agents.planning.expression import Expression, Indices
from gridflock.series.time_grid import Array

PAIR_TOLERANCE_KW = 2e-5
"""A power below this is solver noise, and does not violate an either-or pair."""


class SparseRows(NamedTuple):
    """A CSR matrix. SciPy's takes as long to validate as a home's model takes to build."""

    weights: Array
    columns: Indices
    starts: Indices
    """Where each row begins in `weights` and `columns`, and where the last one ends."""

    @classmethod
    def of(cls, rows: list[Expression], variables: int) -> Self:
        """A row for each entry of each constraint, with the terms of each variable merged."""
        terms = np.repeat([len(row.columns) for row in rows], [len(row) for row in rows])
        row_offsets = np.arange(len(terms) + 1) * variables
        columns = np.concatenate([row.columns.T.ravel() for row in rows])
        cells, which = np.unique(row_offsets[:-1].repeat(terms) + columns, return_inverse=True)
        weights = np.bincount(which, np.concatenate([row.weights.T.ravel() for row in rows]))
        cells, weights = cells[weights != 0], weights[weights != 0]
        starts = cells.searchsorted(row_offsets)
        return cls(weights, (cells % variables).astype(np.int32), starts.astype(np.int32))

    def with_row(self, weights: Array) -> Self:
        [columns] = weights.nonzero()
        end = [len(self.columns) + len(columns)]
        return type(self)(
            np.concatenate([self.weights, weights[columns]]),
            np.concatenate([self.columns, columns], dtype=np.int32),
            np.concatenate([self.starts, end], dtype=np.int32),
        )

    def to_scipy(self, variables: int) -> sparse.csr_array:
        arrays = self.weights, self.columns, self.starts
        return sparse.csr_array(arrays, shape=(len(self.starts) - 1, variables))


@dataclass(frozen=True)
class ExclusivePairs:
    """Either-or pairs, by variable index. `ratio` makes `first` comparable to `second`."""

    first: Indices
    second: Indices
    ratio: Array

    def __getitem__(self, chosen: NDArray[np.bool_]) -> Self:
        return type(self)(self.first[chosen], self.second[chosen], self.ratio[chosen])

    def broken(self, x: Array) -> NDArray[np.bool_]:
        """The pairs whose variables are both above zero."""
        return np.minimum(x[self.first], x[self.second]) > PAIR_TOLERANCE_KW

    def violated(self, x: Array) -> bool:
        """Whether both variables of any pair are above zero."""
        return bool(np.count_nonzero(self.broken(x)))

    def lesser(self, x: Array) -> Indices:
        """The index of the smaller variable of each pair."""
        return np.where(x[self.first] * self.ratio < x[self.second], self.first, self.second)


@dataclass(frozen=True)
class Matrices:
    """`lower <= x <= upper` and `row_lower <= rows @ x <= row_upper`, with `pairs` either-or."""

    lower: Array
    upper: Array
    rows: SparseRows
    row_lower: Array
    row_upper: Array
    pairs: ExclusivePairs
    positive_parts: tuple[tuple[Indices, Expression], ...] = ()
    """Variables that stand for `max(expression, 0)`, although the rows let them be larger."""

    def tightened(self, x: Array) -> Array:
        """The same solution, with each positive part at its true value."""
        x = x.copy() if self.positive_parts else x
        for columns, expression in self.positive_parts:
            x[columns] = np.maximum(expression.value(x), 0)
        return x

    @property
    def pairs_with_a_part(self) -> NDArray[np.bool_]:
        """Which pairs hold a positive part. Zero is the safe value of their first variable."""
        parts = np.concatenate([columns for columns, _ in self.positive_parts])
        return np.isin(self.pairs.first, parts) | np.isin(self.pairs.second, parts)

    def with_upper_bound(self, total: Expression, bound: float) -> Self:
        """A copy with one more constraint: the entries of `total` sum to at most `bound`."""
        if bound == inf:
            return self
        return replace(
            self,
            rows=self.rows.with_row(total.gradient(len(self.lower))),
            row_lower=np.concatenate([self.row_lower, [-inf]]),
            row_upper=np.concatenate([self.row_upper, [bound - total.constant.sum()]]),
        )
