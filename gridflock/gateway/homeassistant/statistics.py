"""The home's past powers, from the statistics of Home Assistant's recorder."""

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from gridflock.agents.forecasting.methods import HISTORY_SECONDS
from gridflock.gateway.homeassistant.api import HomeAssistantApi, RefusedCommandError
from gridflock.gateway.readings import ASLEEP_ZENITH, HomeSensors
from gridflock.gateway.sensors import PowerSensor
from gridflock.gateway.signs import wrong_signs
from gridflock.series.rolling_history import DAY_SECONDS, SLOT_SECONDS, RollingHistory
from gridflock.series.solar import Site, sun_at
from gridflock.series.time_grid import Array, TimeGrid

_SIGN_HOURS = 48


class RecordedPowers(NamedTuple):
    """Five-minute means in gridflock's units and signs. They are NaN where none is recorded."""

    slots: TimeGrid
    powers_kw: dict[str, Array]
    """Of "grid", "pv" and each device."""
    soc: Array
    is_dark: Array

    @property
    def load_kw(self) -> Array:
        kw = self.powers_kw
        devices_kw = sum(each for name, each in kw.items() if name not in ("grid", "pv"))
        return np.asarray(kw["grid"] + kw["pv"].clip(0) - devices_kw)

    @property
    def days(self) -> float:
        """For how long the load is known."""
        return float(np.isfinite(self.load_kw).sum()) * SLOT_SECONDS / DAY_SECONDS

    @property
    def unrecorded(self) -> list[str]:
        return [name for name, kw in self.powers_kw.items() if np.isnan(kw).all()]

    def wrong_signs(self) -> list[str]:
        def hourly(values: Array) -> Array:
            return np.asarray(values[-12 * _SIGN_HOURS :].reshape(-1, 12).mean(axis=1))

        powers_kw = {name: hourly(kw) for name, kw in self.powers_kw.items()}
        return wrong_signs(powers_kw, hourly(self.soc), hourly(self.is_dark) == 1)

    def copy_to(self, history: Mapping[str, RollingHistory], *, overwrite: bool) -> None:
        for name, kw in (("load", self.load_kw), ("pv", self.powers_kw["pv"].clip(0))):
            is_free = overwrite | np.isnan(history[name].over(self.slots))
            history[name].write(self.slots.start, np.where(is_free, kw, np.nan))


async def recorded_powers(
    api: HomeAssistantApi, sensors: HomeSensors, site: Site, now: float
) -> RecordedPowers:
    """The last four weeks. The recorder keeps hours for good, and five minutes for ten days."""
    steps = HISTORY_SECONDS // SLOT_SECONDS
    slots = TimeGrid(int(now) // SLOT_SECONDS * SLOT_SECONDS - HISTORY_SECONDS, SLOT_SECONDS, steps)
    zenith = sun_at(site, slots.edges[:-1]).zenith

    async def power_kw(sensor: PowerSensor) -> Array:
        kw = await _means(api, sensor.settings.entity, slots) * sensor.kw_per_unit
        if sensor.name == "pv" and np.isfinite(kw).any():
            kw[np.isnan(kw) & (zenith > ASLEEP_ZENITH)] = 0.0
        return np.where(np.abs(kw) <= sensor.max_kw, kw, np.nan)

    powers_kw = {
        name: sum([await power_kw(part) for part in parts], np.zeros(steps))
        for name, parts in sensors.powers.items()
    }
    if sensors.standby_kw:
        powers_kw["standby"] = np.full(steps, sensors.standby_kw)
    soc = np.full(steps, np.nan)
    if sensors.soc:
        soc = await _means(api, sensors.soc.settings.entity, slots) / sensors.soc.span
    return RecordedPowers(slots, powers_kw, soc, (zenith > 90).astype(float))


async def _means(api: HomeAssistantApi, entity: str | None, slots: TimeGrid) -> Array:
    """In the entity's present unit."""
    means = np.full(slots.steps, np.nan)
    for period in ("hour", "5minute") if entity else ():
        try:
            found = await api.command(
                "recorder/statistics_during_period",
                start_time=datetime.fromtimestamp(slots.start, UTC).isoformat(),
                statistic_ids=[entity],
                period=period,
                types=["mean"],
            )
        except RefusedCommandError:  # There is no recorder.
            break
        for row in found.get(entity, ()):
            if row.get("mean") is not None:
                first, last = (max(slots.index(row[key] / 1000), 0) for key in ("start", "end"))
                means[first:last] = row["mean"]
    return means
