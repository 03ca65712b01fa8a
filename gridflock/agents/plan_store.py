"""A home's state for each day: the plan under negotiation, its offers, and its commitment."""

from collections import defaultdict
from dataclasses import dataclass, field

from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.messages import PlanTerms, RealTimeMode
from gridflock.protocol.party import Record
from gridflock.protocol.store import StoredRecords
from gridflock.series.time_grid import TimeGrid

SOLO_PLAN_ID = 0
"""The id of a plan that a home makes by itself."""


class StoredProblem(FrozenModel):
    """A `Problem` without the home's settings, stored so that a restart resumes the same one."""

    grid: TimeGrid
    scenarios: tuple[dict[str, Floats], ...]
    buy: Floats
    sell: Floats
    levels: dict[str, float]
    powers: dict[str, float]
    past: Plan | None
    past_bill: float

    @classmethod
    def of(cls, problem: Problem) -> "StoredProblem":
        fields = {name: value for name, value in vars(problem).items() if name in cls.model_fields}
        return cls.model_construct(buy=problem.tariff.buy, sell=problem.tariff.sell, **fields)

    def problem(self, home: HomeSettings) -> Problem:
        tariff = Tariff(self.buy, self.sell)
        state = self.levels, self.powers, self.past, self.past_bill
        return Problem(home, self.grid, self.scenarios, tariff, *state)


class PlanInputs(FrozenModel):
    """What is fixed before a plan's first round: its problem, the own plan and the cost cap."""

    plan: int
    terms: PlanTerms
    inputs: StoredProblem
    own: Plan
    cap: float
    responsive: bool


class HomeCommitment(FrozenModel):
    """The offer that the coordinator committed, and how to follow it in real time."""

    plan: int
    round: int
    since: int
    realtime: RealTimeMode
    offer: Plan


@dataclass
class DayPlans:
    """A home's plans for one day."""

    plan_inputs: PlanInputs | None = None
    offers: dict[int, Plan] = field(default_factory=dict)
    """The offers for the plan of `plan_inputs`, by round, until one of them is committed."""
    commitment: HomeCommitment | None = None

    @property
    def active_plan(self) -> Plan | None:
        """The plan to follow: the commitment if there is one, else the home's own plan."""
        if self.commitment:
            return self.commitment.offer
        return self.plan_inputs.own if self.plan_inputs else None

    @property
    def is_committed(self) -> bool:
        """Whether the latest plan that the home knows of is committed."""
        return bool(
            self.commitment and self.plan_inputs and self.commitment.plan == self.plan_inputs.plan
        )

    def offer_of(self, plan: int, round: int) -> Plan | None:
        """The offer made in a round, if the home still holds it."""
        if self.commitment and (self.commitment.plan, self.commitment.round) == (plan, round):
            return self.commitment.offer
        if self.plan_inputs is None or self.plan_inputs.plan != plan:
            return None
        return self.offers.get(round) if round else self.plan_inputs.own


class PlanStore:
    """Each day's plans, keyed by the day's end. A change returns the records that persist it."""

    def __init__(self, stored: StoredRecords, home: HomeSettings) -> None:
        self._days: defaultdict[int, DayPlans] = defaultdict(DayPlans)
        for (end, key), value in stored.items():
            kind, _, round = key.partition("/")
            if kind == "brief":
                self._days[end].plan_inputs = PlanInputs.model_validate(value)
            elif kind == "commitment":
                self._days[end].commitment = HomeCommitment.model_validate(value)
            elif kind == "offer":
                self._days[end].offers[int(round)] = Plan.model_validate(value)
        # A plan for other devices than the home has now cannot be followed. Its offers stay
        # listed, so that the next plan erases them from the store.
        devices = home.equipment.keys()
        for end, day in list(self._days.items()):
            if day.active_plan is None or day.active_plan.powers_kw.keys() != devices:
                self._days[end] = DayPlans(offers=day.offers)

    def __getitem__(self, end: int) -> DayPlans:
        return self._days.get(end) or DayPlans()

    def begin(self, end: int, plan_inputs: PlanInputs) -> list[Record]:
        day = self._days[end]
        day.plan_inputs = plan_inputs
        stale = [] if day.commitment else [Record(end, "commitment", None)]
        return [*self._withdraw_offers(end), *stale, Record(end, "brief", plan_inputs)]

    def offer(self, end: int, round: int, plan: Plan) -> list[Record]:
        self._days[end].offers[round] = plan
        return [Record(end, f"offer/{round}", plan)]

    def commit(self, end: int, commitment: HomeCommitment) -> list[Record]:
        self._days[end].commitment = commitment
        return [*self._withdraw_offers(end), Record(end, "commitment", commitment)]

    def forget(self, before: float) -> None:
        for end in [end for end in self._days if end < before]:
            del self._days[end]

    def _withdraw_offers(self, end: int) -> list[Record]:
        rounds, self._days[end].offers = self._days[end].offers, {}
        return [Record(end, f"offer/{round}", None) for round in rounds]
