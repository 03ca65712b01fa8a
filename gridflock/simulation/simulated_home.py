"""A simulated home's devices and meter."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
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
    """Applies its agent's setpoints exactly. In a step without any, the devices run unattended."""

    def __init__(
        self,
        home_data: HomeData,
        timetable: Timetable,
        skew_seconds: float = 0.0,
        levels: Mapping[str, float] | None = None,
    ) -> None:
        """The agent's clock runs `skew_seconds` ahead, which moves its commands by whole steps."""
        self.home_data, self._timetable = home_data, timetable
        self.forecast, self.tariff = home_data.forecast, home_data.tariff
        self._devices, self._seconds = home_data.settings.equipment, timetable.control_seconds
        self._shift = round(skew_seconds / self._seconds) * self._seconds
        self._levels = dict(levels or home_data.first_levels)
        self._at = int(timetable.start)
        self._setpoints: Mapping[str, float] | None = None
        self._metered_kw: float | None = None
        self._logs: list[_DayLog] = []

    def read(self, now: float) -> HomeReading | None:
        """The levels at the start of the step, and the given powers as means over the step."""
        timetable = self._timetable
        at = timetable.step_of(now) - self._shift
        if at < timetable.start or (at == timetable.start and not timetable.realtime):
            return HomeReading({"load": 0.0, "pv": 0.0}, dict(self._levels))
        if not timetable.realtime or at >= timetable.end:
            return None
        self._run_until(at)
        log, step = self._next_step()
        given_kw = {name: kw.item(step) for name, kw in log.given_kw.items()}
        return HomeReading(given_kw, dict(self._levels), self._metered_kw)

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        if step - self._shift == self._at:
            self._setpoints = powers_kw

    def release(self, step: int) -> None:
        if step - self._shift == self._at:
            self._setpoints = None

    def close_day(self, day: TimeGrid) -> Plan:
        """Finish the day, and return its actual powers, levels and cost, in control steps."""
        self._run_until(day.end)
        log = self._logs.pop(0)
        grid_kw = sum(log.powers_kw.values(), log.given_kw["load"] - log.given_kw["pv"])
        wear = sum(device.wear_cost(log.levels[name]) for name, device in self._devices.items())
        bill = self.tariff(log.grid).bill(grid_kw, log.grid.hours)
        return Plan.model_construct(
            **vars(log), scenarios_kw=(grid_kw,), cost=bill + wear, wear_cost=wear
        )

    def _run_until(self, until: int) -> None:
        hours = self._seconds / 3600
        while self._at < until:
            log, step = self._next_step()
            given = log.given_kw
            grid_kw = given["load"].item(step) - given["pv"].item(step)
            for name, device in self._devices.items():
                level = self._levels[name]
                given_kw = given[name].item(step) if name in given else 0.0
                if self._setpoints is None:
                    power_kw = device.unattended(level, given_kw, hours)
                else:
                    power_kw = self._setpoints[name]
                log.powers_kw[name][step] = power_kw
                level = self._levels[name] = device.advance(level, power_kw, given_kw, hours)
                log.levels[name][step + 1] = level
                grid_kw += power_kw
            self._at, self._setpoints, self._metered_kw = self._at + self._seconds, None, grid_kw

    def _next_step(self) -> tuple[_DayLog, int]:
        """The log of the day of the next step to run, and that step's index in it."""
        if not self._logs or self._at >= self._logs[-1].grid.end:
            grid = self._timetable.day_of(self._at).with_step(self._seconds)
            given_kw = {name: actual.over(grid) for name, actual in self.home_data.actual.items()}
            powers_kw = {name: np.zeros(grid.steps) for name in self._devices}
            levels = {name: np.full(grid.steps + 1, level) for name, level in self._levels.items()}
            self._logs.append(_DayLog(grid, given_kw, powers_kw, levels))
        log = self._logs[-1]
        return log, (self._at - log.grid.start) // self._seconds
