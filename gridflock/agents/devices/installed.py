"""A device in its home, where all states share one mapping and all inputs another.

A named state or input has the key "<device>.<name>", and one without a name the device's own.
"""

from collections.abc import Iterator, Mapping
from typing import TypeVar

import numpy as np

from gridflock.agents.devices.declarations import ONLY
from gridflock.agents.devices.device import (
    Device,
    DevicePower,
    InitialState,
    Paths,
    Values,
    clip,
    steps_of,
)
from gridflock.agents.planning.expression import Expression
from gridflock.series.sessions import SessionSource
from gridflock.series.time_grid import Array

Item = TypeVar("Item")


class InstalledDevice:
    """Translates between the home's mappings and the arguments of the device's methods."""

    def __init__(self, name: str, device: Device) -> None:
        self.name, self.device = name, device
        states, inputs = device.declare_states(), device.declare_inputs()
        self._state_keys = {each: self.key(each) for each in states}
        self._input_keys = {each: self.key(each) for each in inputs}
        self.states = {self.key(each): state for each, state in states.items()}
        self.inputs = {self.key(each): given for each, given in inputs.items()}
        self.balancing = device.declare_balancing()
        self.names_states = list(states) != [ONLY]
        self._names_inputs = bool(inputs) and list(inputs) != [ONLY]
        self.rounds = device._rounds()
        """Whether `nearest_power` is worth calling."""
        sources = (given.source for given in inputs.values())
        self.sessions = next((each for each in sources if isinstance(each, SessionSource)), None)

    def key(self, name: str) -> str:
        return f"{self.name}.{name}" if name else self.name

    def level(self, levels: Mapping[str, object]) -> Values:
        """The device's part of the home's states, or of their paths."""
        if not self.names_states:
            return levels[self.name]
        return {name: levels[key] for name, key in self._state_keys.items()}

    def given(self, given_kw: Mapping[str, object], absent: object = 0.0) -> Values:
        """The device's part of the home's inputs, or of their paths."""
        if not self._names_inputs:
            return given_kw.get(self.name, absent)
        return {name: given_kw[key] for name, key in self._input_keys.items()}

    def keyed(self, level: Item | Mapping[str, Item]) -> dict[str, Item]:
        """The reverse of `level`."""
        if not self.names_states:
            return {self.name: level}  # type: ignore[dict-item]
        assert isinstance(level, Mapping), f"{self.name} names its states, so it needs a mapping."
        return {self.key(name): value for name, value in level.items()}

    def at(
        self, levels: Mapping[str, float], given_kw: Mapping[str, float], hours: float
    ) -> tuple[Values, Values, float]:
        """The arguments of `limits`, `needs` and the like."""
        if self.names_states or self._names_inputs:
            return self.level(levels), self.given(given_kw), hours
        return levels[self.name], given_kw.get(self.name, 0.0), hours

    def run(
        self,
        levels: Mapping[str, float],
        wanted_kw: Array | None,
        given_kw: Mapping[str, Array],
        hours: float,
    ) -> tuple[Array, dict[str, Array]]:
        given = self._given_paths(given_kw)
        power_kw, paths = self.device.run(self.level(levels), wanted_kw, given, hours)
        return power_kw, self.keyed(paths)

    def served(
        self,
        levels: Mapping[str, float],
        wanted_kw: Array,
        given_kw: Mapping[str, Array],
        hours: float,
    ) -> Array:
        """The wanted powers, raised wherever they are less than the device needs."""
        device, level, powers = self.device, self.level(levels), []
        for wanted, given in zip(wanted_kw, steps_of(self._given_paths(given_kw)), strict=True):
            needed = device.needs(level, given, hours)
            powers.append(clip(max(wanted, needed), *device.limits(level, given, hours)))
            level = device.advance(level, powers[-1], given, hours)
        return np.array(powers)

    def initial_state(
        self,
        levels: Mapping[str, float],
        power_kw: float | None,
        given_kw: Mapping[str, Array],
        end_levels: Mapping[str, float] | None,
    ) -> InitialState:
        has_end = end_levels is not None and self.states.keys() <= end_levels.keys()
        end = self.level(end_levels) if end_levels and has_end else None
        return InitialState(
            self.name, self.level(levels), power_kw, self._given_paths(given_kw), end
        )

    def last_stored_kwh(self, power: DevicePower) -> Iterator[tuple[Expression, float]]:
        """Each state that stores energy: its last value in a program, and its kWh per unit."""
        for key, path in self.keyed(power.level).items() if power.level is not None else ():
            if storage_kwh := self.states[key].storage_kwh:
                yield path.last, storage_kwh

    def wear_cost(self, levels: Mapping[str, Array]) -> float:
        return self.device.wear_cost(self.level(levels))

    def columns(
        self,
        power_kw: Array,
        levels: Mapping[str, Array],
        given_kw: Mapping[str, Array],
        hours: float,
    ) -> dict[str, Array]:
        return self.device.columns(power_kw, self.level(levels), self._given_paths(given_kw), hours)

    def _given_paths(self, given_kw: Mapping[str, Array]) -> Paths:
        given = self.given(given_kw, None)
        return np.zeros(len(given_kw["load"])) if given is None else given


def advance_all(
    devices: Mapping[str, InstalledDevice],
    powers_kw: Mapping[str, float],
    given_kw: Mapping[str, float],
    levels: Mapping[str, float],
    hours: float,
) -> dict[str, float]:
    """A home's states after one step."""
    after = {}
    for name, each in devices.items():
        level, given, _ = each.at(levels, given_kw, hours)
        level = each.device.advance(level, powers_kw[name], given, hours)
        if each.names_states:
            after.update(each.keyed(level))
        else:
            after[name] = level
    return after
