"""The re-plans that a home follows, and how it stores them."""

from collections.abc import Sequence
from typing import Literal

from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Tariff
from gridflock.protocol.codec import Floats, FrozenModel

ReplanKind = Literal["committed", "own", "self_use", "provisional"]
"""An offer that the coordinator committed; the home's own plan or self-use, which it follows
whatever is committed; or its own plan for as long as it has no commitment."""


class Replan(FrozenModel):
    """The part of a plan that can be in force, which is all that a home stores of it."""

    kind: ReplanKind
    plan: Plan
    sell: Floats
    """The sell price in the plan's last steps, which decides whether PV may be spilled."""
    peak_kw: float | None = None
    """Under a peak charge: the import that the plan already pays for."""
    in_reserve: bool = False
    """Whether the home follows dispatches although this plan is its own."""

    @classmethod
    def of(cls, kind: ReplanKind, plan: Plan, tariff: Tariff, seconds: int) -> "Replan":
        """The first `seconds` of a plan."""
        part = plan.between(plan.grid.start, plan.grid.start + seconds)
        sell = tariff.sell[: part.grid.steps]
        peak_kw = tariff.paid_peak_kw(plan.grid_kw, plan.grid.hours)
        return cls.model_construct(kind=kind, plan=part, sell=sell, peak_kw=peak_kw)

    @property
    def start(self) -> int:
        return self.plan.grid.start

    def sell_at(self, instant: float) -> float:
        grid = self.plan.grid
        return self.sell.item(max(grid.index(instant) - grid.steps, -len(self.sell)))


class StoredReplans(FrozenModel):
    """The re-plan in force, and the next one."""

    replans: tuple[Replan, ...]


def latest_at(replans: Sequence[Replan], instant: float) -> Replan | None:
    """The last of the re-plans that covers an instant."""
    for replan in reversed(replans):
        if replan.plan.grid.covers(instant):
            return replan
    return None


def with_replan(replans: Sequence[Replan], new: Replan) -> tuple[Replan, ...]:
    """`new`, and the re-plan that is in force until it starts."""
    before = latest_at(replans, new.start - 1)
    return (before, new) if before else (new,)
