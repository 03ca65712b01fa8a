"""Runs one seed: the real parties, conductor and network, with a referee at every seat."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from random import Random
from typing import Any, TextIO

from gridflock.protocol.party import Incoming
from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.engine.event_scheduler import EventScheduler
from gridflock.simulation.engine.host_router import HostRouter
from gridflock.simulation.engine.party_runners import (
    CoordinatorRunner,
    HomeRunner,
    PartyRunner,
    TurnResult,
)
from gridflock.simulation.engine.traffic import TrafficLog
from gridflock.simulation.faults.campaign.home_limits import (
    InvariantViolation,
    check_devices,
    require,
)
from gridflock.simulation.faults.campaign.invariants import InvariantChecker
from gridflock.simulation.faults.campaign.random_case import CampaignCase, draw_case
from gridflock.simulation.faults.network import SimulatedNetwork
from gridflock.simulation.faults.outages import OutageTimeline
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.simulation.simulated_home import SimulatedHome

_REJOINED_BY = 5400
"""Seconds before the end of a day: after its last outage, and before the next day's first."""


def first_violation(seed: int) -> str | None:
    """What went wrong with a seed, if anything did."""
    try:
        run_seed(seed)
    except InvariantViolation as violation:
        return str(violation)
    except Exception as error:
        return f"no exception: {error!r}"
    return None


def run_seed(seed: int, trace: TextIO | None = None) -> None:
    """Raises a Violation if an invariant breaks."""
    case = draw_case(seed)
    neighbourhood = Neighbourhood(Scenario.model_validate(case.scenario))
    checker = InvariantChecker(neighbourhood)
    timetable = replace(
        neighbourhood.timetable(realtime=True), control_minutes=case.control_minutes
    )
    skews, settings = neighbourhood.fault_plan.skew_seconds, neighbourhood.scenario.coordinator
    simulated_homes = {
        name: _CheckedHome(home, timetable) for name, home in neighbourhood.homes.items()
    }

    def seated(name: str) -> dict[str, Any]:
        watch = {"checker": checker, "case": case, "rng": Random(f"{seed} {name}")}
        clock = {"timetable": timetable, "skew_seconds": skews.get(name, 0.0)}
        return {"name": name, "tracing": trace is not None, **watch, **clock}

    goal: dict[str, Any] = {
        "settings": settings,
        "market": neighbourhood.market,
        "prices": neighbourhood.prices,
    }
    runners: list[PartyRunner] = [
        _CheckedCoordinatorRunner(**seated(COORDINATOR), **goal, homes=list(simulated_homes))
    ]
    runners += [
        _CheckedHomeRunner(**seated(name), simulated_home=simulated_home)
        for name, simulated_home in simulated_homes.items()
    ]
    router, opening = HostRouter(), timetable.planning_opens_at(neighbourhood.days[0])
    router.assign(runners, neighbourhood.fault_plan.crashing, 1, lambda *_: None)
    outages = OutageTimeline(neighbourhood.fault_plan.outages, opening, settings.round_seconds)
    network, traffic = (
        SimulatedNetwork(neighbourhood.fault_plan, seed),
        TrafficLog(timetable.timezone, trace),
    )
    scheduler = EventScheduler(router, list(simulated_homes), network, outages, traffic, opening)
    for day in neighbourhood.days:
        scheduler.run_until(day.end - _REJOINED_BY, lambda *_: None)
        checker.check_agreement(day.end)
        scheduler.run_until(day.end, lambda *_: None)
        for simulated_home in simulated_homes.values():
            check_devices(simulated_home.home_data, simulated_home.close_day(day))
    for name, simulated_home in simulated_homes.items():
        for step in range(
            neighbourhood.days[0].start, neighbourhood.days[-1].end, timetable.control_seconds
        ):
            middle = step + timetable.control_seconds / 2 - skews.get(name, 0.0)
            excused = step in simulated_home.steered or _dead(name, middle, outages)
            require(excused, "something to follow", f"{name} sets no device in the step at {step}")


def _dead(name: str, at: float, outages: OutageTimeline) -> bool:
    crashes = (period for period in outages.periods if period.outage.kind == "crash")
    return any(
        name in period.outage.who and period.begins <= at <= period.ends for period in crashes
    )


class _CheckedHome(SimulatedHome):
    steered: frozenset[int] = frozenset()

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        self.steered |= {step}
        super().command(step, powers_kw, grid_kw)


@dataclass(kw_only=True)
class _CheckedRunner(PartyRunner):
    checker: InvariantChecker
    case: CampaignCase
    rng: Random

    def open(self) -> None:
        self._store = self.checker.stores[self.name]

    def close(self) -> None:
        """The store outlives the seat."""

    def start(self, now: float) -> float:
        if self.name in self.case.lose_store:
            self.checker.wipe(self.name)
        return self._restart(now)

    def turn(self, now: float, incoming: Incoming) -> TurnResult:
        reply = super().turn(now, incoming)
        self.checker.turned(self.name, now + self.skew_seconds, incoming, reply)
        # Control steps far outnumber the rounds, so they stumble less often.
        odds = self.case.crash_mid_turn * (1 if reply.planned else 0.2)
        if reply.sent and self.rng.random() < odds:
            said = reply.sent[: self.rng.randrange(len(reply.sent))]
            return reply._replace(sent=said, wake_at=self._restart(now))
        return reply

    def _restart(self, now: float) -> float:
        wake_at = super().start(now)
        assert self._party is not None
        self.checker.started(self.name, self._party, now + self.skew_seconds)
        return wake_at


@dataclass(kw_only=True)
class _CheckedHomeRunner(_CheckedRunner, HomeRunner):
    pass


@dataclass(kw_only=True)
class _CheckedCoordinatorRunner(_CheckedRunner, CoordinatorRunner):
    pass
