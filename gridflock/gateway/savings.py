"""What the agent saves against self-use, measured minute by minute.

A shadow of the home runs in self-use on the measured load and PV. The saving is the shadow's bill
less the home's, with the difference in stored energy priced in.
"""

from collections.abc import Mapping
from math import isnan, nan

from gridflock.agents.closed_loop.fast_loop import FastLoop, grid_power
from gridflock.agents.closed_loop.ledger import shadow_level
from gridflock.gateway.billing_meter import BillingMeter
from gridflock.gateway.meter_log import MeterLog
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.sample_averager import MeasuredMinute
from gridflock.gateway.settings import GatewaySettings
from gridflock.series.time_grid import local, midnight


class SavingsMeter:
    """Settles each minute, and writes it to the log."""

    def __init__(
        self,
        settings: GatewaySettings,
        prices: PricesAndForecasts,
        log: MeterLog,
        shadow_offsets: Mapping[str, float],
        now: float,
    ) -> None:
        home, timezone = settings.home, settings.timezone
        self._home, self._timezone, self._prices, self._log = home, timezone, prices, log
        rules = home.tariff.meter_rules(timezone, settings.plan_minutes)
        self.billing = BillingMeter(rules, log, "grid_kw", now)
        self._shadow_billing = BillingMeter(rules, log, "self_use_kw", now)
        self._cars = {name: each for name, each in home.installed.items() if each.sessions}
        self._car_prices: dict[str, float] = {}
        """What the shadow paid for the last kWh of each car."""
        self._self_use, self._states = FastLoop(home, 60), home.states
        self.shadow_offsets = dict(shadow_offsets)
        """How much fuller each device would be in self-use."""
        self._totals: tuple[float, float, float] | None = None

    def totals(self, now: float) -> tuple[float, float]:
        """The saving today, and in this month."""
        if self._totals is None or self._totals[0] != now // 60:
            today = local(now, self._timezone).date()
            starts = (midnight(day, self._timezone) for day in (today, today.replace(day=1)))
            day, month = (self._log.total("saving", start, now) for start in starts)
            self._totals = now // 60, day, month
        return self._totals[1:]

    def settle(self, minute: MeasuredMinute, *, in_control: bool, others: dict[str, float]) -> None:
        """A minute without control or prices saves nothing. `others` are logged with it."""
        buy, sell, stored_price = self._prices.known_prices(minute.start)
        grid_kw = shadow_kw = minute.means_kw["grid"]
        counts, credit = in_control and not isnan(buy + sell), 0.0
        if counts:
            shadow_kw, credit = self._run_shadow(minute, buy, sell, stored_price)
        bill = self.billing.add(minute.start, 60, grid_kw, buy, sell)
        shadow_bill = self._shadow_billing.add(minute.start, 60, shadow_kw, buy, sell)
        batteries = self._home.batteries
        stored_kwh = sum(b.capacity_kwh * minute.last_levels[n] for n, b in batteries.items())
        capacity_kwh = sum(battery.capacity_kwh for battery in batteries.values())
        self._log.add_minute(
            minute.start,
            others
            | {
                "grid_kw": grid_kw,
                "self_use_kw": shadow_kw,
                "battery_kw": sum(minute.powers_kw[name] for name in batteries)
                if batteries
                else nan,
                "soc": stored_kwh / capacity_kwh if batteries else nan,
                "buy": buy,
                "sell": sell,
                "bill": bill,
                "saving": shadow_bill - bill + credit if counts else 0.0,
            },
        )
        self._totals = None

    def _run_shadow(
        self, minute: MeasuredMinute, buy: float, sell: float, stored_price: float
    ) -> tuple[float, float]:
        """The shadow's grid power, and the value of what it stored less than the home."""
        levels = {
            key: shadow_level(state, minute.first_levels[key], self.shadow_offsets.get(key, 0.0))
            for key, state in self._states.items()
        }
        given_kw = minute.means_kw
        powers_kw = self._self_use.powers(None, given_kw, levels)
        after = self._self_use.advance(powers_kw, given_kw, levels)
        self.shadow_offsets = {name: after[name] - minute.last_levels[name] for name in after}
        stored_kwh = self._home.stored_kwh
        home_kwh = stored_kwh(minute.last_levels) - stored_kwh(minute.first_levels)
        credit = stored_price * (home_kwh - (stored_kwh(after) - stored_kwh(levels)))
        grid_kw = grid_power(given_kw, powers_kw)
        for name, each in self._cars.items():
            if powers_kw[name] > 0:
                self._car_prices[name] = buy if grid_kw > 0 else sell
            # The shadow charges what a car is thought to want. What it did not want is refunded.
            wanted_kwh = levels[each.key("needed_kwh")] + given_kw[each.key("arriving_kwh")]
            credit += self._car_prices.get(name, stored_price) * min(wanted_kwh, 0.0)
        return grid_kw, credit
