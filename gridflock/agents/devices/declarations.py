"""What a device declares about itself: its states, its inputs, its columns and its role."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from gridflock.series.quantity import Kind, Quantiles, Quantity
from gridflock.series.sessions import SessionSource

ONLY = ""
"""The name of the one level, or the one given power, of a device that names none."""


@dataclass(frozen=True)
class State:
    """A quantity that a device carries from one step to the next, for `Device.declare_states`.

    Attributes
    ----------
    first : float
        Its value at the start of a simulation.
    unit : str
        "share" for a level from 0 to 1, or else a unit such as "°C" or "kWh".
    lowest, highest : float
        The range that real time keeps it in. It bounds the state from which a plan starts.
    storage_kwh : float
        The electricity that the device saves later if the state is one unit higher, in kWh. Bills
        use it to price in a change of state, and re-plans to value their last state.
    reading : str or None
        The key of the reading that measures it on a gateway. Without one, the gateway follows the
        state with `Device.advance`.
    """

    first: float
    unit: str = "share"
    lowest: float = -inf
    highest: float = inf
    storage_kwh: float = 0.0
    reading: str | None = None


@dataclass(frozen=True)
class Input:
    """A series that acts on a device and that it cannot choose, for `Device.declare_inputs`.

    Attributes
    ----------
    source : Quantity or None
        Its values in a simulation. With None they are generated, which is possible for the kinds
        "heat" (hot water) and "temperature" (outdoors).
    kind : str
        "load", "pv" or "heat" for a power in kW, "temperature" in °C, "irradiance" in W/m², or
        "price". It decides how a file is read, and which model forecasts the input.
    forecast : str
        "history" forecasts it as `[forecast]` says, which on a gateway is from its own past.
        "known" takes `source` as known in advance. "fitted" is a constant that `source` gives, and
        that a gateway learns with `Device.fit`. "sessions" is a part of a car's sessions.
    external : Quantiles or None
        A forecast from outside, which takes the place of "history".
    reading : str or None
        The key of the reading that measures it on a gateway.
    """

    source: Quantity | SessionSource | None
    kind: Kind = "load"
    forecast: Literal["history", "known", "fitted", "sessions"] = "history"
    external: Quantiles | None = None
    reading: str | None = None


@dataclass(frozen=True)
class Column:
    """How a result column is combined, drawn and warned of, for `Device.declare_columns`.

    Attributes
    ----------
    label : str or None
        Its name in the report. With None it is not drawn.
    unit : str
        A column in "kW" is a line in the chart of the home's powers. Any other is a value at the
        end of its step, and has a chart of its own. A "share" is shown in percent.
    weight : float or None
        If several devices of a home have the column, it is their mean with these weights. With
        None it is their sum.
    warning : str or None
        A warning for the days on which the column was above zero in real time. It is a template
        in which `{most}` is the largest value, `{total}` the sum, `{energy}` the sum times the
        step length, and `{when}` the times.
    """

    label: str | None
    unit: str = "kW"
    weight: float | None = None
    warning: str | None = None


@dataclass(frozen=True)
class Balancing:
    """The role of a battery: behind the inverter, it takes up what the rest of the home leaves."""

    holds_grid: bool = True
    """False if it keeps one power for a whole control step."""
    charge_from_grid: bool = True
    discharge_to_grid: bool = True
