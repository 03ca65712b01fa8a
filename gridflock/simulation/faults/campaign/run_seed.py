"""Runs one seed with the real parties, scheduler and network, and checks every turn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from random import Random
from typing import Any, TextIO

from gridflock.agents.closed_loop.fast_loop import GridTarget
from gridflock.agents.planning.plan import Plan
from gridflock.protocol.party import Incoming
from gridflock.protocol.timetable import Timetable
from gridflock.protocol.topics import COORDINATOR
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.engine.event_scheduler import EventScheduler
from gridflock.simulation.engine.host_router import HostRouter
from gridflock.simulation.engine.party_runners import (
    CoordinatorRunner,
    HomeRunner,
    PartyRunner,
    TurnResult,
)
from gridflock.simulation.engine.traffic import TrafficLog
from gridflock.simulation.faults.campaign.home_limits import check_devices
from gridflock.simulation.faults.campaign.household_needs import HouseholdChecker
from gridflock.simulation.faults.campaign.invariants import InvariantChecker
from gridflock.simulation.faults.campaign.random_case import CampaignCase, draw_case
from gridflock.simulation.faults.campaign.violation import InvariantViolation, require
from gridflock.simulation.faults.network import SimulatedNetwork
from gridflock.simulation.faults.outages import OutageTimeline
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.simulation.simulated_home import SimulatedHome

_REJOIN_CHECK_SECONDS = 5400
"""Seconds before the end of a day: after its last outage, and before the next day's first."""


def first_violation(seed: int) -> str | None:
    """The message of a seed's first violation or exception, or None if it passes."""
    try:
        run_seed(seed)
    except InvariantViolation as violation:
        return str(violation)
    except Exception as error:
        return f"no exception: {error!r}"
    return None


def run_seed(seed: int, trace: TextIO | None = None) -> None:
    """Run a seed. Raises `InvariantViolation` if an invariant breaks."""
    case = draw_case(seed)
    neighbourhood = Neighbourhood(Scenario.model_validate(case.scenario))
    timetable = replace(
        neighbourhood.timetable(realtime=True), control_minutes=case.control_minutes
    )
    checker = InvariantChecker(neighbourhood, timetable)
    skews, settings = neighbourhood.fault_plan.skew_seconds, neighbourhood.scenario.coordinator
    homes = {name: _CheckedHome(data, timetable) for name, data in neighbourhood.homes.items()}

    def runner_args(name: str) -> dict[str, Any]:
        checking = {"checker": checker, "case": case, "rng": Random(f"{seed} {name}")}
        clock = {"timetable": timetable, "skew_seconds": skews.get(name, 0.0)}
        return {"name": name, "tracing": trace is not None, **checking, **clock}

    objective: dict[str, Any] = {
        "settings": settings,
        "market": neighbourhood.market,
        "prices": neighbourhood.prices,
        "limits": neighbourhood.limits,
    }
    runners: list[PartyRunner] = [
        _CheckedCoordinatorRunner(**runner_args(COORDINATOR), **objective, homes=list(homes))
    ]
    runners += [
        _CheckedHomeRunner(**runner_args(name), simulated_home=home) for name, home in homes.items()
    ]
    router, opens_at = HostRouter(), timetable.planning_opens_at(neighbourhood.days[0])
    router.assign(runners, neighbourhood.fault_plan.crashing, 1, lambda *_: None)
    outages = OutageTimeline(neighbourhood.fault_plan.outages, opens_at, settings.round_seconds)
    network = SimulatedNetwork(neighbourhood.fault_plan, seed)
    traffic = TrafficLog(timetable.timezone, trace)
    scheduler = EventScheduler(router, list(homes), network, outages, traffic, opens_at)
    actual: dict[str, list[Plan]] = {name: [] for name in homes}
    for day in neighbourhood.days:
        scheduler.run_until(day.end - _REJOIN_CHECK_SECONDS, lambda *_: None)
        checker.check_agreement(day.end)
        if timetable.replanning and _is_calm(case, outages, timetable, day):
            checker.check_replans(day.end - _REJOIN_CHECK_SECONDS)
        scheduler.run_until(day.end, lambda *_: None)
        for name, home in homes.items():
            actual[name].append(home.close_day(day))
            check_devices(home.home_data, actual[name][-1], actual=True)
    for name, home in homes.items():
        HouseholdChecker(home.home_data, actual[name]).check()
        for step in range(
            neighbourhood.days[0].start, neighbourhood.days[-1].end, timetable.control_seconds
        ):
            middle = step + timetable.control_seconds / 2 - skews.get(name, 0.0)
            ok = step in home.commanded or _is_crashed(name, middle, outages)
            require(ok, "something to follow", f"{name} sets no device in the step at {step}")


def _is_calm(
    case: CampaignCase, outages: OutageTimeline, timetable: Timetable, day: TimeGrid
) -> bool:
    """Whether no fault has touched the re-plan in force at the day's check, or the step before."""
    start = timetable.next_replan(day.end - _REJOIN_CHECK_SECONDS - timetable.replan_seconds)
    ends = [period.ends for period in outages.periods if period.begun]
    random_faults = case.crash_mid_turn or case.scenario["faults"].keys() != {"outages"}
    return not random_faults and max(ends, default=0) < start - timetable.control_seconds


def _is_crashed(name: str, at: float, outages: OutageTimeline) -> bool:
    crashes = (period for period in outages.periods if period.outage.kind == "crash")
    return any(
        name in period.outage.who and period.begins <= at <= period.ends for period in crashes
    )


class _CheckedHome(SimulatedHome):
    """Records the steps in which the agent set its devices."""

    commanded: frozenset[int] = frozenset()

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        self.commanded |= {step}
        super().command(step, powers_kw, grid_kw)

    def hold(self, step: int, target: GridTarget | None) -> None:
        self.commanded |= {step}
        super().hold(step, target)

    def release(self, step: int) -> None:
        super().hold(step, None)


@dataclass(kw_only=True)
class _CheckedRunner(PartyRunner):
    """Reports each start and turn to the checker, and injects the case's extra faults."""

    checker: InvariantChecker
    case: CampaignCase
    rng: Random

    def open(self) -> None:
        self._store = self.checker.stores[self.name]

    def close(self) -> None:
        """Leave the store open: the checker owns it."""

    def start(self, now: float) -> float:
        if self.name in self.case.lose_store:
            self.checker.wipe(self.name)
        return self._restart(now)

    def turn(self, now: float, incoming: Incoming) -> TurnResult:
        result = super().turn(now, incoming)
        self.checker.on_turn(self.name, now + self.skew_seconds, incoming, result)
        # Control steps far outnumber the rounds, so they get a lower chance of a crash.
        replanned = any(sent.kind.startswith("replan") for sent in result.sent)
        probability = self.case.crash_mid_turn * (1 if result.planned or replanned else 0.2)
        if result.sent and self.rng.random() < probability:
            sent = result.sent[: self.rng.randrange(len(result.sent))]
            return result._replace(sent=sent, wake_at=self._restart(now))
        return result

    def _restart(self, now: float) -> float:
        wake_at = super().start(now)
        assert self._party is not None
        self.checker.on_start(self.name, self._party, now + self.skew_seconds)
        return wake_at


@dataclass(kw_only=True)
class _CheckedHomeRunner(_CheckedRunner, HomeRunner):
    pass


@dataclass(kw_only=True)
class _CheckedCoordinatorRunner(_CheckedRunner, CoordinatorRunner):
    pass
