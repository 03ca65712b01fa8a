"""What the utility's meter holds: the month's peak so far, and the open netting period."""

from math import isnan

import numpy as np

from gridflock.agents.metering import Meter, MeterRules
from gridflock.gateway.meter_log import MeterLog
from gridflock.series.rolling_history import SLOT_SECONDS
from gridflock.series.time_grid import TimeGrid, local, midnight


class BillingMeter:
    """Bills one grid power of the `MeterLog`, from which it starts again after a restart.

    A minute that was not measured counts as no energy.
    """

    def __init__(self, rules: MeterRules | None, log: MeterLog, column: str, now: float) -> None:
        self.meter = None if rules is None else Meter(rules)
        if rules:
            start = midnight(local(now, rules.timezone).date().replace(day=1), rules.timezone)
            slots = TimeGrid(start, SLOT_SECONDS, int(now - start) // SLOT_SECONDS + 1)
            self._replay(log, column, slots, int(now) // 60 * 60)

    def _replay(self, log: MeterLog, column: str, slots: TimeGrid, end: int) -> None:
        minutes, sums_kw, buy, sell = (
            log.sums(name, slots) for name in ("minutes", column, "buy", "sell")
        )
        for slot in np.flatnonzero(minutes).tolist():
            at, count = slots.start + slot * SLOT_SECONDS, minutes[slot]
            if seconds := min(SLOT_SECONDS, end - at):
                kw = sums_kw[slot] * 60 / seconds
                self.add(at, seconds, float(kw), buy[slot] / count, sell[slot] / count)

    def add(self, at: int, seconds: int, grid_kw: float, buy: float, sell: float) -> float:
        """Returns what the step adds to the bill, or NaN if a price is not known."""
        if (meter := self.meter) is None:
            return grid_kw * (buy if grid_kw > 0 else sell) * seconds / 3600
        end = meter.rules.period(meter.at, meter.rules.peak_seconds)[1]
        if meter.peak_period_kwh and end <= at and meter.at != end - meter.rules.peak_seconds:
            # The end of the last period was missed, and only its end makes a period count.
            meter, _ = meter.add(meter.at, end - meter.at, 0.0, meter.net_buy, meter.net_sell)
        is_priced = not isnan(buy + sell)
        prices = (float(buy), float(sell)) if is_priced else (meter.net_buy, meter.net_sell)
        self.meter, cost = meter.add(at, seconds, grid_kw, *prices)
        return cost if is_priced else buy + sell
