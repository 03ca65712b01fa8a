"""A gateway's planning inputs: prices, and forecasts from its history or an external source."""

from collections.abc import Callable, Mapping

import numpy as np

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.methods import HISTORY_SECONDS, Weather, forecaster
from gridflock.agents.planning.problem import Tariff
from gridflock.gateway.settings import GatewaySettings
from gridflock.readers.live_profile import LiveProfile, LiveQuantity
from gridflock.series.profile import Profile
from gridflock.series.quantity import Kind, Quantiles
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.solar import clear_sky
from gridflock.series.time_grid import TimeGrid

HOT_WATER_DAYS = 2
"""A heater's `demand` is its forecast until this much of its history is recorded."""


class PricesAndForecasts:
    """Holds a `LiveProfile` for each price, weather series, heat demand and external forecast."""

    def __init__(self, settings: GatewaySettings, warn: Callable[[str], None]) -> None:
        self._settings, self._warn, self._site = settings, warn, settings.site
        home, forecast = settings.home, settings.forecast
        self.feeds: list[LiveProfile] = []
        self._buy = self._add_feed("home.tariff.buy", home.tariff.buy, "price")
        self._sell = self._add_feed("home.tariff.sell", home.tariff.sell, "price")
        self._weather = {
            kind: self._add_feed(f"forecast.{kind}", source, kind)
            for kind in ("temperature", "irradiance")
            if (source := getattr(forecast, kind)) is not None
        }
        self._external = {
            "load": self._quantile_feeds("home.load_forecast", home.load_forecast, "load"),
            "pv": self._quantile_feeds("home.pv_forecast", home.pv_forecast, "pv"),
        }
        self.demands: dict[str, LiveProfile] = {}
        for index, heater in enumerate(home.water_heaters):
            name = f"water_heaters[{index}]"
            self.demands[name] = self._add_feed(f"home.{name}.demand", heater.demand, "heat")
            key = f"home.{name}.demand_forecast"
            self._external[name] = self._quantile_feeds(key, heater.demand_forecast, "heat")

    def _add_feed(self, key: str, source: LiveQuantity, kind: Kind) -> LiveProfile:
        settings = self._settings
        self.feeds.append(
            LiveProfile(key, source, kind, settings.timezone, self._warn, settings.id)
        )
        return self.feeds[-1]

    def _quantile_feeds(
        self, key: str, quantiles: Quantiles | None, kind: Kind
    ) -> dict[str, LiveProfile]:
        return {
            quantile: self._add_feed(f"{key}.{quantile}", source, kind)
            for quantile, source in quantiles or ()
            if source is not None
        }

    def tariff(self, grid: TimeGrid, now: float) -> Tariff:
        return Tariff(self._buy.prices(grid, now), self._sell.prices(grid, now))

    def forecast(
        self, grid: TimeGrid, now: float, history: Mapping[str, Profile]
    ) -> dict[str, Forecast]:
        for feed in self.feeds:
            feed.refresh(now)
        sky = clear_sky(self._site, grid.start - HISTORY_SECONDS - 3 * DAY_SECONDS, grid.end)
        weather = Weather(sky, self._weather.get("temperature"), self._weather.get("irradiance"))
        return {
            name: self._overlay(name, grid, self._own_forecast(name, past, weather, grid, now))
            for name, past in history.items()
        }

    def _own_forecast(
        self, name: str, past: Profile, weather: Weather, grid: TimeGrid, now: float
    ) -> Forecast:
        settings = self._settings
        if name in self.demands:
            hours = TimeGrid(int(now - HISTORY_SECONDS) // 3600 * 3600, 3600, 28 * 24)
            if np.isfinite(past.over(hours)).sum() < 24 * HOT_WATER_DAYS:
                demand = np.nan_to_num(self.demands[name].over(grid))
                return Forecast(demand, demand, demand)
        method = forecaster(
            settings.forecast,
            "load" if name == "load" else "pv" if name == "pv" else "heat",
            past,
            weather,
            seed=0,
            home=settings.id,
        )
        return Forecast(*np.nan_to_num(np.array(method.forecast(grid, now))))

    def _overlay(self, name: str, grid: TimeGrid, own: Forecast) -> Forecast:
        """The external forecast where it has values, and the home's `own` forecast elsewhere."""
        feeds = self._external[name]
        if not feeds:
            return own
        median = feeds["p50"].over(grid)
        if (missing := np.isnan(median)).any():
            self._warn(
                f"{feeds['p50'].name} has no values {grid.describe(missing)}. "
                "The home's own forecast stands in."
            )
        low, high = (feeds.get(quantile, feeds["p50"]).over(grid) for quantile in ("p10", "p90"))
        external = np.fmin(low, median), median, np.fmax(high, median)
        return Forecast(*np.where(missing, np.array(own), np.array(external)))
