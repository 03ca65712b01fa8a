"""Writes one device's setpoint with Home Assistant's actions, and sees its release through."""

import json
from collections.abc import Callable
from math import inf

from gridflock.gateway.device_topics import KW_PER_UNIT
from gridflock.gateway.homeassistant.actions import as_action, entities_of, shows, with_power
from gridflock.gateway.homeassistant.api import HomeAssistantApi, RefusedCommandError
from gridflock.gateway.homeassistant.entities import EntityStates
from gridflock.gateway.homeassistant_settings import (
    POWER,
    Action,
    ActionSetpointSettings,
    EntityValue,
    Steps,
)
from gridflock.gateway.setpoints import REPEAT_SECONDS, SetpointWriter

_REVERSAL_KW = 0.05
"""A battery with two modes is not switched over for less than this."""
_RELEASE_TRIES = 3


class DeviceWriter:
    """It outlasts a connection, so that it knows whether the device still needs a release."""

    def __init__(
        self, writer: SetpointWriter, setpoint: ActionSetpointSettings, warn: Callable[[str], None]
    ) -> None:
        self.writer, self.setpoint, self._warn = writer, setpoint, warn
        self._last: dict[str, tuple[str | float, float]] = {}
        """The value that each entity was last given, and when."""
        self._is_charging = False
        self._release_tries, self._released_at = 0, -inf
        self._release_accepted = False
        self._is_released = False
        """False at first, because the last run may have died with a setpoint in place."""

    @property
    def is_released(self) -> bool:
        return self._is_released and self.writer.payload is None

    def leave_alone_unless_forced(self, states: EntityStates) -> None:
        """After an opt-out, a person may have chosen a mode that a release would undo."""
        setpoint = self.setpoint
        steps = [step for step in setpoint.all_steps if step not in setpoint.release]
        modes = [s for s in steps if isinstance(s, EntityValue) and isinstance(s.value, str)]
        modes = [mode for mode in modes if mode.value != POWER and "button." not in mode.entity]
        if modes and not self._last:
            self._is_released |= all(
                states.is_available(entity) and not shows(states[entity], value)
                for entity, value in modes
            )

    async def write(self, api: HomeAssistantApi, states: EntityStates, now: float) -> None:
        """Write what is due."""
        is_due = self.writer.take(now, new_connection=False)
        if self.writer.written is not None:
            self._is_released, self._release_tries, self._release_accepted = False, 0, False
            if is_due:
                await self._run(api, states, now, self._steps(states))
            return
        wait_seconds = max(REPEAT_SECONDS, self.setpoint.min_write_seconds)
        if is_due or not (self._is_released or abs(now - self._released_at) < wait_seconds):
            await self.release(api, states, now)
        self._confirm_release(states)

    async def release(self, api: HomeAssistantApi, states: EntityStates, now: float) -> None:
        steps, self._released_at = self.setpoint.release, now
        accepted = await self._run(api, states, now, steps)
        # Home Assistant accepts an action for an entity that is unavailable, and does nothing.
        self._release_accepted = accepted and all(map(states.is_available, entities_of(steps)))
        self._release_tries += self._release_accepted

    def _confirm_release(self, states: EntityStates) -> None:
        """It stops after a few tries, or it would fight a person who has set something else."""
        values = [step for step in self.setpoint.release if isinstance(step, EntityValue)]
        is_shown = all(shows(states.get(e), v) for e, v in values if "button." not in e)
        if self._release_accepted and (is_shown or self._release_tries >= _RELEASE_TRIES):
            self._is_released = True

    def _steps(self, states: EntityStates) -> Steps:
        setpoint, kw = self.setpoint, self.writer.written_kw
        if setpoint.write and setpoint.unit not in KW_PER_UNIT:
            number = json.loads(self.writer.written or "")
            return tuple(with_power(step, number, setpoint.unit, states) for step in setpoint.write)
        if kw is None:
            steps: Steps = getattr(setpoint, self.writer.written or "release")
            return steps
        steps = setpoint.write
        if steps:
            kw = -kw if setpoint.invert else kw
        elif abs(kw) < _REVERSAL_KW and setpoint.hold:
            steps = setpoint.hold
        else:
            self._is_charging = kw > 0 if abs(kw) >= _REVERSAL_KW else self._is_charging
            steps = setpoint.charge if self._is_charging else setpoint.discharge
            kw = max(kw if self._is_charging else -kw, 0.0)
        return tuple(with_power(step, kw, setpoint.unit, states) for step in steps)

    async def _run(
        self, api: HomeAssistantApi, states: EntityStates, now: float, steps: Steps
    ) -> bool:
        """Whether all were accepted. A release goes on after an error, and a setpoint does not."""
        accepted, is_release = True, steps is self.setpoint.release
        for step in steps:
            if (accepted or is_release) and self._is_needed(step, states, now, is_release):
                action = as_action(step)
                if isinstance(step, EntityValue):
                    self._last[step.entity] = step.value, now
                try:
                    await api.call(*action)
                except RefusedCommandError as error:
                    self._warn(f"Home Assistant refuses {action.name}: {error}")
                    accepted = False
        return accepted

    def _is_needed(
        self, step: EntityValue | Action, states: EntityStates, now: float, is_release: bool
    ) -> bool:
        """An entity is often a register in flash memory, so it is not written in vain."""
        if isinstance(step, Action) or "button." in step.entity:
            return True
        value, at = self._last.get(step.entity, (step.value, -inf))
        if value != step.value:
            return True  # The state may not show the last write yet.
        is_shown = shows(states.get(step.entity), step.value)
        if is_release:
            return not is_shown
        return abs(now - at) >= REPEAT_SECONDS and (self.setpoint.repeat or not is_shown)
