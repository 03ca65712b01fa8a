"""A battery with losses on both charge and discharge."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from gridflock.agents.devices.declarations import ONLY, Balancing, Column, State
from gridflock.agents.devices.device import (
    Device,
    DevicePower,
    InitialState,
    PlannedStep,
    PowerRange,
    clip,
)
from gridflock.agents.devices.taper import ChargeLimit, Taper, taper_of
from gridflock.agents.devices.wear import Wear
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program, SlackPriority
from gridflock.config.settings import Limit, NonNegative, Positive, Share
from gridflock.series.time_grid import Array

REFILL_HOURS = 4
"""A plan that starts inside the reserve refills it over this long, to avoid a peak at midnight."""
_SOLVER_NOISE_KW = 1e-4


def _end_state_tag(value: Any) -> str:
    return "<free>" if isinstance(value, str) else "<share>"


EndState = Annotated[
    Annotated[Share, Tag("<share>")] | Annotated[Literal["free"], Tag("<free>")],
    Discriminator(_end_state_tag),
]


@dataclass(frozen=True, kw_only=True)
class BatteryPower(DevicePower):
    """Adds the charging power, for the rule between a home's batteries."""

    charge_kw: Expression


class Battery(Device):
    """A home battery. Its power is charge minus discharge, and its level is its state of charge.

    In a re-plan, its given power is the load above `import_limit_kw` that it must be able to cover.
    """

    capacity_kwh: Positive
    power_kw: NonNegative | None = None
    charge_kw: ChargeLimit | None = None
    discharge_kw: NonNegative | None = None
    efficiency: Annotated[Share, Field(gt=0)] = 0.95
    soc_min: Share = 0.1
    soc_max: Share = 1.0
    soc_start: Share = 0.5
    soc_end: EndState | None = None
    reserve: Share = 0.0
    ramp_kw_per_hour: Limit = inf
    wear: Wear | None = None
    control: Literal["grid", "power"] = "grid"
    charge_from_grid: bool = True
    discharge_to_grid: bool = True
    min_kw: NonNegative = 0.0
    standby_kw: NonNegative = 0.0

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if self.power_kw is None and None in (self.charge_kw, self.discharge_kw):
            raise ValueError("has no power. Give power_kw, or both charge_kw and discharge_kw.")
        if self.soc_min > self.soc_max:
            raise ValueError(
                f"has soc_min {self.soc_min:g} above soc_max {self.soc_max:g}. Swap them."
            )
        if 2 * self.reserve > self.soc_max - self.soc_min + 1e-12:
            raise ValueError(
                f"has a reserve of {self.reserve:g} at each end, which is more than lies between "
                "soc_min and soc_max. Lower the reserve."
            )
        powers_kw = self.max_charge_kw, self.max_discharge_kw
        if self.min_kw > (power_kw := min(filter(None, powers_kw), default=0.0)):
            raise ValueError(f"has min_kw {self.min_kw:g} above its power {power_kw:g}. Lower it.")
        if self.standby_kw > max(*powers_kw, 1.0):
            raise ValueError(
                f"has standby_kw {self.standby_kw:g}, which is more than its power. "
                f"Did you mean {self.standby_kw / 1000:g}?"
            )
        return self

    @property
    def first_level(self) -> float:
        return self.soc_start

    @property
    def level_range(self) -> tuple[float, float]:
        return self.soc_min, self.soc_max

    @property
    def storage_kwh(self) -> float:
        return self.capacity_kwh * self.efficiency

    @property
    def round_trip(self) -> float:
        return self.efficiency**2

    @property
    def max_charge_kw(self) -> float:
        if isinstance(self.charge_kw, dict):
            return max(self.charge_kw.values())
        return (self.power_kw if self.charge_kw is None else self.charge_kw) or 0.0

    @property
    def max_discharge_kw(self) -> float:
        return (self.power_kw if self.discharge_kw is None else self.discharge_kw) or 0.0

    @property
    def taper(self) -> Taper | None:
        """The charging power by state of charge, if it is not constant."""
        if not isinstance(self.charge_kw, dict):
            return None
        return taper_of(tuple(self.charge_kw.items()), self.capacity_kwh / self.efficiency)

    def declare_states(self) -> Mapping[str, State]:
        return {ONLY: replace(super().declare_states()[ONLY], reading="soc")}

    def declare_columns(self) -> Mapping[str, Column]:
        return {
            "charge_kw": Column(None),
            "discharge_kw": Column(None),
            "soc": Column("State of charge", "share", weight=self.capacity_kwh),
        }

    def declare_balancing(self) -> Balancing:
        return Balancing(self.control == "grid", self.charge_from_grid, self.discharge_to_grid)

    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        lowest, highest = sorted((self.soc_min + self.reserve, self.soc_max - self.reserve))
        charge = program.variable(0, self.max_charge_kw)
        discharge = program.variable(0, self.max_discharge_kw)
        soc = program.variable(min(lowest, start.level), max(highest, start.level))
        if self.efficiency < 1 or self.min_kw:
            program.never_both(charge, discharge, ratio=self.efficiency**2)
        if self.min_kw:
            program.zero_or_at_least(charge, self.min_kw)
            program.zero_or_at_least(discharge, self.min_kw)
        if taper := self.taper:
            for at_empty_kw, slope_kw in taper.lines(program.grid.hours):
                program.at_most(charge, soc.previous(start.level) * slope_kw + at_empty_kw)
        stored_kwh = (charge * self.efficiency - discharge / self.efficiency) * program.grid.hours
        program.equal(soc, soc.previous(start.level) + stored_kwh / self.capacity_kwh)

        self._return_to_limits(program, soc, start.level)
        self._restore_reserve(program, soc, start.level, clip(start.level, lowest, highest))
        self._add_end_state(program, soc, lowest, highest, start.end_level)
        self._keep_for_overload(program, soc, start.given_kw, highest)
        self._add_ramp_limit(program, charge - discharge, start.power_kw)
        wear_cost = None
        span = max(highest, start.level) - min(lowest, start.level)
        if self.wear and self.wear.price_per_kwh and span > 0:
            life_used = self.wear.add_to(program, soc, start.level, span)
            wear_cost = life_used * self.wear.price_per_kwh * self.capacity_kwh
        bounds_kw = -self.max_discharge_kw, self.max_charge_kw
        return BatteryPower(charge - discharge, *bounds_kw, wear_cost, soc, charge_kw=charge)

    def _return_to_limits(self, program: Program, soc: Expression, initial: float) -> None:
        if self.soc_min - 1e-9 <= initial <= self.soc_max + 1e-9:
            return
        side, key, limit = (
            ("below", "soc_min", self.soc_min)
            if initial < self.soc_min
            else ("above", "soc_max", self.soc_max)
        )
        first_step = program.grid.describe(np.arange(program.grid.steps) == 0)
        program.warnings.append(
            f"the battery starts at {initial:.3g}, {side} {key} {limit:g}, {first_step}. "
            "It returns as fast as it can."
        )
        warning = f"the battery stays {side} {key} {limit:g} {{when}}."
        outside = program.slack(SlackPriority.DEVICE_LIMIT, warning)
        program.at_least(soc + outside, self.soc_min)
        program.at_most(soc - outside, self.soc_max)

    def _restore_reserve(
        self, program: Program, soc: Expression, initial: float, edge: float
    ) -> None:
        if not self.reserve or initial == edge:
            return
        hours = program.grid.hours * np.arange(1, program.grid.steps + 1)
        line = np.interp(hours, [0, REFILL_HOURS], [initial, edge])
        used = program.slack(SlackPriority.RESERVE, "the battery stays in its reserve {when}.")
        program.at_least((soc - line) * np.sign(edge - initial) + used, 0)

    def _add_end_state(
        self,
        program: Program,
        soc: Expression,
        lowest: float,
        highest: float,
        end_level: float | None = None,
    ) -> None:
        replanning = program.midnights is not None
        if self.soc_end == "free" or (self.soc_end is None and replanning):
            return
        default = self.soc_start if end_level is None else end_level
        target = clip(default if self.soc_end is None else self.soc_end, lowest, highest)
        if self.soc_end is not None and abs(self.soc_end - target) > 1e-9 and not replanning:
            last_step = np.arange(program.grid.steps) == program.grid.steps - 1
            program.warnings.append(
                f"soc_end {self.soc_end:g} lies outside the battery's limits or in its reserve, "
                f"so it aims for {target:g} {program.grid.describe(last_step)}."
            )
        warning = f"the battery misses soc_end {target:g} by {{most:.3g}} {{when}}."
        program.end_at(soc, target, warning)

    def _keep_for_overload(
        self, program: Program, soc: Expression, overload_kw: Array, highest: float
    ) -> None:
        """Begin each step with the energy for its spikes, which the step's mean load hides."""
        next_kwh = np.append(overload_kw[1:], 0.0) * program.grid.hours
        if next_kwh.any():
            warning = "the battery holds too little to keep spikes within import_limit_kw {when}."
            short = program.slack(SlackPriority.RESERVE, warning)
            needed = np.minimum(self.soc_min + next_kwh / self.storage_kwh, highest)
            program.at_least(soc + short, np.where(next_kwh > 0, needed, 0.0))

    def _add_ramp_limit(self, program: Program, power: Expression, before_kw: float | None) -> None:
        if self.ramp_kw_per_hour == inf:
            return
        warning = "the battery exceeds ramp_kw_per_hour by up to {most:.3g} kW a step {when}."
        excess = program.slack(SlackPriority.RAMP, warning)
        change = power - power.previous(before_kw or 0.0)
        steps = slice(0 if before_kw is not None else 1, None)
        max_change_kw = self.ramp_kw_per_hour * program.grid.hours
        program.at_most((change - excess)[steps], max_change_kw)
        program.at_least((change + excess)[steps], -max_change_kw)

    def limits(self, level: float, given_kw: float, hours: float) -> tuple[float, float]:
        taper = self.taper
        max_kw = taper.mean_kw(level, hours) if taper else self.max_charge_kw
        return (
            clip(self._power_for(self.soc_min - level, hours), -self.max_discharge_kw, 0.0),
            clip(self._power_for(self.soc_max - level, hours), 0.0, max_kw),
        )

    def _rounds(self) -> bool:
        return bool(self.min_kw)

    def nearest_power(
        self, level: float, given_kw: float, hours: float, wanted_kw: float, within: PowerRange
    ) -> float:
        if not 0 < abs(wanted_kw) < self.min_kw - _SOLVER_NOISE_KW:
            return wanted_kw
        least_kw = self.min_kw if wanted_kw > 0 else -self.min_kw
        is_needed = not within[0] <= 0 <= within[1]
        runs = within[0] <= least_kw <= within[1] and (is_needed or wanted_kw / least_kw >= 0.5)
        return least_kw if runs else 0.0

    def reach(
        self, level: float, given_kw: float, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        below = course.band - max(course.handover, 0.0)
        above = course.band + min(course.handover, 0.0)
        # After an outage the battery may be far outside its band. It closes the gap over the
        # rest of the day: if all batteries returned at once, they would make a new peak.
        excess = abs(course.drift) - course.band
        if excess > 0:
            gap = course.band + excess * (1 - 1 / course.steps_left)
            below, above = (below, gap) if course.drift > 0 else (gap, above)
        # Keep within soc_min and soc_max, unless the plan itself is still returning to them.
        lowest = max(course.level - below, min(self.soc_min, course.level))
        highest = min(course.level + above, max(self.soc_max, course.level))
        return self._power_for(lowest - level, hours), self._power_for(highest - level, hours)

    def _power_for(self, change: float, hours: float) -> float:
        stored_kw = change * self.capacity_kwh / hours
        return stored_kw / self.efficiency if change > 0 else stored_kw * self.efficiency

    def advance(self, level: float, power_kw: float, given_kw: float, hours: float) -> float:
        stored_kw = power_kw * self.efficiency if power_kw > 0 else power_kw / self.efficiency
        return level + stored_kw * hours / self.capacity_kwh

    def run(
        self, level: float, wanted_kw: Array | None, given_kw: Array, hours: float
    ) -> tuple[Array, Array]:
        """As `Device.run`, but faster. A solver's tolerance on the levels changes no power."""
        if wanted_kw is not None and (self.min_kw or self.taper):
            return self._run_by_step(level, wanted_kw, hours)
        power_kw = np.zeros(len(given_kw)) if wanted_kw is None else wanted_kw
        power_kw = power_kw.clip(-self.max_discharge_kw, self.max_charge_kw)
        stored_kw = np.minimum(power_kw * self.efficiency, power_kw / self.efficiency)
        share_per_kw = hours / self.capacity_kwh
        levels = np.append(level, level + stored_kw.cumsum() * share_per_kw)
        clipped = levels.clip(min(self.soc_min, level), max(self.soc_max, level))
        if np.abs(clipped - levels).max() <= 1e-6:
            return power_kw, clipped
        path, soc_min, soc_max = [level], self.soc_min, self.soc_max
        for change in (stored_kw * share_per_kw).tolist():
            if change > 0 and level < soc_max:
                level = min(level + change, soc_max)
            elif change < 0 and level > soc_min:
                level = max(level + change, soc_min)
            path.append(level)
        levels = np.array(path)
        stored_kw = np.diff(levels) / share_per_kw
        return np.maximum(stored_kw / self.efficiency, stored_kw * self.efficiency), levels

    def _run_by_step(self, level: float, wanted_kw: Array, hours: float) -> tuple[Array, Array]:
        """A power below `min_kw` is dropped, so the battery never gives more than is wanted."""
        powers, levels = [], [level]
        for wanted in wanted_kw.tolist():
            power_kw = clip(wanted, *self.limits(level, 0.0, hours))
            powers.append(self.nearest_power(level, 0.0, hours, power_kw, (power_kw, power_kw)))
            level = self.advance(level, powers[-1], 0.0, hours)
            levels.append(level)
        return np.array(powers), np.array(levels)

    def wear_cost(self, levels: Array) -> float:
        if self.wear is None:
            return 0.0
        return self.wear.life_used(levels) * self.wear.price_per_kwh * self.capacity_kwh

    def columns(
        self, power_kw: Array, levels: Array, given_kw: Array, hours: float
    ) -> dict[str, Array]:
        return {
            "charge_kw": np.maximum(power_kw, 0),
            "discharge_kw": np.maximum(-power_kw, 0),
            "soc": levels[1:],
        }
