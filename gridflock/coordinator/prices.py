"""The market's prices, and what a bid and its imbalance cost at them."""

from dataclasses import dataclass

import numpy as np

from gridflock.series.grid import Array


@dataclass(frozen=True, eq=False)
class Prices:
    """Money per kWh in each step."""

    energy: Array
    shortfall: Array
    surplus: Array

    def energy_cost(self, bid_kw: Array, hours: float) -> float:
        return float(self.energy @ bid_kw) * hours

    def imbalance_cost(self, bid_kw: Array, total_kw: Array, hours: float) -> float:
        """The cost of missing the bid; the mean, if `total_kw` has a row for each scenario."""
        missing_kw = np.atleast_2d(total_kw - bid_kw)
        rate = np.where(missing_kw > 0, self.shortfall, self.surplus)
        return float((rate * missing_kw).sum(axis=1).mean()) * hours
