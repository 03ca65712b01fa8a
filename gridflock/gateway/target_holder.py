"""Holds a grid target on real devices, by renewing their setpoints inside the control step."""

from collections.abc import Mapping
from math import inf
from typing import Self

from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget, grid_power
from gridflock.gateway.plant import PlantCommand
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
        setpoint = settings.device.setpoints.battery
        # A battery that takes only modes would switch back and forth.
        self._renews = target.holds_grid and not (setpoint and setpoint.modes)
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
        battery, setpoints = settings.home.batteries.get("battery"), settings.device.setpoints
        if not (battery and battery.control == "grid" and setpoints.battery):
            return None
        if setpoints.battery.modes:
            return None
        grid_kw, powers_kw = command.grid_kw, command.powers_kw
        lowest_kw, highest_kw = sorted((powers_kw["battery"], planned_kw))
        target = GridTarget(
            grid_kw,
            powers_kw,
            max_grid_charge_kw=max(min(highest_kw, grid_kw), 0.0),
            max_grid_discharge_kw=max(min(-lowest_kw, -grid_kw), 0.0),
        )
        holder = cls(settings, command.step, target)
        holder._fixed_kw = {name: kw for name, kw in powers_kw.items() if name != "battery"}
        return holder

    def is_due(self, now: float) -> bool:
        if self._commanded_at == -inf:
            return True
        return self._renews and abs(now - self._commanded_at) >= RENEW_SECONDS

    def command(
        self, now: float, given_kw: Mapping[str, float], levels: Mapping[str, float]
    ) -> PlantCommand:
        self._commanded_at, last = now, self._last
        spill_kw = self._fixed_kw.get("pv", 0.0)
        usable_kw = {**given_kw, "pv": given_kw["pv"] - spill_kw}
        powers_kw = {**self._fast_loop.powers(self._target, usable_kw, levels), **self._fixed_kw}
        command = PlantCommand(self._step, powers_kw, grid_power(given_kw, powers_kw))
        if last is None or _difference_kw(command, last) > DEADBAND_KW:
            last = self._last = command
        return last


def _difference_kw(one: PlantCommand, other: PlantCommand) -> float:
    changes = [kw - other.powers_kw[name] for name, kw in one.powers_kw.items()]
    return max(map(abs, [one.grid_kw - other.grid_kw, *changes]))
