"""Holds a grid target on real devices, by renewing their setpoints inside the control step."""

from collections.abc import Mapping
from math import inf
from typing import Self

from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget, grid_power
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import GatewaySettings

RENEW_SECONDS = 2
DEADBAND_KW = 0.02
"""A smaller change is not worth a write."""


class TargetHolder:
    """Turns one control step's target into commands, as the load and PV change.

    A battery that holds a grid power by itself needs this too. It knows nothing of the target's
    bounds, and would charge from the grid when a load ends.
    """

    def __init__(self, settings: GatewaySettings, step: int, target: GridTarget) -> None:
        self._step, self._target = step, target
        self._fast_loop = FastLoop(settings.home, 60 * settings.control_minutes)
        # A battery that takes only modes would switch back and forth.
        self._renews = target.holds_grid and not _takes_modes(settings)
        self._cars = [name for name, each in settings.home.installed.items() if each.sessions]
        self._fixed_kw: Mapping[str, float] = {}
        self._last: PlantCommand | None = None
        self._commanded_at = -inf

    @classmethod
    def for_command(
        cls, settings: GatewaySettings, command: PlantCommand, planned_kw: float
    ) -> Self | None:
        """With one plan a day: the battery holds the command's grid power, if it takes a power.

        It trades no more with the grid than the command does, or its planned power `planned_kw`.
        """
        batteries = settings.home.batteries
        if all(battery.control != "grid" for battery in batteries.values()):
            return None
        # A battery that holds the grid power by itself would do so against a ban.
        has_ban = not all(b.charge_from_grid and b.discharge_to_grid for b in batteries.values())
        if _takes_modes(settings) or not (settings.device.setpoints.battery or has_ban):
            return None
        grid_kw, powers_kw = command.grid_kw, command.powers_kw
        lowest_kw, highest_kw = sorted((sum(powers_kw[name] for name in batteries), planned_kw))
        target = GridTarget(
            grid_kw,
            powers_kw,
            max_grid_charge_kw=max(min(highest_kw, grid_kw), 0.0),
            max_grid_discharge_kw=max(min(-lowest_kw, -grid_kw), 0.0),
        )
        holder = cls(settings, command.step, target)
        holder._fixed_kw = {name: kw for name, kw in powers_kw.items() if name not in batteries}
        return holder

    def is_due(self, now: float) -> bool:
        if self._commanded_at == -inf:
            return True
        return bool(self._renews or self._cars) and abs(now - self._commanded_at) >= RENEW_SECONDS

    def command(
        self, now: float, given_kw: Mapping[str, float], sample: PlantSample
    ) -> PlantCommand:
        self._commanded_at, last, drawn_kw = now, self._last, {}
        usable_kw = {**given_kw, "pv": given_kw["pv"] - self._fixed_kw.get("pv", 0.0)}
        powers_kw = self._fast_loop.powers(self._target, usable_kw, sample.levels)
        if self._renews:
            powers_kw = self._with_measured_loads(powers_kw, usable_kw, sample)
            drawn_kw = {name: sample.powers_kw[name] for name in self._fast_loop.loads}
        elif last:
            # The cars still keep the fuse and their departures.
            powers_kw = {**last.powers_kw, **{name: powers_kw[name] for name in self._cars}}
        powers_kw |= self._fixed_kw
        grid_kw = grid_power(given_kw, powers_kw | drawn_kw)
        command = PlantCommand(self._step, powers_kw, grid_kw)
        if last is None or _difference_kw(command, last) > DEADBAND_KW:
            last = self._last = command
        return last

    def _with_measured_loads(
        self, powers_kw: dict[str, float], given_kw: dict[str, float], sample: PlantSample
    ) -> dict[str, float]:
        """A relay or a thermostat does not draw its command, and a car may not either.

        So the cars get what the other loads really leave, and the batteries what all really draw.
        """
        loop, settled_kw = self._fast_loop, dict[str, float]()
        for names in [name for name in loop.loads if name not in self._cars], self._cars:
            settled_kw |= {name: powers_kw[name] for name in names}
            off_kw = sum(sample.powers_kw[name] - powers_kw[name] for name in names)
            if abs(off_kw) > DEADBAND_KW:
                given_kw = given_kw | {"load": given_kw["load"] + off_kw}
                target = self._target._replace(powers_kw={**self._target.powers_kw, **settled_kw})
                powers_kw = loop.powers(target, given_kw, sample.levels)
        return powers_kw | settled_kw


def _takes_modes(settings: GatewaySettings) -> bool:
    setpoint = settings.device.setpoints.battery
    return bool(setpoint and setpoint.modes)


def _difference_kw(one: PlantCommand, other: PlantCommand) -> float:
    changes = [kw - other.powers_kw[name] for name, kw in one.powers_kw.items()]
    return max(map(abs, [one.grid_kw - other.grid_kw, *changes]))
