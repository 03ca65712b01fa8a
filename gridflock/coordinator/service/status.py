"""The community at one instant: all that the page and the metrics show."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from gridflock.coordinator.commitment import NegotiationResult
from gridflock.coordinator.limits.feeder import VoltageExtremes
from gridflock.coordinator.limits.transformer import TransformerBounds
from gridflock.coordinator.objectives.objective import RoundStats
from gridflock.coordinator.participation import Participation
from gridflock.coordinator.service.breaches import BreachKind
from gridflock.coordinator.service.settings import LiveFeederSettings
from gridflock.series.time_grid import Array, TimeGrid

Presence = Literal["online", "silent", "left", "unheard"]
PRESENCES: tuple[Presence, ...] = get_args(Presence)


@dataclass(frozen=True)
class HomeStatus:
    """One home's row on the status page."""

    id: str
    presence: Presence
    last_seen_at: float | None
    planned: bool
    """Whether today's commitment holds an offer of this home."""
    counted: bool
    """Whether it took part in the last control step."""
    participation: Participation | None = None
    """None unless it is online."""


@dataclass(frozen=True, eq=False)
class DayStatus:
    """A value for each control step of a day; NaN where there is none."""

    steps: TimeGrid
    committed_kw: Array
    actual_kw: Array
    result: NegotiationResult | None
    members: int
    limits: TransformerBounds
    """What each dispatch went out under. For the steps to come, what is known so far."""
    voltages: Mapping[int, VoltageExtremes]
    """By the step's index, computed from the meters."""

    @property
    def worst_voltage(self) -> VoltageExtremes | None:
        if not (steps := self.voltages.values()):
            return None
        low, high = min(steps, key=lambda s: s.min_volts), max(steps, key=lambda s: s.max_volts)
        loading = max((step.loading for step in steps if step.loading is not None), default=None)
        lowest = {"min_volts": low.min_volts, "min_home": low.min_home}
        return high.model_copy(update={**lowest, "loading": loading})

    @cached_property
    def measured(self) -> Sequence[int]:
        """The steps that have both a commitment and a measurement."""
        return list(np.flatnonzero(~np.isnan(self.committed_kw + self.actual_kw)))

    @property
    def missed_kwh(self) -> float:
        """The energy by which the actual power missed the commitment, in either direction."""
        return float(np.nansum(np.abs(self.actual_kw - self.committed_kw))) * self.steps.hours

    @property
    def committed_kwh(self) -> float:
        """The committed energy in the measured steps. Import and export both count as positive."""
        return float(np.abs(self.committed_kw[self.measured]).sum()) * self.steps.hours


@dataclass(frozen=True)
class OpenNegotiation:
    """A negotiation that is under way, with its finished rounds."""

    day: date
    rounds: Sequence[RoundStats]


@dataclass(frozen=True)
class ReplanStatus:
    """The re-plan in force."""

    start: int | None
    """None if there is none, so that the day-ahead plan is in force."""
    homes: int
    """The number of homes that answered it."""


@dataclass(frozen=True)
class CommunityStatus:
    """A snapshot of the community, which another thread can read."""

    now: float
    community: str
    objective: str
    trouble: str | None
    """Why the coordinator is not healthy."""
    today: DayStatus
    tomorrow: DayStatus
    planning: OpenNegotiation | None
    dispatched_at: int | None
    homes: Sequence[HomeStatus]
    warnings: Sequence[tuple[float, str]]
    """Each recent warning with its time, newest first."""
    dropped: Mapping[str, int]
    expires: Mapping[str, date]
    limits_now_kw: Mapping[str, float]
    """The transformer's limits by their keys. One that is not set is left out."""
    breached: Collection[BreachKind]
    """The limits that the last metered step passed."""
    replan: ReplanStatus | None = None
    """None if the community does not re-plan."""
    feeder: LiveFeederSettings | None = None
    last_voltage: VoltageExtremes | None = None
    """In the last metered step, if that is recent."""

    @property
    def has_goal(self) -> bool:
        """False if the coordinator only keeps the network's limits."""
        return self.objective != "limits"

    @property
    def voltages(self) -> dict[str, VoltageExtremes]:
        """The extremes that are known, by period."""
        today, tomorrow = self.today.result, self.tomorrow.result
        periods = {
            "last_step": self.last_voltage,
            "today": self.today.worst_voltage,
            "plan_today": today.voltage if today else None,
            "plan_tomorrow": tomorrow.voltage if tomorrow else None,
        }
        return {period: extremes for period, extremes in periods.items() if extremes}

    @property
    def last_plan(self) -> NegotiationResult | None:
        return self.tomorrow.result or self.today.result

    @property
    def committed_now_kw(self) -> float:
        return float(self.today.committed_kw[self.today.steps.index(self.now)])

    @property
    def last_measured(self) -> int | None:
        """The latest step of today with a measurement, if that is recent."""
        measured, step = self.today.measured, self.today.steps.index(self.now)
        return int(measured[-1]) if measured and measured[-1] >= step - 2 else None

    def count(self, state: Presence | Participation) -> int:
        return sum(state in (home.presence, home.participation) for home in self.homes)
