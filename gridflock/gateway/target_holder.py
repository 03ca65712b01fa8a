"""Holds a grid target on real devices, by renewing their setpoints inside the control step."""

from collections.abc import Mapping
from math import inf

from gridflock.agents.closed_loop.fast_loop import FastLoop, GridTarget, grid_power
from gridflock.gateway.plant import PlantCommand
from gridflock.gateway.settings import GatewaySettings

RENEW_SECONDS = 10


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
        self._commanded_at = -inf

    def is_due(self, now: float) -> bool:
        if self._commanded_at == -inf:
            return True
        return self._renews and abs(now - self._commanded_at) >= RENEW_SECONDS

    def command(
        self, now: float, given_kw: Mapping[str, float], levels: Mapping[str, float]
    ) -> PlantCommand:
        self._commanded_at = now
        powers_kw = self._fast_loop.powers(self._target, given_kw, levels)
        return PlantCommand(self._step, powers_kw, grid_power(given_kw, powers_kw))
