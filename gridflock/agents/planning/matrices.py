"""A program as the arrays that solvers take."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from gridflock.agents.planning.expression import Expression, Indices
from gridflock.series.time_grid import Array

CLASH_KW = 2e-5
"""Below this, a flow is the solver's noise."""


class SparseRows(NamedTuple):
    """A matrix in compressed rows. SciPy's takes as long to check as a home's model to build."""

    weights: Array
    columns: Indices
    starts: Indices
    """Where each row begins in the other two, and where the last one ends."""

    @classmethod
    def of(cls, rules: list[Expression], variables: int) -> Self:
        """A row for each entry of each rule, with each variable in it at most once."""
        terms = np.repeat([len(rule.columns) for rule in rules], [len(rule) for rule in rules])
        row_places = np.arange(len(terms) + 1) * variables
        columns = np.concatenate([rule.columns.T.ravel() for rule in rules])
        places, which = np.unique(row_places[:-1].repeat(terms) + columns, return_inverse=True)
        weights = np.bincount(which, np.concatenate([rule.weights.T.ravel() for rule in rules]))
        places, weights = places[weights != 0], weights[weights != 0]
        starts = places.searchsorted(row_places)
        return cls(weights, (places % variables).astype(np.int32), starts.astype(np.int32))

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
    """Variables of which only one may be positive; `ratio` makes `first` comparable to `second`."""

    first: Indices
    second: Indices
    ratio: Array

    def clash(self, x: Array) -> bool:
        return bool(np.count_nonzero(np.minimum(x[self.first], x[self.second]) > CLASH_KW))

    def lesser(self, x: Array) -> Indices:
        """The variable of each pair that does less."""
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

    def with_upper_bound(self, total: Expression, most: float) -> Self:
        """With one more rule: the entries of `total` add up to at most `most`."""
        if most == inf:
            return self
        return replace(
            self,
            rows=self.rows.with_row(total.gradient(len(self.lower))),
            row_lower=np.concatenate([self.row_lower, [-inf]]),
            row_upper=np.concatenate([self.row_upper, [most - total.constant.sum()]]),
        )
