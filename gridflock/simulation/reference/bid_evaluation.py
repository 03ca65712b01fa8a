"""How good a market bid is once the forecasts turn out wrong.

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
from gridflock.coordinator.settings import Budgets
from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAhead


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
    """The cost of a bid in each of many possible days, while the devices keep to their plan.

    `devices_kw` is the planned charge - discharge + heating, and the forecasts are sums over the
    homes. `hot_water_error` is the quantiles of the heat drawn, less the draw that was planned for.
    One seed gives the same days whatever the bid, so two bids compare draw by draw.
    """
    for_load, for_pv, for_water, for_price = np.random.default_rng(seed).random(
        (4, draws, len(bid_kw))
    )
    pv_kw = _quantile(pv, for_pv)
    # A plan cannot curtail more sun than there is.
    used_pv_kw = pv_kw - np.minimum(curtail_kw, np.maximum(pv_kw, 0))
    missing_kw = _quantile(load, for_load) - used_pv_kw + devices_kw - bid_kw
    if hot_water_error is not None:
        missing_kw += _quantile(hot_water_error, for_water)

    factor = 1 + price_spread * (2 * for_price - 1)
    markup = np.where(missing_kw > 0, prices.shortfall, prices.surplus) - prices.energy
    rate = factor * prices.energy * (bid_kw + missing_kw) + np.abs(factor) * markup * missing_kw
    return np.asarray(rate.sum(axis=1) * hours + wear_cost)


def _quantile(forecast: Forecast, probability: Array) -> Array:
    """Straight between the known quantiles, and level beyond them."""
    reach = np.clip((probability - 0.5) / 0.4, -1, 1)
    width = np.where(reach > 0, forecast.high - forecast.median, forecast.median - forecast.low)
    return forecast.median + reach * width


def interval_index(load: Forecast, pv: Forecast) -> float:
    """The mean width of the net load's 10 to 90 % interval, as a share of its larger end.

    The paper divides by the upper end, which passes through zero on a sunny day. The end that is
    farther from zero is the same while the homes import, and keeps the index between 0 and 2.
    """
    upper_kw, lower_kw = load.high - pv.low, load.low - pv.high
    size_kw = np.maximum(np.abs(upper_kw), np.abs(lower_kw))
    return float(np.mean((upper_kw - lower_kw) / np.where(size_kw > 0, size_kw, 1)))


def pareto_front(mean: ArrayLike, spread: ArrayLike) -> NDArray[np.bool_]:
    """Which points no other point beats in one figure while matching it in the other."""
    points = np.column_stack([mean, spread])
    no_worse = (points[:, None] <= points).all(axis=2)
    return np.asarray(~(no_worse & ~no_worse.T).any(axis=0))


def budget_grid(steps: int, *, prices: int = 5, shares: int = 6) -> list[Budgets]:
    """Evenly spaced budgets from none to full. The defaults give the paper's 180."""
    share = np.linspace(0, 1, shares).round(12).tolist()
    return [
        Budgets(price=price, net_load=net_load, hot_water=hot_water)
        for price, net_load, hot_water in product(
            np.linspace(0, steps, prices).tolist(), share, share
        )
    ]


class BudgetResult(NamedTuple):
    budgets: Budgets
    mean: float
    spread: float
    """The standard deviation of the cost."""
    on_front: bool


def budget_front(
    grid: Iterable[Budgets], costs_of: Callable[[Budgets], Array]
) -> list[BudgetResult]:
    """Try each budget. `costs_of` plans with it, and returns that bid's `monte_carlo`."""
    tried = [(budgets, costs_of(budgets)) for budgets in grid]
    means = [float(costs.mean()) for _, costs in tried]
    spreads = [float(costs.std()) for _, costs in tried]
    front = pareto_front(means, spreads).tolist()
    return list(map(BudgetResult, (budgets for budgets, _ in tried), means, spreads, front))


@dataclass(frozen=True)
class StochasticValue:
    stochastic_cost: float
    median_bid_cost: float
    """The expected cost of bidding for the median, with the best answer in each scenario."""

    @property
    def value(self) -> float:
        return self.median_bid_cost - self.stochastic_cost

    @property
    def share(self) -> float | None:
        """The value as a share of `median_bid_cost`, unless that is zero."""
        return self.value / abs(self.median_bid_cost) if self.median_bid_cost else None


def value_of_stochastic_solution(day: DayAhead) -> StochasticValue:
    """What planning on every scenario saves over trusting the median, by the central model."""
    # Imported here because cvxpy takes a second to load, and the other judges do without it.
    from gridflock.simulation.reference.central import optimum

    medians = {
        name: replace(problem, scenarios=(problem.scenarios[len(problem.scenarios) // 2],))
        for name, problem in day.homes.items()
    }
    median_bid_kw = optimum(replace(day, homes=medians)).bid_kw
    best, trusting = optimum(day).expected_cost, optimum(day, bid_kw=median_bid_kw).expected_cost
    if best is None or trusting is None:
        raise ValueError('Only a day with objective = "market" has a bid to judge.')
    return StochasticValue(best, trusting)
