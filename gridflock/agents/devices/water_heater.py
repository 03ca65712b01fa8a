"""An electric water heater: a tank of heat with standing losses and a hot water demand."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from gridflock.agents.devices.declarations import ONLY, Column, Input
from gridflock.agents.devices.device import Device, DevicePower, InitialState, PlannedStep, clip
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program, SlackPriority
from gridflock.config.settings import NonNegative, Positive, Share
from gridflock.series.quantity import Quantiles, Quantity
from gridflock.series.time_grid import Array


class WaterHeater(Device):
    """A water heater. Its level is the heat stored, and its given power is the heat drawn."""

    power_kw: NonNegative
    capacity_kwh: Positive
    loss_per_hour: Share = 0.005
    level_start: Share = 0.5
    level_min: Share | None = None
    demand: Quantity = 0.0
    demand_forecast: Quantiles | None = None
    flexible: bool = True

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if self.effective_level_min > self.level_start:
            raise ValueError(
                f"has level_min {self.effective_level_min:g} above level_start "
                f"{self.level_start:g}, the level that each day ends at. "
                "Lower level_min, or raise level_start."
            )
        return self

    @property
    def effective_level_min(self) -> float:
        """The level reserved for unforecast draws. By default 0 if `demand` is stated."""
        if self.level_min is not None:
            return self.level_min
        return 0.0 if "demand" in self.model_fields_set else self.level_start

    @property
    def first_level(self) -> float:
        return self.level_start

    @property
    def storage_kwh(self) -> float:
        return self.capacity_kwh

    def declare_inputs(self) -> Mapping[str, Input]:
        demand = self.demand if "demand" in self.model_fields_set else None
        return {ONLY: Input(demand, "heat", external=self.demand_forecast)}

    def declare_columns(self) -> Mapping[str, Column]:
        return {
            "heater_kw": Column("Water heating"),
            "tank_kwh": Column("Heat in the tanks", "kWh"),
            "hot_water_kw": Column(None),
            "unserved_kw": Column(
                None, warning="{energy:.3g} kWh of hot water went unserved {when}."
            ),
        }

    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        hours = program.grid.hours
        warning = (
            f"{start.name} leaves {{energy:.3g}} kWh of hot water unserved {{when}}. "
            "Its power_kw and capacity_kwh, or the home's import_limit_kw, are too small."
        )
        if not self.flexible:
            return self._add_thermostat(program, start, warning)
        heat = program.variable(0, self.power_kw)
        level = program.variable(0, max(start.level, 1))
        unserved = program.slack(SlackPriority.DEMAND, warning, most=start.given_kw.clip(0))
        retained = level.previous(start.level) * self._retention(hours)
        program.equal(
            level, retained + (heat - start.given_kw + unserved) * hours / self.capacity_kwh
        )
        if self.effective_level_min:
            # A large draw can take any tank below level_min, so ask no more than a thermostat.
            _, thermostat_levels = self.run(start.level, None, start.given_kw, hours)
            warning = f"{start.name} stays below level_min {self.effective_level_min:g} {{when}}."
            shortfall = program.slack(SlackPriority.RESERVE, warning)
            program.at_least(
                level + shortfall, np.minimum(thermostat_levels[1:], self.effective_level_min)
            )
        if program.midnights is None:
            key = "level_start" if start.end_level is None else "its end level"
            target = self.level_start if start.end_level is None else start.end_level
            warning = f"{start.name} misses {key} {target:g} by {{most:.3g}} {{when}}."
            program.end_at(level, target, warning)
        return DevicePower(heat, 0.0, self.power_kw, level=level)

    def _add_thermostat(self, program: Program, start: InitialState, warning: str) -> DevicePower:
        hours = program.grid.hours
        heat_kw, levels = self.run(start.level, None, start.given_kw, hours)
        unserved_kw = self._unserved_kw(heat_kw, levels, start.given_kw, hours)
        if (cold := unserved_kw > 1e-6).any():
            when = program.grid.describe(cold)
            program.warnings.append(warning.format(energy=unserved_kw.sum() * hours, when=when))
        return DevicePower(Expression.of(heat_kw), heat_kw, heat_kw)

    def limits(self, level: float, given_kw: float, hours: float) -> tuple[float, float]:
        if not self.flexible:
            return (self.uncontrolled(level, given_kw, hours),) * 2
        return 0.0, self._power_for(1.0, level, given_kw, hours)

    def reach(
        self, level: float, given_kw: float, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        # The level may be above the plan but never below it, so no reference costs hot water.
        lowest = max(course.level + max(course.handover, 0.0), self.effective_level_min)
        highest = max(course.level + course.band, lowest)
        return (
            self._power_for(lowest, level, given_kw, hours),
            self._power_for(highest, level, given_kw, hours),
        )

    def needs(self, level: float, given_kw: float, hours: float) -> float:
        return self._power_for(0.0 if self.flexible else self.level_start, level, given_kw, hours)

    def uncontrolled(self, level: float, given_kw: float, hours: float) -> float:
        return self._power_for(self.level_start, level, given_kw, hours)

    def _retention(self, hours: float) -> float:
        """The share of the stored heat that is left after a step's losses."""
        return max(1 - self.loss_per_hour * hours, 0.0)

    def _power_for(self, target: float, level: float, draw_kw: float, hours: float) -> float:
        missing = target - level * self._retention(hours)
        return clip(missing * self.capacity_kwh / hours + draw_kw, 0.0, self.power_kw)

    def advance(self, level: float, power_kw: float, given_kw: float, hours: float) -> float:
        retained = level * self._retention(hours)
        return max(retained + (power_kw - given_kw) * hours / self.capacity_kwh, 0.0)

    def run(
        self, level: float, wanted_kw: Array | None, given_kw: Array, hours: float
    ) -> tuple[Array, Array]:
        """As `Device.run`, but faster."""
        retention, kw_per_level = self._retention(hours), self.capacity_kwh / hours
        target, most_kw = self.level_start, np.full(len(given_kw), self.power_kw)
        if self.flexible and wanted_kw is not None:
            target, most_kw = 1.0, wanted_kw.clip(0, self.power_kw)
        powers, levels = [], [level]
        for max_kw, draw_kw in zip(most_kw.tolist(), given_kw.tolist(), strict=True):
            level *= retention
            power_kw = clip((target - level) * kw_per_level + draw_kw, 0.0, max_kw)
            level = max(level + (power_kw - draw_kw) / kw_per_level, 0.0)
            powers.append(power_kw)
            levels.append(level)
        return np.array(powers), np.array(levels)

    def _unserved_kw(self, power_kw: Array, levels: Array, draw_kw: Array, hours: float) -> Array:
        stored_kw = levels[:-1] * self._retention(hours) * self.capacity_kwh / hours
        return np.maximum(draw_kw - power_kw - stored_kw, 0)

    def columns(
        self, power_kw: Array, levels: Array, given_kw: Array, hours: float
    ) -> dict[str, Array]:
        return {
            "heater_kw": power_kw,
            "tank_kwh": levels[1:] * self.capacity_kwh,
            "hot_water_kw": given_kw,
            "unserved_kw": self._unserved_kw(power_kw, levels, given_kw, hours),
        }
