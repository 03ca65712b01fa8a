"""A car at a home charger, as a list of sessions."""

from collections.abc import Mapping
from math import inf
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from gridflock.agents.devices.declarations import Column, Input, State
from gridflock.agents.devices.device import (
    Device,
    DevicePower,
    InitialState,
    PlannedStep,
    PowerRange,
    clip,
    steps_of,
)
from gridflock.agents.planning.program import Program, SlackPriority
from gridflock.config.settings import NonNegative, Positive
from gridflock.series.quantity import minute_of_day
from gridflock.series.sessions import DailyHabit, SessionFile, SessionSource, SessionSteps
from gridflock.series.time_grid import Array

Named = Mapping[str, float]
NamedPaths = Mapping[str, Array]
_NOISE_KW = 1e-3
_BAND_HOURS = 1.0
"""`soc_band` is a share of what the charger gives in this time."""


def _check_clock(clock: str) -> str:
    minute_of_day(clock)
    return clock


Clock = Annotated[str, AfterValidator(_check_clock)]


class ElectricVehicle(Device):
    """Its state is the energy that it still needs. Its inputs are the fields of `SessionSteps`."""

    power_kw: Positive
    min_kw: NonNegative = 0.0
    sessions: SessionFile | None = None
    arrive: Clock | None = None
    depart: Clock | None = None
    energy_kwh: NonNegative | None = None

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        keys = "arrive", "depart", "energy_kwh"
        missing = [key for key in keys if getattr(self, key) is None]
        if self.sessions and len(missing) < len(keys):
            raise ValueError("has both sessions and a daily habit. Keep one.")
        if 0 < len(missing) < len(keys):
            raise ValueError(f"has no {missing[0]}. A daily habit needs {', '.join(keys)}.")
        if (habit := self.habit) and habit.arrive_minute == habit.depart_minute:
            raise ValueError(f"has arrive and depart both at {self.arrive}. Change one.")
        if self.min_kw > self.power_kw:
            raise ValueError(
                f"has min_kw {self.min_kw:g} above power_kw {self.power_kw:g}. Lower it."
            )
        return self

    @property
    def habit(self) -> DailyHabit | None:
        if self.arrive is None or self.depart is None or self.energy_kwh is None:
            return None
        return DailyHabit(minute_of_day(self.arrive), minute_of_day(self.depart), self.energy_kwh)

    def declare_states(self) -> Mapping[str, State]:
        return {"needed_kwh": State(0.0, "kWh", lowest=0.0, storage_kwh=-1.0)}

    def declare_inputs(self) -> Mapping[str, Input]:
        source = SessionSource(self.power_kw, self.sessions or self.habit)
        return dict.fromkeys(SessionSteps._fields, Input(source, forecast="sessions"))

    def declare_columns(self) -> Mapping[str, Column]:
        warning = "a car left with {total:.3g} kWh less than its session asked for {when}."
        return {
            "ev_kw": Column("Car charging"),
            "ev_needed_kwh": Column("Energy that the cars still need", "kWh"),
            "ev_unserved_kwh": Column(None, "kWh", warning=warning),
        }

    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        """The car is never ahead of charging on arrival, nor too far behind to finish in time."""
        given, hours = start.given_kw, program.grid.hours
        on_arrival_kw, on_arrival = self.run(start.level, None, given, hours)
        self._warn_of_excess(program, start)
        max_kw = self.power_kw * np.minimum(given["plugged"], 1)
        power = program.variable(0, max_kw)
        least_kwh = on_arrival["needed_kwh"][1:]
        deferred = program.variable(0, np.maximum(given["later_kwh"] - least_kwh, 0))
        warning = (
            f"{start.name} lacks {{energy:.3g}} kWh, which it cannot take {{when}}. "
            "The home's import_limit_kw is too small."
        )
        unserved = program.slack(SlackPriority.DEMAND, warning, most=max_kw)
        program.equal(deferred, deferred.previous(0) + (on_arrival_kw - power - unserved) * hours)
        needed = deferred + least_kwh
        if program.midnights is None and given["hours_left"][-1]:
            end = start.end_level or self._evenly_charged(start.level, given, hours)
            warning = f"{start.name} leaves {{most:.3g}} kWh more for the next day {{when}}."
            program.end_at_least(-needed, -max(end["needed_kwh"], least_kwh[-1]), warning)
        return DevicePower(power, 0.0, max_kw, level={"needed_kwh": needed})

    def _warn_of_excess(self, program: Program, start: InitialState) -> None:
        excess_kwh = start.given_kw["excess_kwh"]
        if (short := excess_kwh > _NOISE_KW).any():
            program.warnings.append(
                f"{start.name} leaves {program.grid.describe(short)} with {excess_kwh.sum():.3g} "
                f"kWh less than its session asks for. That is more than power_kw "
                f"{self.power_kw:g} gives in the time."
            )

    def _evenly_charged(self, level: Named, given: NamedPaths, hours: float) -> Named:
        """The last state, if each session charges at one power from arrival to departure."""
        for step in steps_of(given):
            plugged_hours = step["plugged"] * hours
            share = plugged_hours / (plugged_hours + step["hours_left"]) if plugged_hours else 0.0
            power_kw = max(share * self._all_kw(level, step, hours), self.needs(level, step, hours))
            level = self.advance(
                level, min(power_kw, self.limits(level, step, hours)[1]), step, hours
            )
        return level

    def _all_kw(self, level: Named, given: Named, hours: float) -> float:
        """The power that would finish the charge in this step."""
        return (level["needed_kwh"] + given["arriving_kwh"]) / hours

    def limits(self, level: Named, given_kw: Named, hours: float) -> tuple[float, float]:
        max_kw = self.power_kw * min(given_kw["plugged"], 1.0)
        return 0.0, clip(self._all_kw(level, given_kw, hours), 0.0, max_kw)

    def needs(self, level: Named, given_kw: Named, hours: float) -> float:
        due_kw = self._all_kw(level, given_kw, hours) - given_kw["later_kwh"] / hours
        return clip(due_kw, *self.limits(level, given_kw, hours)) if due_kw > 1e-9 else 0.0

    def unattended(self, level: Named, given_kw: Named, hours: float) -> float:
        return self.limits(level, given_kw, hours)[1]

    def reach(
        self, level: Named, given_kw: Named, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        """Energy that the plan did not foresee is spread over the time that is left."""
        drift_kwh, band_kwh = course.drift["needed_kwh"], course.band * self.power_kw * _BAND_HOURS
        behind_kwh, ahead_kwh = drift_kwh - band_kwh, -drift_kwh - band_kwh
        hours_left = given_kw["hours_left"] + hours
        return (
            course.power_kw + behind_kwh / (hours_left if behind_kwh > 0 else hours),
            course.power_kw - ahead_kwh / (hours_left if ahead_kwh > 0 else hours),
        )

    def _rounds(self) -> bool:
        return bool(self.min_kw)

    def nearest_power(
        self, level: Named, given_kw: Named, hours: float, wanted_kw: float, within: PowerRange
    ) -> float:
        if not self.min_kw or not wanted_kw:
            return wanted_kw
        # A car that the fuse already holds back must not lose more for the sake of the remainder.
        within = max(within[0], min(wanted_kw, self.needs(level, given_kw, hours))), within[1]
        max_kw = self.limits(level, given_kw, hours)[1]
        return self._nearest(wanted_kw, within, self._all_kw(level, given_kw, hours), max_kw)

    def _nearest(self, wanted_kw: float, within: PowerRange, all_kw: float, max_kw: float) -> float:
        """Where it can, it also leaves no remainder that is too small for a step at `min_kw`."""
        (low, high), least_kw = within, min(self.min_kw, max_kw)
        options = wanted_kw, 0.0, least_kw, all_kw - self.min_kw, all_kw
        possible = [kw for kw in options if low <= kw <= high and not 0 < kw < least_kw]
        whole = [kw for kw in possible if not 1e-9 < all_kw - kw < self.min_kw - 1e-9]
        nearest_kw = min(possible or [0.0], key=lambda kw: abs(kw - wanted_kw))
        running = [kw for kw in whole if kw and nearest_kw]
        return min(running or [nearest_kw], key=lambda kw: abs(kw - wanted_kw))

    def advance(self, level: Named, power_kw: float, given_kw: Named, hours: float) -> Named:
        needed_kwh = level["needed_kwh"] + given_kw["arriving_kwh"] - power_kw * hours
        stays = given_kw["hours_left"] and not given_kw["departures"]
        return {"needed_kwh": clip(needed_kwh, 0.0, inf if stays else given_kw["later_kwh"])}

    def run(
        self, level: Named, wanted_kw: Array | None, given_kw: NamedPaths, hours: float
    ) -> tuple[Array, NamedPaths]:
        """As `Device.run`, but wanted powers below `min_kw` are gathered into fewer steps."""
        return self.run_within(level, wanted_kw, given_kw, hours, inf)

    def run_within(
        self,
        level: Named,
        wanted_kw: Array | None,
        given_kw: NamedPaths,
        hours: float,
        room_kw: Array | float,
    ) -> tuple[Array, NamedPaths]:
        """As `run`, with at most `room_kw` in each step. What does not fit is charged later."""
        plugged, departs = np.minimum(given_kw["plugged"], 1), given_kw["departures"] > 0
        ceilings_kwh = np.where((given_kw["hours_left"] > 0) & ~departs, inf, given_kw["later_kwh"])
        gathers = (plugged >= 1 - 1e-9) & bool(self.min_kw and wanted_kw is not None)
        wanted_kw = np.full(len(plugged), inf) if wanted_kw is None else wanted_kw
        next_kw = np.append(wanted_kw[1:], 0.0) * ~departs if gathers.any() else wanted_kw
        limits_kw = np.minimum(self.power_kw * plugged, room_kw)
        inputs = limits_kw, given_kw["arriving_kwh"], ceilings_kwh, departs, gathers
        needed_kwh, owed_kw = level["needed_kwh"], 0.0
        powers, needed = [], [needed_kwh]
        for limit_kw, arriving_kwh, ceiling_kwh, leaves, gather, power_kw, then_kw in zip(
            *(path.tolist() for path in (*inputs, wanted_kw, next_kw)), strict=True
        ):
            all_kw = (needed_kwh + arriving_kwh) / hours
            max_kw, owed_kw = clip(all_kw, 0.0, limit_kw), owed_kw + power_kw
            if gather:
                can_wait, power_kw = _NOISE_KW < then_kw <= self.min_kw - owed_kw, 0.0
                can_run = max_kw and limit_kw >= self.min_kw - _NOISE_KW
                if can_run and owed_kw > (self.min_kw / 2 if can_wait else _NOISE_KW):
                    power_kw = min(max(owed_kw, self.min_kw), max_kw)
                    power_kw = self._nearest(power_kw, (power_kw, max_kw), all_kw, max_kw)
            else:
                power_kw = clip(owed_kw, 0.0, max_kw)
            owed_kw = owed_kw - power_kw if gather and not leaves else 0.0
            needed_kwh = clip(needed_kwh + arriving_kwh - power_kw * hours, 0.0, ceiling_kwh)
            powers.append(power_kw)
            needed.append(needed_kwh)
        return np.array(powers), {"needed_kwh": np.array(needed)}

    def columns(
        self, power_kw: Array, levels: NamedPaths, given_kw: NamedPaths, hours: float
    ) -> dict[str, Array]:
        needed_kwh = levels["needed_kwh"]
        lost_kwh = given_kw["arriving_kwh"] - power_kw * hours - np.diff(needed_kwh)
        unserved_kwh = np.maximum(lost_kwh, 0) * (given_kw["departures"] > 0)
        return {
            "ev_kw": power_kw,
            "ev_needed_kwh": needed_kwh[1:],
            "ev_unserved_kwh": unserved_kwh + given_kw["excess_kwh"],
        }
