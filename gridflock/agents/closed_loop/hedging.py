"""How a home's offers allow for forecasts that will be wrong."""

from dataclasses import replace

import numpy as np

from gridflock.agents.planning.problem import GivenPowers, Problem, Tariff

_MARGIN = 0.17
"""The most by which a price is made worse, as a share of the typical price."""
_MARGIN_FADE_HOURS = 3.0


def hedged(problem: Problem, hedged_kw: GivenPowers, share: float) -> Problem:
    """The problem, with its forecasts moved a share of the way to `hedged_kw`."""
    [mean_kw] = problem.scenarios
    if all(np.array_equal(kw, hedged_kw[name]) for name, kw in mean_kw.items()):
        return problem
    given_kw = {name: kw + share * (hedged_kw[name] - kw) for name, kw in mean_kw.items()}
    return replace(problem, scenarios=(given_kw,), tariff=_with_margin(problem))


def _with_margin(problem: Problem) -> Tariff:
    """Prices that make selling a surplus, or buying at a high price, worse now than later.

    In a plan it costs nothing to sell now and store later. In fact the later sun may not come.
    """
    tariff, grid = problem.tariff, problem.grid
    fade = np.exp(-np.arange(grid.steps) * grid.hours / _MARGIN_FADE_HOURS)
    margin = _MARGIN * tariff.typical_price * fade
    return replace(
        tariff,
        buy=tariff.buy + np.minimum(margin, tariff.buy - tariff.buy.min()),
        sell=tariff.sell - np.clip(tariff.buy.mean() - tariff.sell, 0, margin),
    )
