"""What a home remembers of each day: the plan under negotiation, its offers, and its commitment."""

from collections import defaultdict
from dataclasses import dataclass, field

from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.codec import Floats, Frozen
from gridflock.protocol.messages import Mode, Terms
from gridflock.protocol.party import Record
from gridflock.protocol.store import Memory
from gridflock.series.time_grid import TimeGrid

UNCALLED = 0
"""The id of a plan that a home makes by itself."""


class Inputs(Frozen):
    """A `Problem` without the home's settings, so that a restart resumes the very same one."""

    grid: TimeGrid
    scenarios: tuple[dict[str, Floats], ...]
    buy: Floats
    sell: Floats
    levels: dict[str, float]
    powers: dict[str, float]
    past: Plan | None
    past_bill: float

    @classmethod
    def of(cls, problem: Problem) -> "Inputs":
        kept = {name: value for name, value in vars(problem).items() if name in cls.model_fields}
        return cls.model_construct(buy=problem.tariff.buy, sell=problem.tariff.sell, **kept)

    def problem(self, home: HomeSettings) -> Problem:
        tariff = Tariff(self.buy, self.sell)
        state = self.levels, self.powers, self.past, self.past_bill
        return Problem(home, self.grid, self.scenarios, tariff, *state)


class Brief(Frozen):
    """Where a home stands before the first round of a plan."""

    plan: int
    terms: Terms
    inputs: Inputs
    own: Plan
    cap: float
    responsive: bool


class Commitment(Frozen):
    plan: int
    round: int
    since: int
    realtime: Mode
    offer: Plan


@dataclass
class Day:
    brief: Brief | None = None
    offers: dict[int, Plan] = field(default_factory=dict)
    """The answers to the brief's rounds, until one of them is committed."""
    commitment: Commitment | None = None

    @property
    def followed(self) -> Plan | None:
        """The commitment, else the home's own best plan."""
        if self.commitment:
            return self.commitment.offer
        return self.brief.own if self.brief else None

    @property
    def settled(self) -> bool:
        """Whether the latest plan that the home has heard of is committed."""
        return bool(self.commitment and self.brief and self.commitment.plan == self.brief.plan)

    def held(self, plan: int, round: int) -> Plan | None:
        """The offer made in a round, if the home still holds it."""
        if self.commitment and (self.commitment.plan, self.commitment.round) == (plan, round):
            return self.commitment.offer
        if self.brief is None or self.brief.plan != plan:
            return None
        return self.offers.get(round) if round else self.brief.own


class Agenda:
    """Days by their end. Every change returns the records that store it."""

    def __init__(self, memory: Memory, home: HomeSettings) -> None:
        self._days: defaultdict[int, Day] = defaultdict(Day)
        for (end, key), value in memory.items():
            kind, _, round = key.partition("/")
            if kind == "brief":
                self._days[end].brief = Brief.model_validate(value)
            elif kind == "commitment":
                self._days[end].commitment = Commitment.model_validate(value)
            elif kind == "offer":
                self._days[end].offers[int(round)] = Plan.model_validate(value)
        # A plan for other devices than the home has now cannot be followed. Its offers stay
        # listed, so that the next plan erases them from the store.
        devices = home.equipment.keys()
        for end, day in list(self._days.items()):
            if day.followed is None or day.followed.powers_kw.keys() != devices:
                self._days[end] = Day(offers=day.offers)

    def __getitem__(self, end: int) -> Day:
        return self._days.get(end) or Day()

    def begin(self, end: int, brief: Brief) -> list[Record]:
        day = self._days[end]
        day.brief = brief
        stale = [] if day.commitment else [Record(end, "commitment", None)]
        return [*self._withdraw_offers(end), *stale, Record(end, "brief", brief)]

    def offer(self, end: int, round: int, plan: Plan) -> list[Record]:
        self._days[end].offers[round] = plan
        return [Record(end, f"offer/{round}", plan)]

    def commit(self, end: int, commitment: Commitment) -> list[Record]:
        self._days[end].commitment = commitment
        return [*self._withdraw_offers(end), Record(end, "commitment", commitment)]

    def forget(self, before: float) -> None:
        for end in [end for end in self._days if end < before]:
            del self._days[end]

    def _withdraw_offers(self, end: int) -> list[Record]:
        rounds, self._days[end].offers = self._days[end].offers, {}
        return [Record(end, f"offer/{round}", None) for round in rounds]
