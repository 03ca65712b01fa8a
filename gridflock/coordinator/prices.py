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
    """Money per kWh in each step."""

    energy: Array
    shortfall: Array
    surplus: Array

    def without_arbitrage(self) -> Self:
        energy = self.energy
        return type(self)(
            energy, np.maximum(self.shortfall, energy), np.minimum(self.surplus, energy)
        )

    def energy_cost(self, bid_kw: Array, hours: float) -> float:
        return float(self.energy @ bid_kw) * hours

    def imbalance_cost(self, bid_kw: Array, total_kw: Array, hours: float) -> float:
        """The cost of missing the bid; the mean, if `total_kw` has a row for each scenario."""
        missing_kw = np.atleast_2d(total_kw - bid_kw)
        rate = np.where(missing_kw > 0, self.shortfall, self.surplus)
        return float((rate * missing_kw).sum(axis=1).mean()) * hours


class PriceSource(Protocol):
    def forecast(self, grid: TimeGrid) -> Prices:
        """The prices to plan on. Raises InputError if there are none."""


@dataclass(frozen=True)
class PriceProfiles:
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
        """With imbalance never better than the market, or a bid would be a bet without limit."""
        if self.market.price_forecast == "last_week":
            return self.prices(lambda profile: week_before(profile, grid)).without_arbitrage()
        return self.actual(grid).without_arbitrage()

    def prices(self, values: Callable[[Profile], Array]) -> Prices:
        energy, market = values(self.energy), self.market
        shortfall = energy + market.shortfall_premium * np.abs(energy)
        surplus = energy - market.surplus_discount * np.abs(energy)
        return Prices(
            energy,
            values(self.shortfall) if self.shortfall else shortfall,
            values(self.surplus) if self.surplus else surplus,
        )
