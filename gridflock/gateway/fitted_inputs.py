"""The inputs that a device learns from its readings, like a house's R and C."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.forecasting.methods import HISTORY_SECONDS
from gridflock.gateway.digest import digest_of
from gridflock.protocol.codec import FrozenModel
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS, SLOT_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

_STEP_SECONDS = 900


class FitRecord(FrozenModel):
    """What one device has learned, by the names of its inputs."""

    version: int = 1
    settings_digest: str
    fitted_at: float = 0.0
    values: dict[str, float] = {}  # noqa: RUF012


def power_key(name: str) -> str:
    """The name of the history of a device's power."""
    return f"{name}/power"


def state_key(key: str) -> str:
    """The name of the history of a state, whose key an input may have too."""
    return f"{key}/state"


class DeviceFit:
    """Fits one device once a day. It starts afresh when the device's settings change."""

    def __init__(self, installed: InstalledDevice, record: FitRecord | None) -> None:
        self.installed, device = installed, installed.device
        digest = digest_of(device.model_dump(exclude_defaults=True, warnings=False))
        is_valid = record is not None and record.settings_digest == digest
        self.record = record if record and is_valid else FitRecord(settings_digest=digest)

    @property
    def values(self) -> dict[str, float]:
        """Keyed like `HomeSettings.inputs`."""
        return {self.installed.key(name): value for name, value in self.record.values.items()}

    def update(self, now: float, history: Mapping[str, Profile]) -> bool:
        """Fit if that is due, which takes a moment. Returns whether a value has changed."""
        each, record = self.installed, self.record
        if now // DAY_SECONDS == record.fitted_at // DAY_SECONDS:
            return False
        end = int(now) // _STEP_SECONDS * _STEP_SECONDS
        steps = TimeGrid(end - HISTORY_SECONDS, _STEP_SECONDS, HISTORY_SECONDS // _STEP_SECONDS)
        levels = {key: _at_edges(history[state_key(key)], steps) for key in each.states}
        given = {key: history[key].over(steps) for key in each.inputs}
        power_kw = history[power_key(each.name)].over(steps)
        found = each.device.fit(power_kw, each.level(levels), each.given(given), steps.hours)
        values = record.values | {name: float(v) for name, v in found.items() if np.isfinite(v)}
        self.record = record.model_copy(update={"fitted_at": now, "values": values})
        return values != record.values


def _at_edges(history: Profile, steps: TimeGrid) -> Array:
    """A state at the edges of the steps, as its mean over the two slots around each."""
    slots = replace(steps, start=steps.start - SLOT_SECONDS, steps=steps.steps + 1)
    means = history.over(slots.with_step(SLOT_SECONDS)).reshape(slots.steps, -1)
    return np.asarray(means[:, :2].mean(axis=1))
