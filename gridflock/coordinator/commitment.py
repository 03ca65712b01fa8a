"""What the coordinator has committed to for one day, and with whom."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from gridflock.coordinator.objectives.objective import Progress
from gridflock.protocol.codec import Floats, Frozen
from gridflock.protocol.messages import Commit, Mode, Offer, Terms, digest
from gridflock.protocol.party import Record
from gridflock.protocol.store import Memory, recall
from gridflock.series.time_grid import Array, TimeGrid


class Agreement(Frozen):
    """The outcome of a day's rounds."""

    grid: TimeGrid
    terms: Terms
    realtime: Mode
    bid_kw: Floats
    binding: bool
    scenarios_kw: Floats
    """The total of the offers, scenario after scenario."""
    costs: dict[str, float]
    rounds: tuple[Progress, ...]
    chosen: int
    """The round that was committed."""


class Member(Frozen):
    commit: Commit
    kw: Floats
    """The offer that counts, in its median scenario, to the end of the day."""


@dataclass
class Commitment:
    agreement: Agreement
    members: dict[str, Member] = field(default_factory=dict)

    @classmethod
    def recall(cls, memory: Memory, end: int) -> Self | None:
        agreement = recall(memory, Agreement, end, "agreement")
        members = {
            key.removeprefix("member/"): Member.model_validate(value)
            for (day, key), value in memory.items()
            if day == end and key.startswith("member/")
        }
        return cls(agreement, dict(sorted(members.items()))) if agreement else None

    def admit(self, home: str, offer: Offer, since: int) -> Record:
        """Count an offer from the control step `since` on."""
        agreement = self.agreement
        rows = offer.kw.reshape(agreement.terms.scenarios, -1)
        commit = Commit(
            plan=offer.plan,
            round=offer.round,
            end=offer.end,
            steps=rows.shape[1],
            digest=digest(offer.kw),
            since=since,
            realtime=agreement.realtime,
        )
        member = Member.model_construct(commit=commit, kw=rows[len(rows) // 2].copy())
        self.members[home] = member
        return Record(offer.end, f"member/{home}", member)

    def shares_kw(self, at: int) -> dict[str, float]:
        """Each counted home's commitment in the control step that begins `at`."""
        grid = self.agreement.grid
        from_end = grid.index(at) - grid.steps
        return {
            home: member.kw.item(from_end)
            for home, member in self.members.items()
            if member.commit.since <= at
        }

    def committed_kw(self, steps: TimeGrid) -> Array:
        """In each step of a finer grid; NaN where nothing was committed."""
        grid, starts = self.agreement.grid, steps.edges[:-1]
        from_end = ((starts - grid.end) // grid.step_seconds).astype(int)
        first = min(member.commit.since for member in self.members.values())
        total_kw = np.zeros(steps.steps)
        if self.agreement.binding:
            first, total_kw = grid.start, self.agreement.bid_kw[from_end.clip(-grid.steps)]
        else:
            for member in self.members.values():
                counted = starts >= member.commit.since
                total_kw[counted] += member.kw[from_end[counted]]
        return np.where(starts >= first, total_kw, np.nan)
