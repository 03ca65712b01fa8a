"""Batteries and hot-water tanks in cvxpy: a row for each device, and a column for each step."""

from collections.abc import Iterable, Sequence
from math import inf

import cvxpy as cp
import numpy as np
from scipy import sparse

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.reference.either_or import EitherOr
from gridflock.simulation.reference.taper_model import taper_lines

SEGMENTS = 16


def column(values: Iterable[float]) -> Array:
    return np.array(list(values), dtype=float)[:, None]


def sum_into(owners: Sequence[int], count: int) -> sparse.csr_array:
    """The matrix that sums rows into `count` rows: row i goes to row `owners[i]`."""
    rows = np.arange(len(owners))
    return sparse.csr_array((np.ones(len(rows)), (owners, rows)), shape=(count, len(rows)))


def soc_limits(
    battery: Battery, start: float, grid: TimeGrid, end_level: float | None = None
) -> Array:
    """The minimum and maximum state of charge at the start and after each step, as two rows.

    A battery that starts outside its limits must return to them at full power.
    """
    share_per_kw = grid.hours * np.arange(grid.steps + 1) / battery.capacity_kwh
    fullest = start + battery.max_charge_kw * battery.efficiency * share_per_kw
    emptiest = start - battery.max_discharge_kw / battery.efficiency * share_per_kw
    low = np.clip(start, battery.soc_min, battery.soc_min + battery.reserve)
    high = np.clip(start, battery.soc_max - battery.reserve, battery.soc_max)
    limits = np.array([np.minimum(fullest, low), np.maximum(emptiest, high)])
    limits[:, 0] = start
    if (end := soc_end(battery, end_level)) is not None:
        limits[:, -1] = end
    return limits


def soc_end(battery: Battery, end_level: float | None = None) -> float | None:
    """The state of charge that the day must end at, or None if it is free."""
    if isinstance(battery.soc_end, str):
        return None
    default = battery.soc_start if end_level is None else end_level
    wanted = default if battery.soc_end is None else battery.soc_end
    return min(max(wanted, battery.soc_min + battery.reserve), battery.soc_max - battery.reserve)


def thermostat_kw(heater: WaterHeater, start: float, draw_kw: Array, hours: float) -> Array:
    """The heating that holds a tank at `level_start`, as far as its power allows."""
    stored_kwh, heat_kw = start * heater.capacity_kwh, np.empty(len(draw_kw))
    for step, drawn_kw in enumerate(draw_kw):
        stored_kwh = stored_kwh * (1 - heater.loss_per_hour * hours) - drawn_kw * hours
        missing_kwh = heater.level_start * heater.capacity_kwh - stored_kwh
        heat_kw[step] = min(max(missing_kwh / hours, 0), heater.power_kw)
        stored_kwh = max(stored_kwh + heat_kw[step] * hours, 0)
    return heat_kw


class BatteryModel:
    """The batteries' variables, constraints and wear cost, with charge-or-discharge relaxed.

    `stored` and `released` are the charge and the discharge on the cells' side of the losses.
    """

    def __init__(
        self,
        batteries: Sequence[Battery],
        start_levels: Sequence[float],
        before_kw: Sequence[float | None],
        grid: TimeGrid,
        end_levels: Sequence[float | None] = (),
    ) -> None:
        self.batteries, self.hours = batteries, grid.hours
        self.efficiency = column(battery.efficiency for battery in batteries)
        self.max_charge_kw = column(battery.max_charge_kw for battery in batteries)
        self.max_discharge_kw = column(battery.max_discharge_kw for battery in batteries)
        capacity_kwh = column(battery.capacity_kwh for battery in batteries)
        ends = end_levels or [None] * len(batteries)
        limits = [
            soc_limits(battery, start, grid, end)
            for battery, start, end in zip(batteries, start_levels, ends, strict=True)
        ]
        self.min_soc, self.max_soc = np.stack(limits, axis=1)

        self.charge = cp.Variable((len(batteries), grid.steps), nonneg=True)
        self.discharge = cp.Variable((len(batteries), grid.steps), nonneg=True)
        self.soc = cp.Variable((len(batteries), grid.steps + 1))
        self.stored = cp.multiply(self.efficiency, self.charge)
        self.released = cp.multiply(1 / self.efficiency, self.discharge)
        self.constraints: list[cp.Constraint] = [
            self.charge <= self.max_charge_kw,
            self.discharge <= self.max_discharge_kw,
            # The either-or pair with its binary relaxed: charge and discharge share the step.
            cp.multiply(self.max_discharge_kw, self.charge)
            + cp.multiply(self.max_charge_kw, self.discharge)
            <= self.max_charge_kw * self.max_discharge_kw,
            cp.multiply(capacity_kwh / grid.hours, cp.diff(self.soc, axis=1))
            == self.stored - self.released,
            *self._within_limits(),
            *self._ramps(before_kw, grid),
            *self._tapers(),
        ]
        self.wear_cost = self._wear_cost()

    def pairs(self, name: str) -> list[EitherOr]:
        """Charge or discharge; and with a `min_kw`, no power or nothing lacking to `min_kw`."""
        min_kw, flow = column(b.min_kw for b in self.batteries), self.charge + self.discharge
        maxima = self.max_charge_kw * self.efficiency, self.max_discharge_kw / self.efficiency
        gains = (self.efficiency < 1) | (min_kw > 0)
        pairs = [EitherOr(self.stored, self.released, *maxima, gains, name)]
        if min_kw.any():
            max_kw = np.maximum(self.max_charge_kw, self.max_discharge_kw)
            pairs.append(
                EitherOr(flow, min_kw - flow, max_kw, min_kw, min_kw > 0, f"{name} min_kw", True)
            )
        return pairs

    def _tapers(self) -> list[cp.Constraint]:
        lines = [taper_lines(battery, self.hours) for battery in self.batteries]
        rows = np.repeat(range(len(lines)), [len(each) for each in lines])
        if not len(rows):
            return []
        at_empty_kw, slope_kw = np.concatenate(lines).T[:, :, None]
        return [self.charge[rows] <= at_empty_kw + cp.multiply(slope_kw, self.soc[rows, :-1])]

    def _within_limits(self) -> list[cp.Constraint]:
        # Two bounds that meet would leave an interior-point solver no interior.
        fixed = self.min_soc == self.max_soc
        constraints: list[cp.Constraint] = [self.soc[fixed] == self.min_soc[fixed]]
        if (free := ~fixed).any():
            constraints += [
                self.soc[free] >= self.min_soc[free],
                self.soc[free] <= self.max_soc[free],
            ]
        return constraints

    def _ramps(self, before_kw: Sequence[float | None], grid: TimeGrid) -> list[cp.Constraint]:
        max_change_kw = column(battery.ramp_kw_per_hour * grid.hours for battery in self.batteries)
        power, before = self.charge - self.discharge, np.array(before_kw, dtype=float)
        limited = np.flatnonzero(max_change_kw < inf)
        known = limited[~np.isnan(before[limited])]
        constraints: list[cp.Constraint] = []
        if len(limited) and grid.steps > 1:
            constraints.append(cp.abs(cp.diff(power[limited], axis=1)) <= max_change_kw[limited])
        if len(known):
            constraints.append(cp.abs(power[known, 0] - before[known]) <= max_change_kw[known, 0])
        return constraints

    def _wear_cost(self) -> cp.Expression:
        """The rainflow cost of each battery, with `depth ** exponent` as a sum of hinges.

        A hinge at depth r adds half the minimum total variation of any path that stays within
        r / 2 of the state of charge.
        """
        owners: list[int] = []
        knots: list[float] = []
        weights: list[float] = []
        for row, battery in enumerate(self.batteries):
            if (wear := battery.wear) and wear.price_per_kwh:
                depths = np.linspace(0, 1, SEGMENTS + 1) ** 1.5
                cost = wear.price_per_kwh * battery.capacity_kwh / wear.cycles
                slopes = cost * np.diff(depths**wear.exponent) / np.diff(depths)
                owners += [row] * SEGMENTS
                knots += list(depths[:-1])
                weights += list(np.diff(slopes, prepend=0))
        if not owners:
            return cp.Constant(np.zeros(len(self.batteries)))
        offset = cp.Variable((len(owners), self.soc.shape[1]), bounds=[-0.5, 0.5])
        path = self.soc[owners] + cp.multiply(column(knots), offset)
        variation = cp.sum(cp.abs(cp.diff(path, axis=1)), axis=1)
        hinges = cp.multiply(np.array(weights) / 2, variation)
        by_battery: cp.Expression = cp.Constant(sum_into(owners, len(self.batteries))) @ hinges
        return by_battery


class TankModel:
    """The variables and constraints of flexible water heaters."""

    def __init__(
        self,
        heaters: Sequence[WaterHeater],
        start_levels: Sequence[float],
        draw_kw: Array,
        hours: float,
        end_levels: Sequence[float] = (),
    ) -> None:
        self.max_kw = column(heater.power_kw for heater in heaters)
        capacity_kwh = column(heater.capacity_kwh for heater in heaters)
        retained = column(1 - heater.loss_per_hour * hours for heater in heaters)

        self.heat = cp.Variable(draw_kw.shape, bounds=[0, self.max_kw * np.ones_like(draw_kw)])
        tanks = zip(heaters, start_levels, draw_kw, strict=True)
        min_level = [
            h.run(start, None, kw, hours)[1].clip(0, h.effective_level_min)
            for h, start, kw in tanks
        ]
        level = cp.Variable(np.shape(min_level), bounds=[np.array(min_level), 1])
        gained = cp.multiply(hours / capacity_kwh, self.heat - draw_kw)
        self.constraints: list[cp.Constraint] = [
            level[:, 0] == np.clip(start_levels, 0, 1),
            level[:, 1:] == cp.multiply(retained, level[:, :-1]) + gained,
            level[:, -1] == np.array(end_levels or [heater.level_start for heater in heaters]),
        ]
