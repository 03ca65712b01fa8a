"""Evaluating a market bid under forecast error.

The Monte Carlo test, the Pareto front and the interval index follow Correa-Florez et al. (2018),
"Robust optimization for day-ahead market participation of smart-home aggregators".
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import UncertaintyBudgets
from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem


def monte_carlo(
    bid_kw: Array,
    devices_kw: Array,
    load: Forecast,
    pv: Forecast,
    prices: Prices,
    hours: float,
    *,
    price_spread: float = 0.1,
    hot_water_error: Forecast | None = None,
    curtail_kw: Array | float = 0.0,
    wear_cost: float = 0.0,
    draws: int = 1000,
    seed: int = 0,
) -> Array:
    """Sample the cost of a bid over random days, while the devices follow their plan.

    Each step is drawn independently. Load, PV and hot water are interpolated between their 10, 50
    and 90 % quantiles, and are constant beyond them. The test follows [1]_.

    Parameters
    ----------
    bid_kw : numpy.ndarray
        The bid in each step, in kW, positive when buying.
    devices_kw : numpy.ndarray
        The planned charge - discharge + heating of all homes in each step, in kW.
    load, pv : Forecast
        The forecasts summed over the homes, in kW.
    prices : Prices
        The forecast prices, in money per kWh.
    hours : float
        The length of a step, in hours.
    price_spread : float, default 0.1
        Each step's prices vary uniformly by up to this share, either way.
    hot_water_error : Forecast, optional
        The quantiles of the heat drawn, minus the draw that the plan assumed, in kW.
    curtail_kw : numpy.ndarray or float, default 0
        The planned curtailment, in kW. It is limited to the PV of each draw.
    wear_cost : float, default 0
        Money that is added to every draw.
    draws : int, default 1000
        The number of random days.
    seed : int, default 0
        One seed gives the same days for any bid, so two bids can be compared draw by draw.

    Returns
    -------
    numpy.ndarray
        The cost of each day, in money: energy, imbalance and `wear_cost`.

    References
    ----------
    .. [1] Correa-Florez, Michiorri and Kariniotakis, "Robust optimization for day-ahead market
       participation of smart-home aggregators", Applied Energy 229, 2018.
    """
    for_load, for_pv, for_water, for_price = np.random.default_rng(seed).random(
        (4, draws, len(bid_kw))
    )
    pv_kw = _quantile(pv, for_pv)
    # A plan cannot curtail more PV than there is.
    used_pv_kw = pv_kw - np.minimum(curtail_kw, np.maximum(pv_kw, 0))
    imbalance_kw = _quantile(load, for_load) - used_pv_kw + devices_kw - bid_kw
    if hot_water_error is not None:
        imbalance_kw += _quantile(hot_water_error, for_water)

    factor = 1 + price_spread * (2 * for_price - 1)
    markup = np.where(imbalance_kw > 0, prices.shortfall, prices.surplus) - prices.energy
    rate = factor * prices.energy * (bid_kw + imbalance_kw) + np.abs(factor) * markup * imbalance_kw
    return np.asarray(rate.sum(axis=1) * hours + wear_cost)


def _quantile(forecast: Forecast, probability: Array) -> Array:
    """Linear between the known quantiles, and constant beyond them."""
    position = np.clip((probability - 0.5) / 0.4, -1, 1)
    width = np.where(position > 0, forecast.high - forecast.median, forecast.median - forecast.low)
    return forecast.median + position * width


def interval_index(load: Forecast, pv: Forecast) -> float:
    """Measure how uncertain the net load is.

    The index is the width of the net load's 10 to 90 % interval, as a share of the end that is
    farther from zero, averaged over the steps. The paper [1]_ divides by the upper end, which
    passes through zero on a sunny day. The two agree while the homes import.

    Parameters
    ----------
    load, pv : Forecast
        The forecasts summed over the homes, in kW.

    Returns
    -------
    float
        A ratio between 0 and 2.

    References
    ----------
    .. [1] Correa-Florez, Michiorri and Kariniotakis, "Robust optimization for day-ahead market
       participation of smart-home aggregators", Applied Energy 229, 2018.
    """
    upper_kw, lower_kw = load.high - pv.low, load.low - pv.high
    size_kw = np.maximum(np.abs(upper_kw), np.abs(lower_kw))
    return float(np.mean((upper_kw - lower_kw) / np.where(size_kw > 0, size_kw, 1)))


def pareto_front(mean: ArrayLike, spread: ArrayLike) -> NDArray[np.bool_]:
    """Find the points that no other point dominates. Lower is better in both coordinates.

    Parameters
    ----------
    mean, spread : array_like
        The two coordinates of each point, such as the mean and standard deviation of a bid's cost.

    Returns
    -------
    numpy.ndarray of bool
        True unless another point is lower in one coordinate and no higher in the other. Equal
        points do not dominate each other.
    """
    points = np.column_stack([mean, spread])
    no_worse = (points[:, None] <= points).all(axis=2)
    return np.asarray(~(no_worse & ~no_worse.T).any(axis=0))


def budget_grid(steps: int, *, prices: int = 5, shares: int = 6) -> list[UncertaintyBudgets]:
    """List every combination of evenly spaced uncertainty budgets, from zero to full.

    Parameters
    ----------
    steps : int
        The number of plan steps in the day, which is the full price budget.
    prices : int, default 5
        The number of price budgets, from 0 to `steps`.
    shares : int, default 6
        The number of budgets for net load, and for hot water, each from 0 to 1.

    Returns
    -------
    list of UncertaintyBudgets
        ``prices * shares**2`` combinations. The defaults give the 180 of [1]_.

    References
    ----------
    .. [1] Correa-Florez, Michiorri and Kariniotakis, "Robust optimization for day-ahead market
       participation of smart-home aggregators", Applied Energy 229, 2018.
    """
    share = np.linspace(0, 1, shares).round(12).tolist()
    return [
        UncertaintyBudgets(price=price, net_load=net_load, hot_water=hot_water)
        for price, net_load, hot_water in product(
            np.linspace(0, steps, prices).tolist(), share, share
        )
    ]


class BudgetResult(NamedTuple):
    """The sampled cost of the bid that one set of budgets gives.

    Attributes
    ----------
    budgets : UncertaintyBudgets
        The uncertainty budgets that the bid was planned with.
    mean, spread : float
        The mean and the standard deviation of the cost, in money.
    on_front : bool
        Whether it is on the Pareto front of `mean` and `spread`.
    """

    budgets: UncertaintyBudgets
    mean: float
    spread: float
    on_front: bool


def budget_front(
    grid: Iterable[UncertaintyBudgets], costs_of: Callable[[UncertaintyBudgets], Array]
) -> list[BudgetResult]:
    """Evaluate each set of budgets, and mark those on the Pareto front, as in [1]_.

    Parameters
    ----------
    grid : iterable of UncertaintyBudgets
        The budgets to try, such as those of `budget_grid`.
    costs_of : callable
        Takes one set of budgets, plans a bid with it, and returns that bid's `monte_carlo` costs.

    Returns
    -------
    list of BudgetResult
        In the order of `grid`. Each has `budgets`, the `mean` and the standard deviation `spread`
        of the cost in money, and `on_front`.

    References
    ----------
    .. [1] Correa-Florez, Michiorri and Kariniotakis, "Robust optimization for day-ahead market
       participation of smart-home aggregators", Applied Energy 229, 2018.
    """
    results = [(budgets, costs_of(budgets)) for budgets in grid]
    means = [float(costs.mean()) for _, costs in results]
    spreads = [float(costs.std()) for _, costs in results]
    front = pareto_front(means, spreads).tolist()
    return list(map(BudgetResult, (budgets for budgets, _ in results), means, spreads, front))


@dataclass(frozen=True)
class StochasticValue:
    """The expected costs of a stochastic bid and of a bid for the median, in money.

    Attributes
    ----------
    stochastic_cost : float
        With the bid that is optimal over all scenarios.
    median_bid_cost : float
        With the bid that is optimal for the median scenario. The devices are still planned
        optimally in each scenario.
    """

    stochastic_cost: float
    median_bid_cost: float

    @property
    def value(self) -> float:
        """What the stochastic bid saves, in money."""
        return self.median_bid_cost - self.stochastic_cost

    @property
    def share(self) -> float | None:
        """`value` as a share of the size of `median_bid_cost`, or None if that is zero."""
        return self.value / abs(self.median_bid_cost) if self.median_bid_cost else None


def value_of_stochastic_solution(day: DayAheadProblem) -> StochasticValue:
    """Compute what a bid planned on all scenarios saves over one planned on the median [1]_.

    Both bids come from the central model, `optimum`.

    Parameters
    ----------
    day : DayAheadProblem
        A day with ``objective = "market"``. It has several scenarios only with
        ``strategy = "stochastic"``.

    Returns
    -------
    StochasticValue
        The expected `stochastic_cost` and `median_bid_cost` and their difference `value`, in
        money, and that difference as a `share` of `median_bid_cost`.

    Raises
    ------
    ValueError
        If the day's objective is not ``"market"``.
    NoOptimum
        If `optimum` finds no plan.

    References
    ----------
    .. [1] Correa-Florez, Gerossier, Michiorri and Kariniotakis, "Stochastic operation of home
       energy management systems including battery cycling", Applied Energy 225, 2018.
    """
    # Imported here because cvxpy takes a second to load, and nothing else here needs it.
    from gridflock.simulation.reference.central import optimum

    medians = {
        name: replace(problem, scenarios=(problem.scenarios[len(problem.scenarios) // 2],))
        for name, problem in day.homes.items()
    }
    median_bid_kw = optimum(replace(day, homes=medians)).bid_kw
    best, median = optimum(day).expected_cost, optimum(day, bid_kw=median_bid_kw).expected_cost
    if best is None or median is None:
        raise ValueError('Only a day with objective = "market" has a bid to judge.')
    return StochasticValue(best, median)
