"""The interface that every device implements.

A device has one setpoint, its `power`: the kW that it adds to the home's import. It may have a
`level` (how full it is, from 0 to 1) and be `given` a power that it cannot choose, such as the
available PV or the hot water that is drawn. A device that needs more declares named states and
inputs, and then has a mapping by name wherever the others have that one value.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from gridflock.agents.devices.declarations import ONLY, Balancing, Column, Input, State
from gridflock.agents.planning.expression import Expression
from gridflock.agents.planning.program import Program
from gridflock.config.settings import Settings
from gridflock.series.quantity import Quantity
from gridflock.series.time_grid import Array

Values: TypeAlias = Any
"""A number, or a mapping of numbers by name if the device names its states or its inputs."""
Paths: TypeAlias = Any
"""Like `Values`, with an array over the steps in place of each number."""
PowerRange: TypeAlias = tuple[float, float]

KINDS: dict[str, type["Device"]] = {}
"""The device classes that `[[homes.devices]]` can name, by their `kind`."""


@dataclass(frozen=True)
class InitialState:
    """A device's state at the start of a plan, as passed to `Device.add_to`.

    Attributes
    ----------
    name : str
        The device's name in its home, such as "devices[0]", for use in warnings.
    level : float or mapping
        How full the device is, from 0 to 1, or its named states.
    power_kw : float or None
        Its power just before the first step, in kW, or None if that is unknown.
    given_kw : numpy.ndarray or mapping
        Its given power in each plan step, in kW, or its named inputs. Zeros if it has none.
    end_level : float, mapping or None
        In a day-ahead plan that has looked beyond midnight, the level at which the device should
        end the day. Otherwise None.
    """

    name: str
    level: Values
    power_kw: float | None
    given_kw: Paths
    end_level: Values | None = None


@dataclass(frozen=True)
class DevicePower:
    """A device's power and cost in a `Program`, as returned by `Device.add_to`.

    Attributes
    ----------
    power_kw : Expression
        The power that the device adds to the home's import in each step, in kW.
    least_kw, most_kw : numpy.ndarray or float
        The minimum and maximum of `power_kw`, in kW. The model of the home relies on them, so
        the device's own bounds and constraints must keep `power_kw` between them.
    wear_cost : Expression or None
        The cost of wear over the whole plan, in money, as an expression with one entry.
    level : Expression, mapping or None
        The level at the end of each step, or named states. A re-plan gives a value to the last
        entry of each that has `storage_kwh`.
    """

    power_kw: Expression
    least_kw: Array | float
    most_kw: Array | float
    wear_cost: Expression | None = None
    level: Expression | Mapping[str, Expression] | None = None


class PlannedStep(NamedTuple):
    """The plan for a device in one control step, as passed to `Device.reach`.

    Levels and their differences are shares of the device's capacity. With named states, `level`,
    `drift` and `handover` are mappings in the states' own units.

    Attributes
    ----------
    power_kw : float
        The planned power, in kW.
    level : float
        The level planned for the end of the step.
    drift : float
        The measured level minus the level planned for now. A named state may jump inside a plan
        step, so its drift is how far it lies outside its planned values at that step's two ends.
    handover : float
        Tomorrow's first planned level minus today's last, cut to ±`band`. It is zero before the
        day's last hour, and while tomorrow has no plan.
    band : float
        How far the level may move from the plan: the home's `soc_band`.
    steps_left : int
        The control steps left in the day, including this one.
    """

    power_kw: float
    level: Values
    drift: Values
    handover: Values
    band: float
    steps_left: int


class Device(Settings):
    """The base class of everything that a home can control.

    A subclass declares its settings as pydantic fields, sets `kind`, and implements `add_to`,
    `limits` and `columns`. The other members have defaults. A device is frozen and holds no
    state: its level is passed to each method. docs/devices.md has a whole example.

    Powers are in kW, positive when they add to the home's import. Levels run from 0 to 1. If
    `declare_states` names the states, every `level` and `levels` below is a mapping by those
    names. If `declare_inputs` names the inputs, so is every `given_kw`.

    Attributes
    ----------
    kind : str or None
        Set this class variable to make the device available under `[[homes.devices]]`, whose
        `kind` key then selects it.
    """

    kind: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.kind:
            KINDS[cls.kind] = cls

    @property
    def first_level(self) -> float:
        """The level at the start of a simulation, from 0 to 1. The default is 0."""
        return 0.0

    @property
    def schedule(self) -> Quantity | None:
        """An added device's given power, in kW, or None (the default) if it has none.

        It is assumed to be known a day ahead.
        """
        return None

    @property
    def level_range(self) -> tuple[float, float]:
        """The lowest and highest level that real time keeps to. The default is 0 to 1."""
        return 0.0, 1.0

    @property
    def storage_kwh(self) -> float:
        """The electricity that a full device saves, against an empty one, in kWh. The default is 0.

        Bills use it to price in a change of level, and re-plans to value their last level.
        """
        return 0.0

    @property
    def round_trip(self) -> float:
        """The kWh that the device saves for each kWh that it takes. The default is 1."""
        return 1.0

    def declare_states(self) -> Mapping[str, State]:
        """Return the device's states by name.

        The default is one level without a name, from `first_level`, `level_range` and
        `storage_kwh`. A gateway reads it as `level`.
        """
        return {
            ONLY: State(self.first_level, "share", *self.level_range, self.storage_kwh, "level")
        }

    def declare_inputs(self) -> Mapping[str, Input]:
        """Return the device's inputs by name.

        The default is one given power without a name, which is `schedule`, or else no input.
        """
        return {} if self.schedule is None else {ONLY: Input(self.schedule, "heat", "known")}

    def declare_columns(self) -> Mapping[str, Column]:
        """Return how to combine and draw the result columns, by their names in `columns`.

        A column that is left out, as all are by default, is drawn under its own name.
        """
        return {}

    def declare_balancing(self) -> Balancing | None:
        """Return a battery's role at the meter, or None (the default) for any other device."""
        return None

    @abstractmethod
    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        """Add the device's variables and constraints to a home's day-ahead program.

        It is called once for each forecast scenario. A constraint that may be infeasible needs a
        `Program.slack`.

        Parameters
        ----------
        program : Program
            The program to add to. `program.grid` holds the plan steps.
        start : InitialState
            The device's state at the start of the plan, and its given power.

        Returns
        -------
        DevicePower
            The device's power in each step, its bounds, and any cost of wear.
        """

    @abstractmethod
    def limits(self, level: Values, given_kw: Values, hours: float) -> tuple[float, float]:
        """Return the range of power that is physically possible for one step.

        Parameters
        ----------
        level : float
            The level at the start of the step, from 0 to 1.
        given_kw : float
            The given power in the step, in kW.
        hours : float
            The length of the step, in hours.

        Returns
        -------
        tuple of float
            The minimum and the maximum power, in kW.
        """

    def reach(
        self, level: Values, given_kw: Values, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        """Return the range of power that real-time control may ask for in one step.

        The caller cuts it to lie between `needs` and the maximum of `limits`. The default is the
        planned power alone, which offers no flexibility.

        Parameters
        ----------
        level, given_kw, hours : float
            As in `limits`.
        course : PlannedStep
            The planned power and level, and how far the level may move from the plan.

        Returns
        -------
        tuple of float
            The lowest and the highest power, in kW.
        """
        return course.power_kw, course.power_kw

    def needs(self, level: Values, given_kw: Values, hours: float) -> float:
        """Return the lowest power that still serves the household in one step.

        Only the connection limits push a device below it. The default is the minimum of `limits`.

        Parameters
        ----------
        level, given_kw, hours : float
            As in `limits`.

        Returns
        -------
        float
            The power, in kW.
        """
        return self.limits(level, given_kw, hours)[0]

    def nearest_power(
        self, level: Values, given_kw: Values, hours: float, wanted_kw: float, within: PowerRange
    ) -> float:
        """Return the power nearest to a wanted one at which the device can run.

        A device with a least power rounds here. The default is the wanted power.

        Parameters
        ----------
        level, given_kw, hours : float
            As in `limits`.
        wanted_kw : float
            The wanted power, in kW.
        within : tuple of float
            The lowest and highest power to choose from, in kW. They hold `wanted_kw`.

        Returns
        -------
        float
            The power, in kW.
        """
        return wanted_kw

    def _rounds(self) -> bool:
        """Whether `nearest_power` can change a power."""
        return type(self).nearest_power is not Device.nearest_power

    def unattended(self, level: Values, given_kw: Values, hours: float) -> float:
        """Return the power in a step for which the device gets no setpoint.

        That happens while the agent is down, for example. The default is `needs`, or zero if that
        is negative.

        Parameters
        ----------
        level, given_kw, hours : float
            As in `limits`.

        Returns
        -------
        float
            The power, in kW.
        """
        return max(self.needs(level, given_kw, hours), 0.0)

    def uncontrolled(self, level: Values, given_kw: Values, hours: float) -> float:
        """Return the power in a home that has no agent, as in the `no_control` case.

        The default is `unattended`.

        Parameters
        ----------
        level, given_kw, hours : float
            As in `limits`.

        Returns
        -------
        float
            The power, in kW.
        """
        return self.unattended(level, given_kw, hours)

    def advance(self, level: Values, power_kw: float, given_kw: Values, hours: float) -> Values:
        """Return the level after one step. By default the level does not change.

        Parameters
        ----------
        level : float
            The level at the start of the step, from 0 to 1.
        power_kw : float
            The device's power in the step, in kW.
        given_kw : float
            The given power in the step, in kW.
        hours : float
            The length of the step, in hours.

        Returns
        -------
        float
            The level at the end of the step.
        """
        return level

    def run(
        self, level: Values, wanted_kw: Array | None, given_kw: Paths, hours: float
    ) -> tuple[Array, Paths]:
        """Simulate the device over several steps, with `limits` and `advance`.

        Parameters
        ----------
        level : float
            The level before the first step, from 0 to 1.
        wanted_kw : numpy.ndarray or None
            The setpoint in each step, in kW, which is cut to `limits`. With None, the device runs
            `uncontrolled`.
        given_kw : numpy.ndarray
            The given power in each step, in kW.
        hours : float
            The length of one step, in hours.

        Returns
        -------
        power_kw : numpy.ndarray
            The resulting power in each step, in kW.
        levels : numpy.ndarray
            The level before the first step and after each step, from 0 to 1.
        """
        by_step = steps_of(given_kw)
        wanted = [None] * len(by_step) if wanted_kw is None else wanted_kw.tolist()
        powers, levels = [], [level]
        for power, given in zip(wanted, by_step, strict=True):
            if power is None:
                power = self.uncontrolled(level, given, hours)
            else:
                power = clip(power, *self.limits(level, given, hours))
            level = self.advance(level, power, given, hours)
            powers.append(power)
            levels.append(level)
        return np.array(powers), paths_of(levels)

    def fit(
        self, power_kw: Array, levels: Paths, given_kw: Paths, hours: float
    ) -> Mapping[str, float]:
        """Learn the inputs that are declared "fitted" from a gateway's last weeks of readings.

        Parameters
        ----------
        power_kw, levels, given_kw, hours
            As in `columns`, but measured, and with NaN wherever a reading is missing.

        Returns
        -------
        mapping of str to float
            The learned value of each input, by its name. One that is left out, as all are by
            default, keeps its value.
        """
        return {}

    def wear_cost(self, levels: Paths) -> float:
        """Return the cost of the wear that a path of levels causes. The default is zero.

        Parameters
        ----------
        levels : numpy.ndarray
            The level before the first step and after each step, from 0 to 1.

        Returns
        -------
        float
            The cost, in the tariff's money.
        """
        return 0.0

    @abstractmethod
    def columns(
        self, power_kw: Array, levels: Paths, given_kw: Paths, hours: float
    ) -> dict[str, Array]:
        """Return the device's columns in the result tables.

        Parameters
        ----------
        power_kw : numpy.ndarray
            The device's power in each step, in kW.
        levels : numpy.ndarray
            The level before the first step and after each step, from 0 to 1.
        given_kw : numpy.ndarray
            The given power in each step, in kW.
        hours : float
            The length of one step, in hours.

        Returns
        -------
        dict of str to numpy.ndarray
            One value for each step, by column name. If several devices of a home return the same
            column, their values are added, unless `declare_columns` gives it a weight.
        """


def steps_of(paths: Paths) -> list[Values]:
    """The values of each step."""
    if not isinstance(paths, Mapping):
        return list(paths.tolist())
    rows = zip(*(path.tolist() for path in paths.values()), strict=True)
    return [dict(zip(paths, row, strict=True)) for row in rows]


def paths_of(steps: list[Values]) -> Paths:
    """The reverse of `steps_of`."""
    if not isinstance(steps[0], Mapping):
        return np.array(steps)
    return {name: np.array([step[name] for step in steps]) for name in steps[0]}


def clip(value: float, low: float, high: float) -> float:
    """Limit one number to a range, like `numpy.clip` but thirty times faster.

    Parameters
    ----------
    value : float
        The number.
    low, high : float
        The ends of the range, with `low <= high`.

    Returns
    -------
    float
        `value`, or the end of the range that it passes.
    """
    return low if value < low else high if value > high else value
