"""A home's prices over the steps of a plan, and the bill that they give."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gridflock.agents.metering import Meter
from gridflock.series.time_grid import Array


@dataclass(frozen=True, eq=False)
class Tariff:
    """Money per kWh in each step."""

    buy: Array
    sell: Array
    meter: Meter | None = None
    """The meter at the start of the first step, if it nets or charges for the peak."""

    def bill(self, grid_kw: Array, hours: float) -> float:
        return self.metered(grid_kw, hours)[1]

    def metered(self, grid_kw: Array, hours: float) -> tuple[Meter | None, float]:
        """The meter after these steps, and their bill."""
        if self.meter is None:
            return None, float(np.where(grid_kw > 0, self.buy, self.sell) @ grid_kw) * hours
        meter, seconds, bill = self.meter, round(3600 * hours), 0.0
        for step in zip(grid_kw.tolist(), self.buy.tolist(), self.sell.tolist(), strict=True):
            meter, cost = meter.add(meter.at, seconds, *step)
            bill += cost
        return meter, bill

    def after(self, past_kw: Array, hours: float) -> tuple[Self, float]:
        """The tariff of the steps that follow `past_kw`, and the bill until then."""
        steps = len(past_kw)
        meter, bill = Tariff(self.buy[:steps], self.sell[:steps], self.meter).metered(
            past_kw, hours
        )
        # A period that has just ended must not count towards the next one.
        meter = meter.moved_to(meter.at) if meter else None
        return replace(self, buy=self.buy[steps:], sell=self.sell[steps:], meter=meter), bill

    def resumed(self, meter: Meter | None) -> Self:
        """The same prices, with what another meter holds."""
        if self.meter is None or meter is None:
            return self
        return replace(self, meter=meter._replace(rules=self.meter.rules).moved_to(self.meter.at))

    def paid_peak_kw(self, grid_kw: Array, hours: float) -> float | None:
        """The import that adds no peak charge to this plan's, in the month of its first step.

        None if the tariff has no peak charge.
        """
        if self.meter is None or not self.meter.rules.peak_charge:
            return None
        meter, month_of = self.meter, self.meter.rules.month
        for kw in grid_kw.tolist():
            if month_of(meter.at) == month_of(self.meter.at):
                meter, _ = meter.add(meter.at, round(3600 * hours), kw, 0.0, 0.0)
        return meter.peak_kw

    @property
    def stored_price(self) -> float:
        """What a stored kWh counts for in a bill: the lowest price at which it could be bought."""
        return max(float(self.buy.min()), 0.0)

    @property
    def typical_price(self) -> float:
        """The size of the prices, for amounts that must not depend on the currency."""
        price = max(float(np.abs(self.buy).mean()), float(np.abs(self.sell).mean()))
        # With a peak charge alone, it is the price of a kWh that is drawn evenly over a month.
        return price or (self.meter.rules.peak_charge / 720 if self.meter else 0.0)
