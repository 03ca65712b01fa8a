"""A gateway's planning inputs: prices, and forecasts from its history or an external source."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.forecasting.forecast import Forecast, Forecaster
from gridflock.agents.forecasting.methods import HISTORY_SECONDS, Weather, forecaster
from gridflock.agents.planning.problem import Tariff
from gridflock.gateway.homeassistant_settings import EntityPrices
from gridflock.gateway.settings import GatewaySettings, LivePrice
from gridflock.readers.live_profile import LiveProfile, TopicSource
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
        home, forecast, self._timetable = settings.home, settings.forecast, settings.timetable()
        self.feeds: list[LiveProfile] = []
        self.entity_feeds: dict[LiveProfile, EntityPrices] = {}
        self._buy = self._add_feed("home.tariff.buy", home.tariff.buy, "price")
        self._sell = self._add_feed("home.tariff.sell", home.tariff.sell, "price")
        self._weather = {
            kind: self._add_feed(f"forecast.{kind}", source, kind)
            for kind in ("temperature", "irradiance")
            if (source := getattr(forecast, kind)) is not None
        }
        self.external = {
            "load": self._quantile_feeds("home.load_forecast", home.load_forecast, "load"),
            "pv": self._quantile_feeds("home.pv_forecast", home.pv_forecast, "pv"),
        }
        self.demands: dict[str, LiveProfile] = {}
        for index, heater in enumerate(home.water_heaters):
            name = f"water_heaters[{index}]"
            self.demands[name] = self._add_feed(f"home.{name}.demand", heater.demand, "heat")
            key = f"home.{name}.demand_forecast"
            self.external[name] = self._quantile_feeds(key, heater.demand_forecast, "heat")

    def _add_feed(self, key: str, source: LivePrice, kind: Kind) -> LiveProfile:
        settings = self._settings
        if isinstance(source, EntityPrices):
            keys = source.model_dump(include={"column", "scale", "offset"})
            feed = self._add_feed(key, TopicSource(topic=(source.entity,), **keys), kind)
            self.entity_feeds[feed] = source
            return feed
        self.feeds.append(
            LiveProfile(key, source, kind, settings.timezone, self._warn, settings.id)
        )
        return self.feeds[-1]

    @property
    def topic_feeds(self) -> list[LiveProfile]:
        return [feed for feed in self.feeds if feed.topics and feed not in self.entity_feeds]

    def known_prices(self, minute: int) -> tuple[float, float, float]:
        """A minute's buy and sell prices, NaN if unknown, and its day's price of stored energy.

        It never waits for a file.
        """
        grid, day = TimeGrid(minute, 60, 1, self._settings.timezone), self._timetable.day_of(minute)
        buy, sell = self._buy.over(grid), self._sell.over(grid)
        known = np.concatenate([self._buy.over(day), buy])
        known = known[np.isfinite(known)]
        return buy.item(), sell.item(), Tariff(known, known).stored_price if known.size else 0.0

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

    def refresh(self, now: float) -> None:
        for feed in self.feeds:
            feed.refresh(now)

    def forecast(
        self, grid: TimeGrid, now: float, history: Mapping[str, Profile]
    ) -> dict[str, Forecast]:
        self.refresh(now)
        sky = clear_sky(self._site, grid.start - HISTORY_SECONDS - 3 * DAY_SECONDS, grid.end)
        return {
            name: self._overlay(name, grid, self._own_forecast(name, past, sky, grid, now))
            for name, past in history.items()
        }

    def forecaster(self, name: str, past: Profile, sky: Profile) -> Forecaster:
        """The home's own forecaster of one given power."""
        return forecaster(
            self._settings.forecast,
            "load" if name == "load" else "pv" if name == "pv" else "heat",
            past,
            Weather(sky, self._weather.get("temperature"), self._weather.get("irradiance")),
            seed=0,
            home=self._settings.id,
        )

    def lacks_history(self, name: str, past: Profile, now: float) -> bool:
        """Whether this is a heater whose `demand` is still its forecast."""
        hours = TimeGrid(int(now - HISTORY_SECONDS) // 3600 * 3600, 3600, 28 * 24)
        return name in self.demands and np.isfinite(past.over(hours)).sum() < 24 * HOT_WATER_DAYS

    def missing_steps(self, feed: LiveProfile, grid: TimeGrid) -> NDArray[np.bool_]:
        """The steps that an external forecast lacks. It warns of those on the first day."""
        missing: NDArray[np.bool_] = np.isnan(feed.over(grid))
        if (due := missing & grid.on_first_day).any():
            self._warn(
                f"{feed.name} has no values {grid.describe(due)}. "
                "The home's own forecast stands in."
            )
        return missing

    def _own_forecast(
        self, name: str, past: Profile, sky: Profile, grid: TimeGrid, now: float
    ) -> Forecast:
        if self.lacks_history(name, past, now):
            demand = np.nan_to_num(self.demands[name].over(grid))
            return Forecast(demand, demand, demand)
        quantiles = self.forecaster(name, past, sky).forecast(grid, now)
        return Forecast(*np.nan_to_num(np.array(quantiles)))

    def _overlay(self, name: str, grid: TimeGrid, own: Forecast) -> Forecast:
        """The external forecast where it has values, and the home's `own` forecast elsewhere."""
        feeds = self.external[name]
        if not feeds:
            return own
        median, missing = feeds["p50"].over(grid), self.missing_steps(feeds["p50"], grid)
        low, high = (feeds.get(quantile, feeds["p50"]).over(grid) for quantile in ("p10", "p90"))
        external = np.fmin(low, median), median, np.fmax(high, median)
        return Forecast(*np.where(missing, np.array(own), np.array(external)))
