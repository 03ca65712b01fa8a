"""A meter that nets import and export over a period, and records each month's peak.

The month's charge accrues day by day: by the end of day n, the home has paid the charge on its
peak so far for n days. So raising the peak costs little early in the month, when a later day would
probably pass it anyway, and the whole charge on the last day.
"""

from calendar import monthrange
from datetime import timedelta
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import TimeGrid, local, midnight


class MeterRules(NamedTuple):
    """How a tariff's periods lie. They begin at each local midnight."""

    timezone: str
    netting_seconds: int
    """Zero if nothing is netted."""
    peak_charge: float
    peak_seconds: int
    billed_since: float = -inf
    """A midnight. The month that holds it is charged only from then on."""

    def period(self, at: float, seconds: int) -> tuple[int, int]:
        """The start and the end of the period of that length that holds an instant."""
        day = _billing_day(int(at // 900), self.timezone, self.billed_since)
        start = day.start + int(at - day.start) // seconds * seconds
        return start, min(start + seconds, day.end)

    def month(self, at: float) -> int:
        return _billing_day(int(at // 900), self.timezone, self.billed_since).month

    def peak_price(self, at: float, seconds: float) -> float:
        """The charge per kW that has accrued `seconds` after an instant, on the same day."""
        day = _billing_day(int(at // 900), self.timezone, self.billed_since)
        days = day.billed_before + (at + seconds - day.start) / (day.end - day.start)
        return self.peak_charge * max(days, 0.0) / day.days_in_month

    def periods(self, grid: TimeGrid, seconds: int) -> NDArray[np.int_]:
        """The first step of each period that the grid touches."""
        starts = [
            self.period(at, seconds)[0] for at in range(grid.start, grid.end, grid.step_seconds)
        ]
        return np.flatnonzero(np.diff(starts, prepend=starts[0] - 1))


class Meter(NamedTuple):
    """What the meter holds at the instant `at`."""

    rules: MeterRules
    at: int = 0
    peak_kw: float = 0.0
    """The month's highest mean import so far."""
    peak_period_kwh: float = 0.0
    net_kwh: float = 0.0
    """Import less export in the open netting period."""
    net_hours: float = 0.0
    net_buy: float = 0.0
    net_sell: float = 0.0
    """The mean prices over `net_hours`."""

    def moved_to(self, at: int) -> "Meter":
        """The meter at another instant, if no energy passes until then."""
        rules, last = self.rules, self.at - 1

        def stays_open(seconds: int) -> bool:
            return bool(seconds) and rules.period(at, seconds)[0] < self.at <= at

        return Meter(
            rules,
            at,
            self.peak_kw if rules.month(last) == rules.month(at) else 0.0,
            self.peak_period_kwh if stays_open(rules.peak_seconds) else 0.0,
            *(self[4:] if stays_open(rules.netting_seconds) else ()),
        )

    def add(
        self, at: int, seconds: int, grid_kw: float, buy: float, sell: float
    ) -> tuple["Meter", float]:
        """The meter after a step, and what the step adds to the bill."""
        before, rules, hours = self.moved_to(at), self.rules, seconds / 3600
        share = hours / (before.net_hours + hours)
        period_kwh, peak_kw = before.peak_period_kwh + grid_kw * hours, before.peak_kw
        start, end = rules.period(at, rules.peak_seconds)
        if at + seconds >= end:
            peak_kw = max(peak_kw, period_kwh * 3600 / (at + seconds - start))
        after = Meter(
            rules,
            at + seconds,
            peak_kw,
            period_kwh,
            before.net_kwh + grid_kw * hours,
            before.net_hours + hours,
            before.net_buy + share * (buy - before.net_buy),
            before.net_sell + share * (sell - before.net_sell),
        )
        charge = peak_kw * rules.peak_price(at, seconds) - before.peak_kw * rules.peak_price(at, 0)
        return after, after.net_cost - before.net_cost + charge

    @property
    def net_cost(self) -> float:
        return self.net_kwh * (self.net_buy if self.net_kwh > 0 else self.net_sell)


class _BillingDay(NamedTuple):
    start: int
    end: int
    month: int
    billed_before: int
    days_in_month: int


@lru_cache(maxsize=1024)
def _billing_day(quarter_hour: int, timezone: str, billed_since: float) -> _BillingDay:
    day = local(900 * quarter_hour, timezone).date()
    first = day.replace(day=1)
    if billed_since > -inf:
        first = max(first, local(billed_since, timezone).date())
    edges = midnight(day, timezone), midnight(day + timedelta(days=1), timezone)
    days = monthrange(day.year, day.month)[1]
    return _BillingDay(*edges, 12 * day.year + day.month, (day - first).days, days)
