"""A scenario with its files read and its homes generated."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from datetime import timedelta
from itertools import count, islice
from typing import Self

import numpy as np

from gridflock.agents.settings import HomeSettings
from gridflock.config.errors import InputError
from gridflock.coordinator.coordinator import MAX_HOMES
from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.coordinator.limits.network import NetworkLimits
from gridflock.coordinator.limits.transformer import TransformerLimits
from gridflock.coordinator.objectives.objective import Objective, objective_for
from gridflock.coordinator.prices import PriceProfiles
from gridflock.protocol.timetable import Timetable
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.price_steps import finer_prices_warning
from gridflock.series.quantity import FileSource
from gridflock.series.solar import Site
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.faults.fault_plan import FaultPlan, resolve_faults
from gridflock.simulation.faults.settings import FaultSettings
from gridflock.simulation.home_builder import HomeBuilder
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.scenario import HomeBlock, Scenario, check_id, name_of

_MAX_PROBLEMS = 20
_YEAR_SECONDS = 366 * 86400


class Neighbourhood:
    """A scenario with its data files read and its homes generated, ready to be run or solved.

    Parameters
    ----------
    scenario : Scenario
        The homes, days, objective and faults.

    Attributes
    ----------
    scenario : Scenario
        The scenario that it was built from.
    days : list of TimeGrid
        The plan steps of each local day.
    homes : dict of str to HomeData
        Each home's settings, profiles in kW, forecasters and tariff, by its id.
    market : MarketSettings or None
        The `[market]` table. None unless the objective is `market`.
    prices : PriceProfiles or None
        The market's prices per kWh. None unless the objective is `market`.
    limits : NetworkLimits
        The transformer's limits over time, and the feeder with each home's connection.
    fault_plan : FaultPlan
        The `[faults]` table, with its parties and times resolved.
    warnings : list of str
        Problems in the data that do not prevent a run.

    Raises
    ------
    InputError
        If a data file, an id or a fault is wrong, or `plan_minutes` does not divide a day. One
        error lists all the problems found; the search stops once there are 20.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = s = scenario
        self._problems: list[str] = []
        self._connections: dict[str, str | None] = {}
        with self._collecting("plan_minutes: "):
            dates = [s.start + timedelta(days=index) for index in range(s.days)]
            self.days = [TimeGrid.for_day(day, s.timezone, s.plan_minutes) for day in dates]
        self._raise_problems()
        self._span = self.days[0].start, self.days[-1].end
        site = Site.of_timezone(s.timezone)
        if s.latitude is not None and s.longitude is not None:
            site = Site(s.latitude, s.longitude)
        self._files = ProfileLoader(s.timezone, site)
        builder = HomeBuilder(s, self._span, site, self._files, self._collecting)

        self.homes: dict[str, HomeData] = {}
        blocks = self._blocks_by_home()
        if not self._problems:
            with self._collecting(""):
                self.fault_plan = resolve_faults(
                    s.faults, list(blocks), s.seed, s.start, s.timezone
                )
        for name, (block, settings) in blocks.items():
            self.homes[name] = builder.build(name, block, settings)
        self.market = s.market if s.coordinator.objective == "market" else None
        self.prices: PriceProfiles | None = None
        if self.market:
            with self._collecting():
                self.prices = PriceProfiles.read(self.market, self._files, self._span)
        with self._collecting():
            transformer = TransformerLimits.read(s.coordinator, self._files, self._span)
        with self._collecting():
            feeder = FeederLimits.read(s.feeder, self._connections) if s.feeder and blocks else None
        self._raise_problems()
        self.limits = NetworkLimits(transformer, feeder)
        self.warnings = self._files.warnings + builder.warnings[:_MAX_PROBLEMS]
        self.warnings += feeder.warnings if feeder else ()
        if short := self._short_of_history():
            self.warnings.append(
                f"{len(short)} of the homes, such as {short[0]}, have less than a week of load "
                "before start, so their forecasts are rough. Start later, or add data."
            )
        self.warnings += self._finer_prices()
        del self._files

    def without_faults(self) -> Self:
        """A shallow copy whose `fault_plan` is empty."""
        clean = copy(self)
        clean.fault_plan = FaultPlan(FaultSettings(), (), {}, {})
        return clean

    def timetable(self, *, realtime: bool) -> Timetable:
        """The parties' timetable for the run. Without `realtime` they only plan."""
        s, (start, end) = self.scenario, self._span
        return Timetable(
            s.timezone,
            s.plan_minutes,
            s.control_minutes,
            start=start,
            end=end,
            realtime=realtime,
            replan_minutes=s.replan_minutes,
            horizon_hours=s.horizon_hours,
        )

    def objective(self, day: TimeGrid) -> Objective:
        """The coordinator's objective for a day, at the forecast prices."""
        prices = self.prices.forecast(day) if self.prices else None
        return objective_for(day, self.scenario.coordinator, self.market, prices)

    def day_ahead(self, index: int) -> DayAheadProblem:
        """Build one day's planning problem, with every home's data.

        The forecasts are those of an hour before the day. Every device begins at its configured
        starting level, on any day: nothing carries over from the day before.

        Parameters
        ----------
        index : int
            The day's position in `days`; 0 is the scenario's `start`.

        Returns
        -------
        DayAheadProblem
            The input of the solvers in `gridflock.reference`.

        Raises
        ------
        IndexError
            If the scenario has no such day.
        """
        day = self.days[index]
        objective = self.objective(day)
        homes = {name: home.problem(day, objective.terms) for name, home in self.homes.items()}
        coordinator = self.scenario.coordinator
        return DayAheadProblem(day, homes, coordinator, self.market, objective.prices, self.limits)

    def _short_of_history(self) -> list[str]:
        day = replace(self.days[0], start=self._span[0] - 7 * 86400)
        learning = (home for home in self.homes.values() if not home.settings.load_forecast)
        homes = learning if self.scenario.forecast.method == "history" else ()
        return [home.name for home in homes if np.isnan(home.actual["load"].over(day)).all()]

    def _finer_prices(self) -> list[str]:
        """A warning for each kind of price that changes inside a plan step."""
        first, last = self._span
        run = replace(
            self.days[0], steps=min(last - first, _YEAR_SECONDS) // self.days[0].step_seconds
        )
        prices = {
            "tariff.buy": [home.buy for home in self.homes.values()],
            "tariff.sell": [home.sell for home in self.homes.values()],
            "market.price": [self.prices.energy] if self.prices else [],
        }
        warnings: list[str] = []
        for key, profiles in prices.items():
            found = (finer_prices_warning(key, each, run) for each in dict.fromkeys(profiles))
            warnings += islice(filter(None, found), 1)
        return warnings

    def _blocks_by_home(self) -> dict[str, tuple[HomeBlock, HomeSettings]]:
        found: dict[str, tuple[HomeBlock, HomeSettings]] = {}
        listed = {name for block in self.scenario.homes if block.ids != "*" for name in block.ids}
        for index, block in enumerate(self.scenario.homes):
            keys = {key: getattr(block, key) for key in HomeSettings.model_fields}
            settings = HomeSettings.model_construct(**keys)
            numbered = (f"h{number:03d}" for number in count(len(found) + 1))
            free = (name for name in numbered if name not in found and name not in listed)
            ids: list[str] = []
            with self._collecting():
                ids = self._ids(block, free)
            with self._collecting(f"homes[{index}]"):
                _check_ids(ids, block, set(found))
                found |= dict.fromkeys(ids[: block.count], (block, settings))
                self._connections |= _connections(ids, block)
        return found

    def _ids(self, block: HomeBlock, free: Iterator[str]) -> list[str]:
        if block.ids != "*":
            return list(block.ids)
        if isinstance(block.load, FileSource):
            return self._files.columns(block.load)
        return list(islice(free, block.count or 1))

    @contextmanager
    def _collecting(self, key: str | None = None) -> Iterator[None]:
        """Catch an InputError and keep its problems, to raise them all together later.

        With a `key`, each is prefixed with the scenario's name and that key. A data file's problems
        need none, since they name the file.
        """
        try:
            yield
        except InputError as error:
            prefix = "" if key is None else f"{name_of(self.scenario)}: {key}"
            new = (prefix + problem for problem in error.problems)
            self._problems += [problem for problem in new if problem not in self._problems]
            if len(self._problems) >= _MAX_PROBLEMS:
                self._raise_problems()

    def _raise_problems(self) -> None:
        if self._problems:
            raise InputError(*self._problems)


def _connections(ids: list[str], block: HomeBlock) -> dict[str, str | None]:
    names, used = block.connections, ids[: block.count]
    if names is None or not ids:
        return dict.fromkeys(used)
    if len(names) not in (len(used), len(ids)):
        raise InputError(
            f".connections needs one name for each id, so {len(used)}, but it has {len(names)}."
        )
    return dict(zip(used, names, strict=False))


def _check_ids(ids: list[str], block: HomeBlock, taken: set[str]) -> None:
    if ids and len(ids) < (block.count or 0):
        raise InputError(f".count is {block.count}, but there are only {len(ids)} homes. Lower it.")
    for name in ids[: block.count]:
        try:
            check_id(name)
        except ValueError as error:
            raise InputError(f": a column's name {error}") from None
        if name in taken:
            raise InputError(f" has the id {name!r} a second time. Give each home its own in ids.")
        taken.add(name)
    if len(taken) > MAX_HOMES:
        raise InputError(f" makes more than {MAX_HOMES:,} homes, which is the most. Set a count.")
