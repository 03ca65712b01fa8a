"""A simulated home's devices and meter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.forecasting.sessions import SessionForecaster
from gridflock.agents.home_io import HomeReading
from gridflock.agents.metering import Meter
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.tariff import Tariff
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.home_data import HomeData


@dataclass
class _DayLog:
    grid: TimeGrid
    given_kw: dict[str, Array]
    powers_kw: dict[str, Array]
    levels: dict[str, Array]


class SimulatedHome:
    """Applies its agent's setpoints exactly, or holds its grid target with a perfect fast loop.

    In a step with neither, the devices are in self-use in the closed loop, and else unattended.
    """

    def __init__(
        self,
        home_data: HomeData,
        timetable: Timetable,
        skew_seconds: float = 0.0,
        levels: Mapping[str, float] | None = None,
        *,
        self_use: bool = False,
    ) -> None:
        """The agent's clock runs `skew_seconds` ahead, which moves its commands by whole steps."""
        self.home_data, self._timetable = home_data, timetable
        self.forecast = home_data.forecast
        self._devices, self._seconds = home_data.settings.installed, timetable.control_seconds
        self._fast_loop = FastLoop(home_data.settings, self._seconds)
        self._self_use, self._skew_seconds = self_use or timetable.replanning, skew_seconds
        self._shift = round(skew_seconds / self._seconds) * self._seconds
        self._levels = dict(levels or home_data.first_levels)
        self._at = int(timetable.start)
        self._order: GridTarget | Mapping[str, float] | None = None
        self._measured_kw: dict[str, float] | None = None
        self._metered_kw: float | None = None
        self._logs: list[_DayLog] = []
        self._meter: Meter | None = None
        self._tariff: Tariff | None = None
        """Of the day that is running, if the meter needs it."""
        self._meters: dict[str, Meter | None] = {}
        self.uncontrolled_states: Mapping[str, float] = {}
        """Where the last day would have left the named states, with no agent."""

    def read(self, now: float) -> HomeReading | None:
        """The levels at the start of the step, and the given powers as the home senses them."""
        timetable, home_data = self._timetable, self.home_data
        at = timetable.step_of(now) - self._shift
        if at < timetable.start or (at == timetable.start and not timetable.realtime):
            given_kw = self._before_first_step() if home_data.settings.inputs else {}
            return HomeReading(given_kw | {"load": 0.0, "pv": 0.0}, dict(self._levels))
        if not timetable.realtime or at >= timetable.end:
            return None
        self._run_until(at)
        log, step = self._next_step()
        if home_data.ideal_sensing:
            given_kw = {name: kw.item(step) for name, kw in log.given_kw.items()}
        else:
            given_kw = (self._measured_kw or self._before_first_step()) | self._cars(log, step)
        return HomeReading(given_kw, dict(self._levels), self._metered_kw, None, self._measured_kw)

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        # A clock that runs ahead shows nothing of the future.
        return self.home_data.expect(grid, now - self._skew_seconds)

    def tariff(self, grid: TimeGrid) -> Tariff:
        return self.home_data.tariff(grid).resumed(self._meter)

    def bill(self, case: str, grid: TimeGrid, grid_kw: Array) -> float:
        """A day's bill, on a meter that has counted the earlier days of the same case."""
        tariff = self.home_data.tariff(grid).resumed(self._meters.get(case))
        self._meters[case], bill = tariff.metered(grid_kw, grid.hours)
        return bill

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        if not self.home_data.ideal_sensing:
            holds_grid = self._fast_loop.bank.holds_grid
            limits = {"max_grid_charge_kw": inf, "max_grid_discharge_kw": inf}
            target = GridTarget(grid_kw, powers_kw, holds_grid, **limits)
            self.hold(step, target._replace(max_spill_kw=powers_kw["pv"], spill_up_to_kw=grid_kw))
        elif step - self._shift == self._at:
            self._order = powers_kw

    def hold(self, step: int, target: GridTarget | None) -> None:
        if step - self._shift == self._at:
            self._order = target

    def release(self, step: int) -> None:
        self.hold(step, None)

    def close_day(self, day: TimeGrid) -> Plan:
        """Finish the day, and return its actual powers, levels and cost, in control steps."""
        self._run_until(day.end)
        log = self._logs.pop(0)
        grid_kw = sum(log.powers_kw.values(), log.given_kw["load"] - log.given_kw["pv"])
        wear = self.home_data.settings.wear_cost(log.levels)
        bill = self.bill("actual", log.grid, grid_kw)
        return Plan.model_construct(
            **vars(log), scenarios_kw=(grid_kw,), cost=bill + wear, wear_cost=wear
        )

    def _run_until(self, until: int) -> None:
        while self._at < until:
            log, step = self._next_step()
            given_kw = {name: kw.item(step) for name, kw in log.given_kw.items()}
            powers_kw = self._powers(given_kw)
            self._levels = self._fast_loop.advance(powers_kw, given_kw, self._levels)
            grid_kw = given_kw["load"] - given_kw["pv"]
            for name, path in log.powers_kw.items():
                path[step] = powers_kw[name]
                grid_kw += powers_kw[name]
            for key, level in self._levels.items():
                log.levels[key][step + 1] = level
            if self._tariff and (meter := self._meter or self._tariff.meter):
                prices = self._tariff.buy.item(step), self._tariff.sell.item(step)
                self._meter, _ = meter.add(self._at, self._seconds, grid_kw, *prices)
            self._at, self._order = self._at + self._seconds, None
            self._metered_kw, self._measured_kw = grid_kw, given_kw

    def _powers(self, given_kw: Mapping[str, float]) -> Mapping[str, float]:
        order, hours = self._order, self._seconds / 3600
        if isinstance(order, GridTarget) or (order is None and self._self_use):
            return self._fast_loop.powers(order, given_kw, self._levels)
        return order or {
            name: each.device.unattended(*each.at(self._levels, given_kw, hours))
            for name, each in self._devices.items()
        }

    def _cars(self, log: _DayLog, step: int) -> dict[str, float]:
        """The cars' inputs in the coming step, without a session that the agent cannot know yet."""
        inputs = {}
        for each in self._devices.values():
            for key in each.inputs if each.sessions else ():
                inputs[key], forecaster = (
                    log.given_kw[key].item(step),
                    self.home_data.forecasters[key],
                )
                if isinstance(forecaster, SessionForecaster) and self._arrives(each, log, step):
                    grid = replace(log.grid, start=self._at, steps=1)
                    known = forecaster.expectation.known(grid, self._at)
                    inputs[key] = getattr(known, forecaster.field).item()
        return inputs

    def _arrives(self, car: InstalledDevice, log: _DayLog, step: int) -> bool:
        return bool(log.given_kw[car.key("arriving_kwh")].item(step))

    def _before_first_step(self) -> dict[str, float]:
        """The inputs just before the run. If the data begin with it, powers are taken as zero."""
        grid = TimeGrid(self._at - self._seconds, self._seconds, 1, self._timetable.timezone)
        inputs, values = self.home_data.settings.inputs, {}
        for key, profile in self.home_data.actual.items():
            value = profile.over(grid)
            if np.isnan(value).any() and key in inputs and inputs[key].kind == "temperature":
                value = profile.over(replace(grid, start=self._at))
            values[key] = np.nan_to_num(value).item()
        return values

    def _next_step(self) -> tuple[_DayLog, int]:
        """The log of the day of the next step to run, and that step's index in it."""
        if not self._logs or self._at >= self._logs[-1].grid.end:
            grid = self._timetable.day_of(self._at).with_step(self._seconds)
            given_kw = {name: actual.over(grid) for name, actual in self.home_data.actual.items()}
            powers_kw = {name: np.zeros(grid.steps) for name in self._devices}
            levels = {name: np.full(grid.steps + 1, level) for name, level in self._levels.items()}
            self._logs.append(_DayLog(grid, given_kw, powers_kw, levels))
            self._tariff = self.home_data.tariff(grid) if self.home_data.meter_rules else None
        log = self._logs[-1]
        return log, (self._at - log.grid.start) // self._seconds
