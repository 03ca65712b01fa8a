"""The transformer's import and export limits, which may vary in time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Literal, NamedTuple, Self, get_args

import numpy as np

from gridflock.config.errors import InputError
from gridflock.config.settings import LARGEST
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.readers.profile_loader import ProfileLoader, Span
from gridflock.series.limit_schedule import LimitSchedule
from gridflock.series.profile import Profile, Sum
from gridflock.series.quantity import FileSource, Quantity
from gridflock.series.time_grid import Array, TimeGrid

LimitKey = Literal["import_limit_kw", "export_limit_kw"]
LIMIT_KEYS: tuple[LimitKey, ...] = get_args(LimitKey)


class TransformerBounds(NamedTuple):
    """The limits in each step of a grid, in kW. They are infinite where there is none."""

    import_limit_kw: Array
    export_limit_kw: Array

    def excess_kw(self, total_kw: Array) -> Array:
        """How far a total is past the limits: positive on import, and negative on export."""
        return np.asarray(total_kw - total_kw.clip(-self.export_limit_kw, self.import_limit_kw))

    def breaches(self, excess_kw: Array, grid: TimeGrid, tolerance_kw: float = 0) -> Iterator[str]:
        """Each limit that is passed, in words: "import_limit_kw 50 by up to 3 kW on …"."""
        for key, limit_kw, side_kw in zip(self._fields, self, (excess_kw, -excess_kw), strict=True):
            if (over := side_kw > tolerance_kw).any():
                amount = f"{limit_kw[side_kw.argmax()]:g} by up to {side_kw.max():.3g} kW"
                yield f"{key} {amount} {grid.describe(over)}"


@dataclass(frozen=True)
class TransformerLimits:
    """The two limits over time, in kW. From `LARGEST` on, a value means no limit."""

    import_kw: Profile
    export_kw: Profile

    @classmethod
    def read(cls, settings: CoordinatorSettings, files: ProfileLoader, span: Span | None) -> Self:
        """`files` gets the warnings, among them those of a file that covers only part of `span`."""
        profiles, problems = [], list[str]()
        for key in LIMIT_KEYS:
            limit = getattr(settings, key)
            try:
                schedules = [read_limit_file(key, each, files, span) for each in files_of(limit)]
                profiles.append(limit_profile(limit, schedules, files))
            except InputError as error:
                problems += error.problems
        if problems:
            raise InputError(*problems)
        return cls(*profiles)

    def over(self, grid: TimeGrid) -> TransformerBounds:
        """Each step's limits. A limit that changes inside a step counts at its lowest."""
        return TransformerBounds(_lowest(self.import_kw, grid), _lowest(self.export_kw, grid))


def files_of(limit: Quantity) -> list[FileSource]:
    return [term for term in _terms(limit) if isinstance(term, FileSource)]


def read_limit_file(
    key: LimitKey, source: FileSource, files: ProfileLoader, span: Span | None
) -> LimitSchedule:
    try:
        return files.limit(source, "import" if key == "import_limit_kw" else "export", span)
    except InputError as error:
        raise InputError(*(f"coordinator.{key}: {text}" for text in error.problems)) from None


def limit_profile(
    limit: Quantity, schedules: Sequence[LimitSchedule], files: ProfileLoader
) -> Profile:
    """The sum of a limit's terms. `schedules` are what its files hold."""
    others = (term for term in _terms(limit) if not isinstance(term, FileSource))
    return Sum((*schedules, *(files.profile(term, "load") for term in others)))


def _terms(limit: Quantity) -> Sequence[Quantity]:
    return limit if isinstance(limit, tuple) else (limit,)


def _lowest(profile: Profile, grid: TimeGrid) -> Array:
    lowest = profile.over(grid.with_step(60)).reshape(grid.steps, -1).min(axis=1)
    return np.where(lowest >= LARGEST, inf, lowest)
