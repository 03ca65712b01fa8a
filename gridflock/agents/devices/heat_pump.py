"""A heat pump that warms one thermal mass: `C dT/dt = COP * P - (T - outdoor) / R`."""

from collections.abc import Mapping
from math import e
from typing import Annotated, Any, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from gridflock.agents.devices.declarations import Column, Input, State
from gridflock.agents.devices.device import (
    Device,
    DevicePower,
    InitialState,
    PlannedStep,
    clip,
)
from gridflock.agents.devices.thermal_fit import fit_house
from gridflock.agents.planning.program import Program, SlackPriority
from gridflock.config.settings import NonNegative, Number, Positive
from gridflock.series.quantity import Quantiles, Quantity
from gridflock.series.time_grid import Array

Named = Mapping[str, float]
Numbers = TypeVar("Numbers", float, Array)
_TYPICAL_OUTDOOR_C = 2.0
"""Heat that is stored in the house counts as the electricity that makes it in this weather."""
_MIN_LIFT_K, _MAX_LIFT_K = 15.0, 100.0
"""The curve was fitted from the first of these on, and would rise again after the second."""


def _check_band(band: tuple[float, ...]) -> tuple[float, ...]:
    if len(band) != 2:
        raise ValueError("needs two temperatures, the lowest and the highest, like [20, 22].")
    if band[0] > band[1]:
        raise ValueError(f"is upside down. Write the lowest first: [{band[1]:g}, {band[0]:g}].")
    if not -30 <= band[0] <= band[1] <= 45:
        raise ValueError(f"is [{band[0]:g}, {band[1]:g}], but it is a room's temperature in °C.")
    return band


class HeatPump(Device):
    """Its state is the indoor temperature, and its power is electric.

    R and C are inputs, so that a gateway can replace the settings with what it has learned.
    """

    power_kw: NonNegative
    outdoor: Quantity | None = None
    outdoor_forecast: Quantiles | None = None
    resistance_k_per_kw: Annotated[Positive, Field(ge=0.01, le=1000)] = 5.0
    capacity_kwh_per_k: Annotated[Positive, Field(ge=0.01, le=1e5)] = 15.0
    comfort_c: Annotated[tuple[Number, ...], AfterValidator(_check_band)] = (20.0, 22.0)
    cop: Annotated[Positive, Field(le=20)] | None = None
    flow_c: Annotated[Number, Field(ge=20, le=90)] = 40.0

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if isinstance(self.outdoor, float) and not -80 <= self.outdoor <= 60:
            raise ValueError(f"has outdoor {self.outdoor:g}, but that is the weather in °C.")
        if self.cop is not None and "flow_c" in self.model_fields_set and self.flow_c != 40:
            raise ValueError("has both cop and flow_c, which sets the COP's curve. Keep one.")
        return self

    @property
    def middle_c(self) -> float:
        """What a thermostat holds."""
        return sum(self.comfort_c) / 2

    def cop_at(self, outdoor_c: Any) -> Any:
        """For a number or an array. The air-source curve is When2Heat's (Ruhnau et al., 2019)."""
        if self.cop is not None:
            return self.cop
        lift = np.minimum(np.maximum(self.flow_c - outdoor_c, _MIN_LIFT_K), _MAX_LIFT_K)
        return 0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2)

    def declare_states(self) -> Mapping[str, State]:
        storage_kwh = self.capacity_kwh_per_k / float(self.cop_at(_TYPICAL_OUTDOOR_C))
        low, high = self.comfort_c
        return {"indoor_c": State(self.middle_c, "°C", low, high, storage_kwh, "indoor")}

    def declare_inputs(self) -> Mapping[str, Input]:
        weather = Input(self.outdoor, "temperature", "history", self.outdoor_forecast, "outdoor")
        return {
            "outdoor_c": weather,
            "resistance_k_per_kw": Input(self.resistance_k_per_kw, forecast="fitted"),
            "capacity_kwh_per_k": Input(self.capacity_kwh_per_k, forecast="fitted"),
        }

    def declare_columns(self) -> Mapping[str, Column]:
        warning = "the rooms were up to {most:.3g} K below comfort_c {when}."
        return {
            "heat_pump_kw": Column("Heat pump"),
            "indoor_c": Column("Indoor temperature", "°C", weight=1.0),
            "outdoor_c": Column("Outdoor temperature", "°C", weight=1.0),
            "too_cold_k": Column(None, "K", warning=warning),
        }

    def _step(self, given: Mapping[str, Numbers], hours: float) -> tuple[Numbers, Numbers, Numbers]:
        """The equation's exact solution over a step: `T' = kept * T + free + per_kw * P`."""
        resistance, outdoor_c = given["resistance_k_per_kw"], given["outdoor_c"]
        kept = e ** (-hours / (resistance * given["capacity_kwh_per_k"]))
        return kept, (1 - kept) * outdoor_c, (1 - kept) * resistance * self.cop_at(outdoor_c)

    def add_to(self, program: Program, start: InitialState) -> DevicePower:
        (low, high), first_c, hours = self.comfort_c, start.level["indoor_c"], program.grid.hours
        kept, free_c, per_kw = self._step(start.given_kw, hours)
        power = program.variable(0, self.power_kw)
        # The pump cannot cool, so the weather alone may take the rooms above the band.
        coolest_c = self._heated_to(low, start.level, start.given_kw, hours)[1][1:]
        # Solvers are surer of a small variable, so it is the distance from the band's middle.
        offset = program.variable(-np.inf, np.maximum(coolest_c + 1e-4, high) - self.middle_c)
        indoor = offset + self.middle_c
        program.equal(indoor, indoor.previous(first_c) * kept + power * per_kw + free_c)
        warning = (
            f"{start.name} leaves the rooms up to {{most:.3g}} K below comfort_c {{when}}. "
            "Its power_kw, or the home's import_limit_kw, is too small for the cold."
        )
        program.at_least(indoor + program.slack(SlackPriority.DEMAND, warning), low)
        if program.midnights is None:
            end_c = start.end_level["indoor_c"] if start.end_level else self.middle_c
            warning = f"{start.name} ends the day {{most:.3g}} K below {end_c:.3g} °C {{when}}."
            program.end_at_least(indoor, end_c, warning)
        return DevicePower(power, 0.0, self.power_kw, level={"indoor_c": indoor})

    def run(
        self, level: Named, wanted_kw: Array | None, given_kw: Mapping[str, Array], hours: float
    ) -> tuple[Array, Mapping[str, Array]]:
        """As `Device.run`, but faster."""
        target_c = self.middle_c if wanted_kw is None else self.comfort_c[1]
        power_kw, indoor_c = self._heated_to(target_c, level, given_kw, hours, wanted_kw)
        return power_kw, {"indoor_c": indoor_c}

    def _heated_to(
        self,
        target_c: float,
        level: Named,
        given: Mapping[str, Array],
        hours: float,
        max_kw: Array | None = None,
    ) -> tuple[Array, Array]:
        """The powers and temperatures under a thermostat, which may take at most `max_kw`."""
        factors = self._step(given, hours)
        max_kw = np.full(len(factors[0]), self.power_kw) if max_kw is None else max_kw
        paths = (path.tolist() for path in (*factors, max_kw.clip(0, self.power_kw)))
        powers, indoor_c = [], [level["indoor_c"]]
        for kept, free_c, per_kw, limit_kw in zip(*paths, strict=True):
            unheated_c = kept * indoor_c[-1] + free_c
            powers.append(clip((target_c - unheated_c) / per_kw, 0.0, limit_kw))
            indoor_c.append(unheated_c + per_kw * powers[-1])
        return np.array(powers), np.array(indoor_c)

    def _power_for(self, target_c: float, level: Named, given: Named, hours: float) -> float:
        kept, free_c, per_kw = self._step(given, hours)
        return clip((target_c - kept * level["indoor_c"] - free_c) / per_kw, 0.0, self.power_kw)

    def limits(self, level: Named, given_kw: Named, hours: float) -> tuple[float, float]:
        return 0.0, self._power_for(self.comfort_c[1], level, given_kw, hours)

    def needs(self, level: Named, given_kw: Named, hours: float) -> float:
        return self._power_for(self.comfort_c[0], level, given_kw, hours)

    def unattended(self, level: Named, given_kw: Named, hours: float) -> float:
        return self._power_for(self.middle_c, level, given_kw, hours)

    def reach(
        self, level: Named, given_kw: Named, hours: float, course: PlannedStep
    ) -> tuple[float, float]:
        planned_c = course.level["indoor_c"]
        band_k = course.band * (self.comfort_c[1] - self.comfort_c[0])
        return (
            self._power_for(planned_c - band_k, level, given_kw, hours),
            self._power_for(planned_c + band_k, level, given_kw, hours),
        )

    def advance(self, level: Named, power_kw: float, given_kw: Named, hours: float) -> Named:
        kept, free_c, per_kw = self._step(given_kw, hours)
        return {"indoor_c": float(kept * level["indoor_c"] + free_c + per_kw * power_kw)}

    def fit(
        self,
        power_kw: Array,
        levels: Mapping[str, Array],
        given_kw: Mapping[str, Array],
        hours: float,
    ) -> Named:
        outdoor_c, prior = (
            given_kw["outdoor_c"],
            (self.resistance_k_per_kw, self.capacity_kwh_per_k),
        )
        heat_kw = power_kw * self.cop_at(outdoor_c)
        found = fit_house(levels["indoor_c"][1:], heat_kw, outdoor_c, hours, prior)
        return dict(zip(("resistance_k_per_kw", "capacity_kwh_per_k"), found or (), strict=False))

    def columns(
        self,
        power_kw: Array,
        levels: Mapping[str, Array],
        given_kw: Mapping[str, Array],
        hours: float,
    ) -> dict[str, Array]:
        indoor_c = levels["indoor_c"][1:]
        return {
            "heat_pump_kw": power_kw,
            "indoor_c": indoor_c,
            "outdoor_c": given_kw["outdoor_c"],
            "too_cold_k": np.maximum(self.comfort_c[0] - indoor_c, 0),
        }
