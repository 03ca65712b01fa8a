import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

from gridflock.agents.forecasting.day_table import quantiles
from gridflock.agents.forecasting.regression import fit_quantile, spline


@pytest.mark.parametrize(("level", "penalty"), [(0.1, 0.0), (0.5, 2.0), (0.9, 5.0)])
def test_the_dual_gives_the_weights_of_the_primal(level, penalty):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 200)
    terms, target = spline(x, np.array([-1.0, 0.0, 1.0])), abs(x) + rng.normal(0, 0.2, 200)
    weights = cp.Variable(4)
    error = target - terms @ weights
    loss = cp.sum(cp.maximum(level * error, (level - 1) * error)) + penalty * cp.norm1(weights)
    cp.Problem(cp.Minimize(loss)).solve(cp.CLARABEL)
    fitted = fit_quantile(terms, target, level, penalty)
    np.testing.assert_allclose(fitted, weights.value, atol=1e-4)


def test_quantiles_skip_gaps_as_numpy_does():
    rng = np.random.default_rng(0)
    samples = np.where(rng.random((20, 30)) < 0.4, np.nan, rng.normal(size=(20, 30)))
    expected = np.nanquantile(samples, [0.1, 0.5, 0.9], axis=0, method="weibull")
    np.testing.assert_allclose(quantiles(samples), expected)


def test_a_fit_works_after_another_solve_chose_the_thread_count():
    script = """
import highspy, numpy as np
from gridflock.agents.forecasting.regression import fit_quantile
highs = highspy.Highs()
highs.setOptionValue("output_flag", False)
highs.setOptionValue("threads", 3)
highs.run()
print(*fit_quantile(np.ones((9, 1)), np.arange(9.0), 0.5, 0))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True)
    assert float(done.stdout) == pytest.approx(4)
