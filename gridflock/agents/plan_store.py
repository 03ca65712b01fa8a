"""A home's state for each day: the plan under negotiation, its offers, and its commitment."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from gridflock.agents.metering import Meter
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.problem import Problem, Tariff
from gridflock.agents.replans import Replan, StoredReplans, latest_at, with_replan
from gridflock.agents.settings import HomeSettings
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.messages import PlanTerms, RealTimeMode
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import PERMANENT, StoredRecords, load_record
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
    end_levels: dict[str, float] | None = None
    meter: Meter | None = None

    @property
    def tariff(self) -> Tariff:
        return Tariff(self.buy, self.sell, self.meter)

    def sell_at(self, instant: float) -> float:
        return self.sell.item(max(self.grid.index(instant), 0))

    @classmethod
    def of(cls, problem: Problem) -> "StoredProblem":
        fields = {name: value for name, value in vars(problem).items() if name in cls.model_fields}
        return cls.model_construct(**vars(problem.tariff), **fields)

    def problem(self, home: HomeSettings) -> Problem:
        state = self.levels, self.powers, self.past, self.past_bill, self.end_levels
        return Problem(home, self.grid, self.scenarios, self.tariff, *state)


class NegotiationInputs(FrozenModel):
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

    negotiation_inputs: NegotiationInputs | None = None
    offers: dict[int, Plan] = field(default_factory=dict)
    """The offers for the plan of `negotiation_inputs`, by round, until one of them is committed."""
    commitment: HomeCommitment | None = None

    @property
    def active_plan(self) -> Plan | None:
        """The plan to follow: the commitment if there is one, else the home's own plan."""
        if self.commitment:
            return self.commitment.offer
        return self.negotiation_inputs.own if self.negotiation_inputs else None

    @property
    def is_committed(self) -> bool:
        """Whether the latest plan that the home knows of is committed."""
        return bool(
            self.commitment
            and self.negotiation_inputs
            and self.commitment.plan == self.negotiation_inputs.plan
        )

    @property
    def peak_kw(self) -> float | None:
        """Under a peak charge: the import that the active plan already pays for."""
        plan, begun = self.active_plan, self.negotiation_inputs
        if plan is None or begun is None or (inputs := begun.inputs).meter is None:
            return None
        return inputs.tariff.paid_peak_kw(plan.grid_kw[-inputs.grid.steps :], inputs.grid.hours)

    def in_force(self, replans: Sequence[Replan], instant: float) -> Replan | None:
        """What to follow in the closed loop: a re-plan, or else this day's plan."""
        replan, plan = latest_at(replans, instant), self.active_plan
        if replan and not (replan.kind == "provisional" and self.commitment):
            return replan
        if plan is None or self.negotiation_inputs is None or not plan.grid.covers(instant):
            return replan
        return Replan.model_construct(
            kind="committed" if self.commitment else "provisional",
            plan=plan,
            sell=self.negotiation_inputs.inputs.sell,
            peak_kw=self.peak_kw,
        )

    def offer_of(self, plan: int, round: int) -> Plan | None:
        """The offer made in a round, if the home still holds it."""
        if self.commitment and (self.commitment.plan, self.commitment.round) == (plan, round):
            return self.commitment.offer
        if self.negotiation_inputs is None or self.negotiation_inputs.plan != plan:
            return None
        return self.offers.get(round) if round else self.negotiation_inputs.own


class PlanStore:
    """Each day's plans, keyed by the day's end, and the latest re-plans.

    A change returns the records that persist it.
    """

    def __init__(self, stored: StoredRecords, home: HomeSettings) -> None:
        self._days: defaultdict[int, DayPlans] = defaultdict(DayPlans)
        for (end, key), value in stored.items():
            kind, _, round = key.partition("/")
            if kind == "brief":
                self._days[end].negotiation_inputs = NegotiationInputs.model_validate(value)
            elif kind == "commitment":
                self._days[end].commitment = HomeCommitment.model_validate(value)
            elif kind == "offer":
                self._days[end].offers[int(round)] = Plan.model_validate(value)
        # A plan for other devices than the home has now cannot be followed. Its offers stay
        # listed, so that the next plan erases them from the store.
        for end, day in list(self._days.items()):
            if day.active_plan is None or not _fits(day.active_plan, home):
                self._days[end] = DayPlans(offers=day.offers)
        record = load_record(stored, StoredReplans, PERMANENT, "replans")
        replans = record.replans if record else ()
        self.replans = tuple(replan for replan in replans if _fits(replan.plan, home))

    def __getitem__(self, end: int) -> DayPlans:
        return self._days.get(end) or DayPlans()

    def begin(self, end: int, negotiation_inputs: NegotiationInputs) -> list[StoreWrite]:
        day = self._days[end]
        day.negotiation_inputs = negotiation_inputs
        stale = [] if day.commitment else [StoreWrite(end, "commitment", None)]
        return [*self._withdraw_offers(end), *stale, StoreWrite(end, "brief", negotiation_inputs)]

    def record_offer(self, end: int, round: int, plan: Plan) -> list[StoreWrite]:
        self._days[end].offers[round] = plan
        return [StoreWrite(end, f"offer/{round}", plan)]

    def record_commitment(self, end: int, commitment: HomeCommitment) -> list[StoreWrite]:
        self._days[end].commitment = commitment
        return [*self._withdraw_offers(end), StoreWrite(end, "commitment", commitment)]

    def record_replan(self, replan: Replan) -> list[StoreWrite]:
        self.replans = with_replan(self.replans, replan)
        record = StoredReplans.model_construct(replans=self.replans)
        return [StoreWrite(PERMANENT, "replans", record)]

    def forget(self, before: float) -> None:
        for end in [end for end in self._days if end < before]:
            del self._days[end]

    def _withdraw_offers(self, end: int) -> list[StoreWrite]:
        rounds, self._days[end].offers = self._days[end].offers, {}
        return [StoreWrite(end, f"offer/{round}", None) for round in rounds]


def _fits(plan: Plan, home: HomeSettings) -> bool:
    same_devices = plan.powers_kw.keys() == home.installed.keys()
    return same_devices and plan.levels.keys() == home.states.keys()
