"""Setpoints on their way out: what each device is told, and how often."""

from collections.abc import Mapping
from math import inf
from typing import Self

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import clip
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.device_topics import SetpointSettings
from gridflock.gateway.home_client import Publication
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import GatewaySettings

REPEAT_SECONDS = 20
"""Well inside the minute after which evcc drops a mode that is not repeated."""
_NEARLY_COLD = 0.1


class SetpointPublisher:
    """One setpoint. It has a connection to itself, because a connection has one last will."""

    def __init__(self, setpoint: SetpointSettings) -> None:
        self.setpoint, self.will = setpoint, Publication(setpoint.topic, setpoint.release)
        self.connected = False
        self.payload: str | None = None
        """None while the device is on its own."""
        self._said: str | None = None
        self._said_at = -inf

    @classmethod
    def all_of(cls, settings: GatewaySettings) -> dict[str, Self]:
        home, device = settings.home, settings.device
        setpoints = {
            "battery": home.battery and (device.setpoints.battery or device.setpoints.grid),
            "pv": device.setpoints.pv_limit if home.curtail else None,
        }
        for index, heater in enumerate(home.water_heaters):
            if heater.flexible:
                setpoints[f"water_heaters[{index}]"] = device.water_heaters[index].setpoint
        return {name: cls(setpoint) for name, setpoint in setpoints.items() if setpoint}

    def due(self, now: float, *, fresh: bool) -> list[Publication]:
        """A release is said once. A new connection says it too, in case the last run could not."""
        repeat = self.payload is not None and abs(now - self._said_at) >= REPEAT_SECONDS
        if not (fresh or repeat or self.payload != self._said):
            return []
        self._said, self._said_at = self.payload, now
        return [self.will if self._said is None else Publication(self.setpoint.topic, self._said)]


def payloads_for(
    publishers: Mapping[str, SetpointPublisher],
    command: PlantCommand,
    sample: PlantSample,
    home: HomeSettings,
    hours: float,
    *,
    holds_grid: bool,
) -> tuple[dict[str, str], float]:
    """What to tell each device, and the PV's limit in kW. One that is left out is released."""
    payloads, pv_limit_kw = {}, inf
    for name, publisher in publishers.items():
        setpoint, kw = publisher.setpoint, command.powers_kw[name]
        if name == "pv":
            if kw > max(sample.pv_kw - home.inverter_kw, 0.0) + 0.01:
                pv_limit_kw = max(sample.pv_kw - kw, 0.0)
                payloads[name] = setpoint.payload(pv_limit_kw)
        elif setpoint.modes is None:
            payloads[name] = setpoint.payload(
                command.grid_kw if name == "battery" and holds_grid else kw
            )
        elif name == "battery" and home.battery:
            mode = _nearest_mode(home.battery, command, sample, home.import_limit_kw, hours)
            payloads[name] = setpoint.modes[mode]
        else:
            most_kw = home.equipment[name].limits(0.0, inf, hours)[1]
            needed = kw > most_kw / 2 or (kw > 0.01 and sample.levels[name] < _NEARLY_COLD)
            payloads[name] = setpoint.modes["on" if needed else "off"]
    return payloads, pv_limit_kw


def _nearest_mode(
    battery: Battery,
    command: PlantCommand,
    sample: PlantSample,
    import_limit_kw: float,
    hours: float,
) -> str:
    """The mode whose power comes nearest. The next step makes up for the difference."""
    wanted_kw, full_kw = command.powers_kw["battery"], battery.most_charge_kw
    rest_kw = command.grid_kw - wanted_kw
    least_kw, most_kw = battery.limits(sample.levels["battery"], 0.0, hours)
    own_kw = clip(-rest_kw, -battery.most_discharge_kw, full_kw)
    # Of two equal modes the first wins, and it is the one that copes if the load turns.
    powers_kw = {"normal": own_kw} if own_kw >= least_kw else {}
    powers_kw["hold"] = max(own_kw, 0.0)
    if most_kw >= full_kw and rest_kw + full_kw <= import_limit_kw:
        powers_kw["charge"] = full_kw
    return min(powers_kw, key=lambda mode: abs(powers_kw[mode] - wanted_kw))
