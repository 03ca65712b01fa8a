"""What a live coordinator knows of one transformer limit, and how it stores that."""

from dataclasses import dataclass
from math import inf
from pathlib import Path

import numpy as np

from gridflock.coordinator.limits.transformer import (
    files_of,
    limit_profile,
)
from gridflock.coordinator.service.settings import LimitTopic, LiveLimit
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.limit_schedule import LimitSchedule
from gridflock.series.profile import Profile


class StoredLimit(FrozenModel):
    """A `LimitState`'s schedules, and the `limit_source` that they came from."""

    source: str
    starts: tuple[Floats, ...]
    kw: tuple[Floats, ...]


@dataclass(frozen=True, eq=False)
class LimitState:
    """A key's setting, with what its files hold, or with the last message on its topic."""

    setting: LiveLimit
    schedules: tuple[LimitSchedule, ...]

    def profile(self, timezone: str) -> Profile:
        setting = self.setting
        if not isinstance(setting, LimitTopic):
            return limit_profile(setting, self.schedules, ProfileLoader(timezone))
        [sent] = self.schedules or [LimitSchedule.constant(inf)]
        scaled = sent.scaled(setting.scale, setting.offset)
        return LimitSchedule(scaled.starts, scaled.kw.clip(0, setting.max_kw))

    def record(self) -> StoredLimit:
        return StoredLimit(
            source=limit_source(self.setting),
            starts=tuple(each.starts for each in self.schedules),
            kw=tuple(each.kw for each in self.schedules),
        )

    def describe(self) -> str:
        setting = self.setting
        if not isinstance(setting, LimitTopic):
            files = " and ".join(path.name for path in limit_paths(setting))
            return (
                f"{setting:g}" if isinstance(setting, float) else f"as {files or 'the config'} says"
            )
        topics = " or ".join(setting.topic)
        if not self.schedules:
            return f"{setting.max_kw:g}, until {topics} has a message"
        kw = np.minimum(self.schedules[0].scaled(setting.scale, setting.offset).kw, setting.max_kw)
        return f"{kw[0]:g}, from {topics}" if len(kw) == 1 else f"the schedule from {topics}"


def limit_paths(setting: LiveLimit) -> list[Path]:
    return [] if isinstance(setting, LimitTopic) else [each.file for each in files_of(setting)]


def limit_source(setting: LiveLimit) -> str:
    """Where a setting's schedules come from. Stored ones are of no use to another source."""
    if isinstance(setting, LimitTopic):
        return setting.model_dump_json(include={"topic", "path", "column"})
    return "".join(each.model_dump_json() for each in files_of(setting))
