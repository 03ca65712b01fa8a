"""Turns a command into each device's setpoint payload, and decides when to publish it."""

from collections.abc import Mapping
from math import inf
from typing import Self

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import clip
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.device_topics import SetpointSettings
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import GatewaySettings

REPEAT_SECONDS = 20
"""How often a setpoint is repeated. evcc drops a mode that is not repeated within a minute."""
_NEARLY_COLD_LEVEL = 0.1


class SetpointPublisher:
    """Publishes one setpoint. Each needs its own connection, which can have only one last will."""

    def __init__(self, setpoint: SetpointSettings) -> None:
        self.setpoint, self.will = setpoint, Publication(setpoint.topic, setpoint.release)
        self.connected = False
        self.payload: str | None = None
        """None while the device is released."""
        self._sent: str | None = None
        self._sent_at = -inf

    @classmethod
    def for_devices(cls, settings: GatewaySettings) -> dict[str, Self]:
        """A publisher for each device that the home controls, by the device's name."""
        home, device = settings.home, settings.device
        setpoints = {
            "battery": home.battery and (device.setpoints.battery or device.setpoints.grid),
            "pv": device.setpoints.pv_limit if home.curtail else None,
        }
        for index, heater in enumerate(home.water_heaters):
            if heater.flexible:
                setpoints[f"water_heaters[{index}]"] = device.water_heaters[index].setpoint
        return {name: cls(setpoint) for name, setpoint in setpoints.items() if setpoint}

    def due(self, now: float, *, new_connection: bool) -> list[Publication]:
        """A release is sent once, and on each new connection in case the last run could not."""
        repeat = self.payload is not None and abs(now - self._sent_at) >= REPEAT_SECONDS
        if not (new_connection or repeat or self.payload != self._sent):
            return []
        self._sent, self._sent_at = self.payload, now
        return [self.will if self._sent is None else Publication(self.setpoint.topic, self._sent)]


def payloads_for(
    publishers: Mapping[str, SetpointPublisher],
    command: PlantCommand,
    sample: PlantSample,
    home: HomeSettings,
    hours: float,
    *,
    holds_grid: bool,
) -> tuple[dict[str, str], float]:
    """Each device's payload, and the PV limit in kW. A device with no payload is released."""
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
            max_kw = home.equipment[name].limits(0.0, inf, hours)[1]
            needed = kw > max_kw / 2 or (kw > 0.01 and sample.levels[name] < _NEARLY_COLD_LEVEL)
            payloads[name] = setpoint.modes["on" if needed else "off"]
    return payloads, pv_limit_kw


def _nearest_mode(
    battery: Battery,
    command: PlantCommand,
    sample: PlantSample,
    import_limit_kw: float,
    hours: float,
) -> str:
    """The mode whose power is nearest to the command. The next step corrects the difference."""
    wanted_kw, full_kw = command.powers_kw["battery"], battery.max_charge_kw
    other_kw = command.grid_kw - wanted_kw
    min_kw, max_kw = battery.limits(sample.levels["battery"], 0.0, hours)
    normal_kw = clip(-other_kw, -battery.max_discharge_kw, full_kw)
    # On a tie the first mode wins, which is the one that adapts if the load changes sign.
    powers_kw = {"normal": normal_kw} if normal_kw >= min_kw else {}
    powers_kw["hold"] = max(normal_kw, 0.0)
    if max_kw >= full_kw and other_kw + full_kw <= import_limit_kw:
        powers_kw["charge"] = full_kw
    return min(powers_kw, key=lambda mode: abs(powers_kw[mode] - wanted_kw))
