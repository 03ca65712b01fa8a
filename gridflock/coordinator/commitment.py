"""The community's commitment for one day, and each home's part of it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from pydantic import Field

from gridflock.coordinator.absent_homes import Absence, at_same_times
from gridflock.coordinator.limits.feeder import VoltageExtremes
from gridflock.coordinator.objectives.objective import RoundStats
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.messages import Commit, Offer, PlanTerms, RealTimeMode, digest
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import StoredRecords, load_record
from gridflock.series.time_grid import Array, TimeGrid


class NegotiationResult(FrozenModel):
    """The outcome of a day's rounds."""

    grid: TimeGrid
    terms: PlanTerms
    realtime: RealTimeMode
    bid_kw: Floats
    binding: bool
    """Whether the bid stays fixed when homes join later."""
    scenarios_kw: Floats
    """The sum of the offers and estimates, with the scenarios concatenated."""
    costs: dict[str, float]
    rounds: tuple[RoundStats, ...]
    chosen: int
    """The round that was committed."""
    estimates_kw: dict[str, Floats] = Field(default_factory=dict)
    """For each home that is in the bid without an offer, the median scenario of its estimate."""
    absences: dict[str, Absence] = Field(default_factory=dict)
    """The known homes that sent no offer, estimated or not. Only under a bid or on a feeder."""
    own_kw: dict[str, Floats] = Field(default_factory=dict)
    """Then also the median scenario of each home's own plan, in case it goes absent."""
    assumed_kw: dict[str, Floats] = Field(default_factory=dict)
    """On a feeder, what the power flow assumes of each known home that sent no offer."""
    voltage: VoltageExtremes | None = None
    """On a feeder, the extremes of the committed offers."""


class CommittedOffer(FrozenModel):
    """One home's part of the commitment."""

    commit: Commit
    kw: Floats
    """The offer's median scenario, up to the end of the day."""


@dataclass
class CommunityCommitment:
    """A day's negotiation result, and the committed offer of each home."""

    result: NegotiationResult
    members: dict[str, CommittedOffer] = field(default_factory=dict)

    @classmethod
    def load(cls, stored: StoredRecords, end: int) -> Self | None:
        """Read the commitment for the day that ends at `end`, or None if none is stored."""
        result = load_record(stored, NegotiationResult, end, "agreement")
        members = {
            key.removeprefix("member/"): CommittedOffer.model_validate(value)
            for (day, key), value in stored.items()
            if day == end and key.startswith("member/")
        }
        return cls(result, dict(sorted(members.items()))) if result else None

    def add_offer(self, home: str, offer: Offer, since: int) -> StoreWrite:
        """Count an offer from the control step `since` on, and return the record to store."""
        result = self.result
        rows = offer.kw.reshape(result.terms.scenarios, -1)
        commit = Commit(
            plan=offer.plan,
            round=offer.round,
            end=offer.end,
            steps=rows.shape[1],
            digest=digest(offer.kw),
            since=since,
            realtime=result.realtime,
        )
        member = CommittedOffer.model_construct(commit=commit, kw=rows[len(rows) // 2].copy())
        self.members[home] = member
        return StoreWrite(offer.end, f"member/{home}", member)

    def shares_kw(self, at: int) -> dict[str, float]:
        """Each counted home's commitment in the control step that begins `at`."""
        grid = self.result.grid
        from_end = grid.index(at) - grid.steps
        return {
            home: member.kw.item(from_end)
            for home, member in self.members.items()
            if member.commit.since <= at
        }

    def member_kw(self, home: str, grid: TimeGrid) -> Array:
        """A home's committed offer in the steps of a re-plan. Later days repeat it."""
        day, kw = self.result.grid, self.members[home].kw
        return day.since(day.end - len(kw) * day.step_seconds).repeated_on(kw, grid)

    def absent_kw(self, at: float) -> float:
        """The estimate of the homes that are in the bid but not counted in the step from `at`."""
        return float(sum(self._uncounted_kw(self.result.estimates_kw, at).values()))

    def assumed_kw(self, at: float) -> dict[str, float]:
        """On a feeder, the estimate of each known home not counted in the step from `at`."""
        return self._uncounted_kw(self.result.assumed_kw, at)

    def _uncounted_kw(self, estimates_kw: Mapping[str, Array], at: float) -> dict[str, float]:
        index, members = self.result.grid.index(at), self.members
        return {
            home: kw.item(index)
            for home, kw in estimates_kw.items()
            if home not in members or members[home].commit.since > at
        }

    def absences_on(self, grid: TimeGrid) -> dict[str, Absence]:
        """What is known of each of this day's homes, should it send no offer for a later day."""
        own_grid, absences = self.result.grid, {}
        for home, absence in self.result.absences.items():
            kw = None if absence.own_kw is None else at_same_times(absence.own_kw, own_grid, grid)
            absences[home] = Absence(days=absence.days + 1, own_kw=kw)
        for home, member in self.members.items():
            kw = at_same_times(self.result.own_kw.get(home, member.kw), own_grid, grid)
            # A home that joined during the day has offered only for the rest of it.
            if home in absences and (older_kw := absences[home].own_kw) is not None:
                kw = np.where(np.isnan(kw), older_kw, kw)
            absences[home] = Absence(own_kw=kw)
        return absences

    def committed_kw(self, steps: TimeGrid) -> Array:
        """The community's commitment in each step of a finer grid; NaN where there is none."""
        grid, starts = self.result.grid, steps.edges[:-1]
        from_end = ((starts - grid.end) // grid.step_seconds).astype(int)
        first = min(member.commit.since for member in self.members.values())
        total_kw = np.zeros(steps.steps)
        if self.result.binding:
            first, total_kw = grid.start, self.result.bid_kw[from_end.clip(-grid.steps)]
        else:
            for member in self.members.values():
                counted = starts >= member.commit.since
                total_kw[counted] += member.kw[from_end[counted]]
        return np.where(starts >= first, total_kw, np.nan)
