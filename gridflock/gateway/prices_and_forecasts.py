"""A gateway's planning inputs: prices, and forecasts from its history or an external source."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.forecasting.forecast import ExternalForecaster, Forecast, Forecaster
from gridflock.agents.forecasting.methods import HISTORY_SECONDS, Weather, forecaster
from gridflock.agents.forecasting.persistence import PersistenceForecaster
from gridflock.agents.forecasting.sessions import SessionExpectation, SessionForecaster
from gridflock.agents.planning.problem import Tariff
from gridflock.gateway.homeassistant_settings import EntityPrices
from gridflock.gateway.input_sources import input_origins
from gridflock.gateway.settings import GatewaySettings, LivePrice
from gridflock.readers.live_profile import LiveProfile, TopicSource
from gridflock.series.price_steps import finer_prices_warning
from gridflock.series.profile import Profile
from gridflock.series.quantity import Kind, Quantiles
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.sessions import SessionSource
from gridflock.series.solar import clear_sky
from gridflock.series.time_grid import TimeGrid

HOT_WATER_DAYS = 2
"""A demand in the config is the forecast until this much of its history is recorded."""


class PricesAndForecasts:
    """Holds a `LiveProfile` for each price, weather series, device input and external forecast."""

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
        self.sources: dict[str, LiveProfile] = {}
        """The devices' inputs as the config gives them, keyed like `HomeSettings.inputs`."""
        self.origins, self._inputs = input_origins(settings), home.inputs
        for each in home.installed.values():
            self._add_inputs(each)
        self._has_warned_of_steps = False

    def _add_inputs(self, each: InstalledDevice) -> None:
        for key, given in each.inputs.items():
            if not isinstance(given.source, SessionSource):
                source = 0.0 if given.source is None else given.source
                name = _config_key(each, given.source, key)
                self.sources[key] = self._add_feed(name, source, given.kind)
                name = _config_key(each, given.external, key)
                self.external[key] = self._quantile_feeds(name, given.external, given.kind)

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
        tariff = Tariff(self._buy.prices(grid, now), self._sell.prices(grid, now))
        if grid.step_seconds == 60 * self._settings.plan_minutes:
            for feed in () if self._has_warned_of_steps else (self._buy, self._sell):
                if warning := finer_prices_warning(feed.name, feed, grid):
                    self._has_warned_of_steps = True
                    self._warn(warning)
                    break
        return tariff

    def refresh(self, now: float) -> None:
        for feed in self.feeds:
            feed.refresh(now)

    def forecast(
        self,
        grid: TimeGrid,
        now: float,
        history: Mapping[str, Profile],
        cars: Mapping[str, SessionExpectation],
    ) -> dict[str, Forecast]:
        self.refresh(now)
        sky = clear_sky(self._site, grid.start - HISTORY_SECONDS - 3 * DAY_SECONDS, grid.end)
        forecasts = {}
        for name, own in self.forecasters(history, cars, sky).items():
            if self.lacks_history(name, history[name], now):
                own = ExternalForecaster(*[self.sources[name]] * 3)
            forecast = Forecast(*np.nan_to_num(np.array(own.forecast(grid, now))))
            forecasts[name] = self._overlay(name, grid, forecast)
        return forecasts

    def forecasters(
        self, history: Mapping[str, Profile], cars: Mapping[str, SessionExpectation], sky: Profile
    ) -> dict[str, Forecaster]:
        """The home's own forecaster for each key of `history`."""
        return {name: self._forecaster(name, past, cars, sky) for name, past in history.items()}

    def _forecaster(
        self, name: str, past: Profile, cars: Mapping[str, SessionExpectation], sky: Profile
    ) -> Forecaster:
        settings, origin = self._settings, self.origins.get(name)
        if origin == "sessions":
            car, _, field = name.partition(".")
            return SessionForecaster(cars[car], field)
        kind: Kind = self._inputs[name].kind if origin else "load" if name == "load" else "pv"
        weather = Weather(sky, self._weather.get("temperature"), self._weather.get("irradiance"))
        if not self.is_power(name) and (external := self.external[name].get("p50")):
            return PersistenceForecaster(past, external)
        if origin in ("given", "fitted"):
            return ExternalForecaster(past, past, past)
        if kind == "temperature" and not weather.temperature and self._inputs[name].source:
            return PersistenceForecaster(past, self.sources[name])
        return forecaster(settings.forecast, kind, past, weather, seed=0, home=settings.id)

    def is_power(self, name: str) -> bool:
        """If so, an external forecast is used as it is. Else it is moved to meet the readings."""
        return name not in self._inputs or self._inputs[name].kind not in ("temperature", "price")

    def lacks_history(self, name: str, past: Profile, now: float) -> bool:
        """Whether this is a demand whose value in the config is still its forecast."""
        if self.origins.get(name) not in ("measured", "inferred") or not self.is_power(name):
            return False
        hours = TimeGrid(int(now - HISTORY_SECONDS) // 3600 * 3600, 3600, 28 * 24)
        return bool(np.isfinite(past.over(hours)).sum() < 24 * HOT_WATER_DAYS)

    def missing_steps(self, feed: LiveProfile, grid: TimeGrid) -> NDArray[np.bool_]:
        """The steps that an external forecast lacks. It warns of those on the first day."""
        missing: NDArray[np.bool_] = np.isnan(feed.over(grid))
        if (due := missing & grid.on_first_day).any():
            self._warn(
                f"{feed.name} has no values {grid.describe(due)}. "
                "The home's own forecast stands in."
            )
        return missing

    def _overlay(self, name: str, grid: TimeGrid, own: Forecast) -> Forecast:
        """The external forecast where it has values, and the home's `own` forecast elsewhere."""
        feeds = self.external.get(name)
        if not feeds or not self.is_power(name):
            return own
        median, missing = feeds["p50"].over(grid), self.missing_steps(feeds["p50"], grid)
        low, high = (feeds.get(quantile, feeds["p50"]).over(grid) for quantile in ("p10", "p90"))
        external = np.fmin(low, median), median, np.fmax(high, median)
        return Forecast(*np.where(missing, np.array(own), np.array(external)))


def _config_key(each: InstalledDevice, value: object, input_key: str) -> str:
    """The key under which the config has a device's setting, for warnings and the store."""
    fields = (f"{each.name}.{field}" for field, held in each.device if held is value is not None)
    return f"home.{next(fields, input_key)}"
