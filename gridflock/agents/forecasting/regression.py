"""Quantile regression on splines, as the linear program of Koenker, Ng and Portnoy (1994).

HiGHS solves it, as planning loads that anyway. The statistics libraries would each take a
gateway's agent past its 120 MiB.
"""

import highspy
import numpy as np

from gridflock.agents.planning.highs_threads import run_highs
from gridflock.series.time_grid import Array


def spline(values: Array, knots: Array) -> Array:
    """The basis of a linear spline with these knots, along a new last axis."""
    return np.concatenate([values[..., None], (values[..., None] - knots).clip(0)], axis=-1)


def fit_quantile(terms: Array, target: Array, level: float, penalty: float) -> Array:
    """The weights w that minimise `pinball(target - terms w) + penalty |w|`.

    On a spline's terms the penalty is the total change of slope. The dual is solved, which has
    a row for each term where the primal has one for each sample.
    """
    samples, count = terms.shape
    if not samples:
        return np.zeros(count)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.addVars(samples, np.full(samples, level - 1), np.full(samples, level))
    highs.changeColsCost(samples, np.arange(samples), -target)
    rows, columns = np.nonzero(terms.T)
    starts = np.searchsorted(rows, np.arange(count))
    bound = np.full(count, penalty)
    highs.addRows(count, -bound, bound, len(rows), starts, columns, terms[columns, rows])
    run_highs(highs)
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return np.zeros(count)
    return -np.array(highs.getSolution().row_dual)
