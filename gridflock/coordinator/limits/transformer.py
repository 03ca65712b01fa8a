"""The transformer's import and export limits, which may vary in time."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, Self

import numpy as np

from gridflock.config.settings import LARGEST
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.readers.profile_loader import ProfileLoader, Span
from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid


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
    """The two limits over time, in kW. Where a profile has no value, there is no limit."""

    import_kw: Profile
    export_kw: Profile

    @classmethod
    def read(cls, settings: CoordinatorSettings, files: ProfileLoader, span: Span | None) -> Self:
        limits = settings.import_limit_kw, settings.export_limit_kw
        return cls(*(files.profile(limit, "load", span=span) for limit in limits))

    def over(self, grid: TimeGrid) -> TransformerBounds:
        """Each step's limits. A limit that changes inside a step counts at its lowest."""
        return TransformerBounds(_lowest(self.import_kw, grid), _lowest(self.export_kw, grid))


def _lowest(profile: Profile, grid: TimeGrid) -> Array:
    by_minute = np.nan_to_num(profile.over(grid.with_step(60)), nan=inf, posinf=inf)
    lowest = by_minute.reshape(grid.steps, -1).min(axis=1)
    return np.where(lowest >= LARGEST, inf, lowest.clip(0))
