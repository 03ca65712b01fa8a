"""Reads or generates each home's profiles, and chooses their forecasters."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property

from gridflock.agents.devices.declarations import Input
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.forecasting.forecast import ExternalForecaster, Forecaster
from gridflock.agents.forecasting.methods import HISTORY_SECONDS, Weather, forecaster
from gridflock.agents.forecasting.persistence import PersistenceForecaster
from gridflock.agents.forecasting.sessions import (
    SessionExpectation,
    SessionForecaster,
    SessionHistory,
)
from gridflock.agents.settings import HomeSettings
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.profile import Constant, Profile, Sum
from gridflock.series.quantity import Kind, Quantiles, Quantity
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.sessions import (
    DailyHabit,
    Session,
    SessionFile,
    SessionProfile,
    SessionSource,
    SessionSteps,
    as_rows,
)
from gridflock.series.solar import Site, clear_sky
from gridflock.series.time_grid import local
from gridflock.simulation.generated.street import StreetGenerator
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.scenario import HomeBlock, Scenario

_Series = dict[str, tuple[Profile, Forecaster]]
"""What really comes and how it is forecast, keyed like `HomeReading.given_kw`."""
_LOOK_AHEAD_SECONDS = 5 * DAY_SECONDS
"""The last plans look this far past the run's end, at most."""


class HomeBuilder:
    """Builds the `HomeData` of a scenario's homes. `collecting` keeps each file's problems."""

    def __init__(
        self,
        scenario: Scenario,
        span: tuple[int, int],
        site: Site,
        files: ProfileLoader,
        collecting: Callable[[str | None], AbstractContextManager[None]],
    ) -> None:
        self._scenario, self._span, self._site = scenario, span, site
        self._files, self._collecting = files, collecting
        self._history = HISTORY_SECONDS if scenario.forecast.method == "history" else 0
        first, last = span[0] - self._history, span[1]
        self._generator = StreetGenerator(scenario.seed, site, scenario.timezone, first, last)
        self.warnings: list[str] = []

    def build(self, name: str, block: HomeBlock, settings: HomeSettings) -> HomeData:
        s, series = self._scenario, self._load_and_pv(name, block)
        for each in settings.installed.values():
            series |= self._device_inputs(name, each)
        actual = {key: profile for key, (profile, _) in series.items()}
        forecasters = {key: each for key, (_, each) in series.items()}
        tariff = block.tariff or s.tariff
        buy, sell = (self._profile(price, "price", name) for price in (tariff.buy, tariff.sell))
        sensing = s.ideal_sensing, 60 * s.control_minutes
        rules = tariff.meter_rules(s.timezone, s.plan_minutes, self._span[0])
        return HomeData(name, settings, actual, forecasters, buy, sell, *sensing, rules)

    def _load_and_pv(self, name: str, block: HomeBlock) -> _Series:
        load: Profile
        pv: Profile = Constant(0.0)
        if block.load is None:
            flats = [name, *(f"{name}/{flat}" for flat in range(1, block.flats))]
            load = Sum(tuple(map(self._generator.load, flats)))
        else:
            load = self._profile(block.load, "load", name, self._history)
        if block.pv is not None:
            pv = self._profile(block.pv, "pv", name, self._history)
        elif block.load is None or block.pv_kwp:
            pv = self._generator.pv(name, block.pv_kwp)
        return {
            "load": (load, self._forecaster(block.load_forecast, "load", load, name, name)),
            "pv": (pv, self._forecaster(block.pv_forecast, "pv", pv, name, name)),
        }

    def _device_inputs(self, home: str, each: InstalledDevice) -> _Series:
        number = int(each.name.partition("[")[2][:-1] or 0)
        series = self._sessions(home, each, each.sessions, number) if each.sessions else {}
        user = f"{home}/{number}" if number else home
        for key, given in each.inputs.items():
            if key not in series:
                # A weather file serves many settings, so its error says which one it fails.
                setting = f"{each.name}.{given.reading}: " if given.reading else None
                series[key] = self._input(given, home, user, setting)
        return series

    def _input(
        self, given: Input, home: str, user: str, setting: str | None
    ) -> tuple[Profile, Forecaster]:
        """`user` tells a home's generated demands, and their forecast errors, apart."""
        assert not isinstance(given.source, SessionSource)
        learned = given.forecast == "history"
        if given.source is not None:
            actual = self._profile(given.source, given.kind, home, self._history * learned, setting)
        elif given.kind == "temperature":
            actual = self._generator.outdoor()
        else:
            actual = self._generator.hot_water(user)
        if learned:
            return actual, self._forecaster(given.external, given.kind, actual, home, user)
        return actual, ExternalForecaster(actual, actual, actual)

    def _sessions(
        self, home: str, each: InstalledDevice, source: SessionSource, car: int
    ) -> _Series:
        s, start = self._scenario, self._span[0]
        first, last = start - HISTORY_SECONDS - DAY_SECONDS, self._span[1] + _LOOK_AHEAD_SECONDS
        sessions: list[Session] = []
        if source.given is None:
            sessions += self._generator.sessions(home, car, source.power_kw, (first, last))
        elif isinstance(source.given, DailyHabit):
            sessions += source.given.sessions(start, last, s.timezone)
        else:
            with self._collecting(None):
                sessions += self._files.sessions(source.given, home)
        rows = as_rows([session for session in sessions if first <= session.arrive < last])
        expectation = SessionExpectation(
            SessionHistory(rows, sessions[0].arrive if sessions else start, start),
            source.power_kw,
            foresight=s.forecast.method == "perfect" or isinstance(source.given, DailyHabit),
            control_seconds=60 * s.control_minutes,
            ideal_sensing=s.ideal_sensing,
        )
        served = rows[rows[:, 0] >= start]
        if sessions and isinstance(source.given, SessionFile) and not len(rows):
            dates = (local(sessions[index].arrive, s.timezone).date() for index in (0, -1))
            self.warnings.append(
                f"{home}: {each.name} never charges. Its sessions in {source.given.file.name} run "
                f"from {' to '.join(map(str, dates))}, and none is near the run."
            )
        return {
            each.key(field): (
                SessionProfile(served, source.power_kw, field),
                SessionForecaster(expectation, field),
            )
            for field in SessionSteps._fields
        }

    def _forecaster(
        self, given: Quantiles | None, kind: Kind, actual: Profile, home: str, user: str
    ) -> Forecaster:
        s = self._scenario
        if given is None:
            return forecaster(s.forecast, kind, actual, self._weather, seed=s.seed, home=user)
        if kind in ("temperature", "price"):
            return PersistenceForecaster(actual, self._profile(given.p50, kind, home))
        quantiles = (given.p50 if q is None else q for q in (given.p10, given.p50, given.p90))
        return ExternalForecaster(*(self._profile(quantity, kind, home) for quantity in quantiles))

    @cached_property
    def _weather(self) -> Weather:
        forecast = self._scenario.forecast
        if forecast.method == "perfect":
            return Weather(None)
        named: tuple[tuple[Kind, Quantity | None], ...]
        named = ("temperature", forecast.temperature), ("irradiance", forecast.irradiance)
        given = (None if q is None else self._profile(q, k, None, self._history) for k, q in named)
        return Weather(clear_sky(self._site, self._span[0] - self._history, self._span[1]), *given)

    def _profile(
        self,
        quantity: Quantity,
        kind: Kind,
        home: str | None,
        history: float = 0,
        setting: str | None = None,
    ) -> Profile:
        with self._collecting(setting):
            return self._files.profile(
                quantity, kind, home=home, span=self._span, history_seconds=history
            )
        return Constant(0.0)
