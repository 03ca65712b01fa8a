"""What the agent saves against self-use, measured minute by minute.

A shadow of the home runs in self-use on the measured load and PV. The saving is the shadow's bill
less the home's, with the difference in stored energy priced in.
"""

from collections.abc import Mapping
from math import isnan, nan

from gridflock.agents.closed_loop.fast_loop import FastLoop, grid_power
from gridflock.agents.closed_loop.ledger import shadow_level
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.meter_log import MeterLog
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.sample_averager import MeasuredMinute
from gridflock.series.time_grid import local, midnight


class SavingsMeter:
    """Settles each minute, and writes it to the log."""

    def __init__(
        self,
        home: HomeSettings,
        timezone: str,
        prices: PricesAndForecasts,
        log: MeterLog,
        shadow_offsets: Mapping[str, float],
    ) -> None:
        self._home, self._timezone, self._prices, self._log = home, timezone, prices, log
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
        saving = 0.0

        def bill(kw: float) -> float:
            return kw * (buy if kw > 0 else sell) / 60

        if in_control and not isnan(buy + sell):
            shadow_kw, emptier_kwh = self._run_shadow(minute)
            saving = bill(shadow_kw) - bill(grid_kw) + stored_price * emptier_kwh
        self._log.add_minute(
            minute.start,
            others
            | {
                "grid_kw": grid_kw,
                "self_use_kw": shadow_kw,
                "battery_kw": minute.means_kw.get("battery", nan),
                "soc": minute.last_levels.get("battery", nan),
                "buy": buy,
                "sell": sell,
                "bill": bill(grid_kw),
                "saving": saving,
            },
        )
        self._totals = None

    def _run_shadow(self, minute: MeasuredMinute) -> tuple[float, float]:
        """The shadow's grid power, and how much less energy than the home it stored."""
        levels = {
            key: shadow_level(state, minute.first_levels[key], self.shadow_offsets.get(key, 0.0))
            for key, state in self._states.items()
        }
        given_kw = {name: kw for name, kw in minute.means_kw.items() if name != "battery"}
        powers_kw = self._self_use.powers(None, given_kw, levels)
        after = self._self_use.advance(powers_kw, given_kw, levels)
        self.shadow_offsets = {name: after[name] - minute.last_levels[name] for name in after}
        stored_kwh = self._home.stored_kwh
        home_kwh = stored_kwh(minute.last_levels) - stored_kwh(minute.first_levels)
        return grid_power(given_kw, powers_kw), home_kwh - (stored_kwh(after) - stored_kwh(levels))
