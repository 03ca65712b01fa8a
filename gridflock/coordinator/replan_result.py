"""What the community has committed in its latest re-plans."""

from pydantic import Field

from gridflock.coordinator.per_home_step import HomeCall
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.messages import ReplanCommit
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import PERMANENT, StoredRecords, load_record
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid

_KEYS = "replan/0", "replan/1"


class ReplanShare(FrozenModel):
    """One home's offer that is in force."""

    commit: ReplanCommit
    step: int
    kw: Floats

    @property
    def grid(self) -> TimeGrid:
        return TimeGrid(self.commit.start, self.step, len(self.kw))


class ReplanResult(FrozenModel):
    """The outcome of one re-plan, and where the next one starts from."""

    grid: TimeGrid
    multiplier: Floats
    shift: Floats
    scale: float
    scale_seconds: int
    """The time over which `scale` is the mean."""
    total_kw: Floats
    wanted_kw: Floats
    """The total that the coordinator aimed for in the last round."""
    shares: dict[str, ReplanShare]
    """A home that did not answer keeps its share of an earlier re-plan."""
    home_calls: dict[str, HomeCall] = Field(default_factory=dict)
    """Each home's own multiplier and shift, while a limit of the feeder binds."""


class ReplanResults:
    """The re-plan that is in force, and the next one. They take turns in two records."""

    def __init__(self, timetable: Timetable, stored: StoredRecords) -> None:
        self._timetable = timetable
        self._slots = [load_record(stored, ReplanResult, PERMANENT, key) for key in _KEYS]

    def at(self, instant: float) -> ReplanResult | None:
        """The latest re-plan that has started by an instant, unless it is too old."""
        results = [r for r in self._slots if r and self._is_current(r.grid, instant)]
        return max(results, key=lambda result: result.grid.start, default=None)

    def starting(self, start: int) -> ReplanResult | None:
        return next((r for r in self._slots if r and r.grid.start == start), None)

    def shares(self, instant: float) -> dict[str, ReplanShare]:
        """The homes that follow a re-plan at an instant."""
        result = self.at(instant)
        shares = result.shares if result else {}
        return {home: each for home, each in shares.items() if self._is_current(each.grid, instant)}

    def shares_kw(self, instant: float) -> dict[str, float]:
        shares = self.shares(instant).items()
        return {home: each.kw.item(each.grid.index(instant)) for home, each in shares}

    def add(self, result: ReplanResult) -> StoreWrite:
        kept = self.at(result.grid.start - 1)
        slot = 1 if kept and self._slots[0] is kept else 0
        self._slots[slot] = result
        return StoreWrite(PERMANENT, _KEYS[slot], result)

    def _is_current(self, grid: TimeGrid, instant: float) -> bool:
        return grid.start <= instant < min(grid.start + self._timetable.max_age_seconds, grid.end)
