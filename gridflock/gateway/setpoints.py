"""Decides when each setpoint is written."""

from math import inf
from typing import Self

from gridflock.gateway.device_topics import AnySetpoint, SetpointSettings
from gridflock.gateway.home_broker_client import Publication
from gridflock.gateway.settings import GatewaySettings

REPEAT_SECONDS = 20
"""How often a setpoint is repeated. evcc drops a mode that is not repeated within a minute."""
_LAPSED_SECONDS = 50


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
        self.will = Publication(setpoint.topic, setpoint.release, setpoint.retain_release)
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
