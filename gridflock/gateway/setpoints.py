"""Turns a command into each device's setpoint payload, and decides when to publish it."""

from collections.abc import Mapping
from math import inf
from typing import Self

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import clip
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.device_topics import AnySetpoint, SetpointSettings
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import GatewaySettings

REPEAT_SECONDS = 20
"""How often a setpoint is repeated. evcc drops a mode that is not repeated within a minute."""
_LAPSED_SECONDS = 50
_NEARLY_COLD_LEVEL = 0.1


class SetpointWriter:
    """Decides when one setpoint is written. The client that writes it sets `connected`."""

    def __init__(self, setpoint: AnySetpoint) -> None:
        self.setpoint, self.connected = setpoint, False
        self.payload: str | None = None
        """None while the device is released."""
        self.power_kw: float | None = None
        """The power in `payload`, if it is one."""
        self.written: str | None = None
        self.written_kw: float | None = None
        self._written_at, self._release_was_early = -inf, False

    @property
    def written_mode(self) -> str | None:
        modes = self.setpoint.modes or {}
        return next((mode for mode, payload in modes.items() if payload == self.written), None)

    def take(self, now: float, *, new_connection: bool) -> bool:
        """Whether to write `payload` now. If so, it counts as written.

        A release is written at once, and on each new connection in case the last run could not.
        If it came too soon for the device, it is written again in time.
        """
        seconds = abs(now - self._written_at)
        is_early, is_new = seconds < self.setpoint.min_write_seconds, self.payload != self.written
        if self.payload is None:
            is_due = new_connection or is_new or (self._release_was_early and not is_early)
        else:
            is_due = not is_early and (new_connection or is_new or seconds >= REPEAT_SECONDS)
        if is_due:
            self._release_was_early = is_early and self.written is not None
            self.written, self._written_at = self.payload, now
            self.written_kw = None if self.payload is None else self.power_kw
        return is_due


class SetpointPublisher(SetpointWriter):
    """Publishes one setpoint. Each needs its own connection, which can have only one last will."""

    def __init__(self, setpoint: SetpointSettings) -> None:
        super().__init__(setpoint)
        self.will = Publication(setpoint.topic, setpoint.release)
        self._resume_seconds, self._commanded_at = setpoint.resume_seconds, -inf

    @classmethod
    def for_devices(cls, settings: GatewaySettings) -> dict[str, Self]:
        """A publisher for each setpoint that is on a topic, by the device's name."""
        writers = setpoint_writers(settings)
        return {name: each for name, each in writers.items() if isinstance(each, cls)}

    def due(self, now: float, *, new_connection: bool) -> list[Publication]:
        is_command = self.payload not in (None, self.will.payload)
        if is_command and _LAPSED_SECONDS < now - self._commanded_at < self._resume_seconds:
            return []
        if not self.take(now, new_connection=new_connection):
            return []
        if is_command:
            self._commanded_at = now
        return [self.will if self.written is None else Publication(self.will.topic, self.written)]


def setpoint_writers(settings: GatewaySettings) -> dict[str, SetpointWriter]:
    """A writer for each device that the home controls, by the device's name."""
    return {
        name: SetpointPublisher(each)
        if isinstance(each, SetpointSettings)
        else SetpointWriter(each)
        for name, each in settings.setpoints.items()
    }


def payloads_for(
    publishers: Mapping[str, SetpointWriter],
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
        elif battery := home.batteries.get(name):
            mode = _nearest_mode(battery, command, sample, home.import_limit_kw, hours)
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
    powers_kw["hold"] = 0.0  # On some inverters it stops the charging too.
    if max_kw >= full_kw and other_kw + full_kw <= import_limit_kw:
        powers_kw["charge"] = full_kw
    return min(powers_kw, key=lambda mode: abs(powers_kw[mode] - wanted_kw))
