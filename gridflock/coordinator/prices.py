"""The market's prices, and what a bid and its imbalance cost at them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from gridflock.coordinator.settings import MarketSettings
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.profile import Profile, week_before
from gridflock.series.quantity import Quantity
from gridflock.series.time_grid import Array, TimeGrid


@dataclass(frozen=True, eq=False)
class Prices:
    """The day-ahead price and the two imbalance prices, in money per kWh.

    Each array has a value for each step. Any price may be negative.

    Attributes
    ----------
    energy : numpy.ndarray
        The day-ahead price, at which the bid is bought.
    shortfall : numpy.ndarray
        The price that is paid for energy used above the bid.
    surplus : numpy.ndarray
        The price that is received for energy that was bid but not used.

    References
    ----------
    .. [1] Correa-Florez, Gerossier, Michiorri and Kariniotakis, "Stochastic operation of home
       energy management systems including battery cycling", Applied Energy 225, 2018.
       `energy_cost` and `imbalance_cost` are the market terms of its equation 2.
    """

    energy: Array
    shortfall: Array
    surplus: Array

    def without_arbitrage(self) -> Self:
        """Limit the imbalance prices so that imbalance never beats the day-ahead market.

        Otherwise the best bid would be unbounded.

        Returns
        -------
        Prices
            New prices, with `shortfall` at least `energy` and `surplus` at most `energy`.
        """
        energy = self.energy
        return type(self)(
            energy, np.maximum(self.shortfall, energy), np.minimum(self.surplus, energy)
        )

    def energy_cost(self, bid_kw: Array, hours: float) -> float:
        """Compute the cost of a bid at the day-ahead price.

        Parameters
        ----------
        bid_kw : numpy.ndarray
            The bid in each step, in kW, positive when buying.
        hours : float
            The length of a step, in hours.

        Returns
        -------
        float
            The cost over all steps, in money. It is negative if the bid earns money.
        """
        return float(self.energy @ bid_kw) * hours

    def imbalance_cost(self, bid_kw: Array, total_kw: Array, hours: float) -> float:
        """Compute the cost of the difference between the grid power and the bid.

        Parameters
        ----------
        bid_kw : numpy.ndarray
            The bid in each step, in kW, positive when buying.
        total_kw : numpy.ndarray
            The community's grid power in each step, in kW, positive on import. It may have a row
            for each of several equally likely scenarios.
        hours : float
            The length of a step, in hours.

        Returns
        -------
        float
            What shortfalls cost less what surpluses earn, in money, as a mean over the scenarios.
        """
        missing_kw = np.atleast_2d(total_kw - bid_kw)
        rate = np.where(missing_kw > 0, self.shortfall, self.surplus)
        return float((rate * missing_kw).sum(axis=1).mean()) * hours


class PriceSource(Protocol):
    """Where the coordinator gets its price forecasts."""

    def forecast(self, grid: TimeGrid) -> Prices:
        """The prices to plan on. Raises InputError if there are none."""


@dataclass(frozen=True)
class PriceProfiles:
    """The market's prices over time. An imbalance price of None is derived from `energy`."""

    market: MarketSettings
    energy: Profile
    shortfall: Profile | None
    surplus: Profile | None

    @classmethod
    def read(
        cls, market: MarketSettings, files: ProfileLoader, span: tuple[float, float] | None
    ) -> Self:
        if span and market.price_forecast == "last_week":
            span = span[0] - 7 * 86400, span[1]

        def profile(quantity: Quantity | None) -> Profile | None:
            return None if quantity is None else files.profile(quantity, "price", span=span)

        energy = files.profile(market.price, "price", span=span)
        return cls(market, energy, profile(market.shortfall_price), profile(market.surplus_price))

    def actual(self, grid: TimeGrid) -> Prices:
        return self.prices(lambda profile: profile.over(grid))

    def forecast(self, grid: TimeGrid) -> Prices:
        """The prices to plan on, without arbitrage, or the best bid would be unbounded."""
        if self.market.price_forecast == "last_week":
            return self.prices(lambda profile: week_before(profile, grid)).without_arbitrage()
        return self.actual(grid).without_arbitrage()

    def prices(self, values: Callable[[Profile], Array]) -> Prices:
        """Build `Prices`, with `values` turning each profile into an array."""
        energy, market = values(self.energy), self.market
        shortfall = energy + market.shortfall_premium * np.abs(energy)
        surplus = energy - market.surplus_discount * np.abs(energy)
        return Prices(
            energy,
            values(self.shortfall) if self.shortfall else shortfall,
            values(self.surplus) if self.surplus else surplus,
        )
