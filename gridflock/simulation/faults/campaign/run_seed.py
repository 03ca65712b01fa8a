"""Runs one seed: the real parties, conductor and network, with a referee at every seat."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from random import Random
from typing import Any, TextIO

from gridflock.protocol.community_client import COORDINATOR
from gridflock.simulation.engine.event_scheduler import Conductor
from gridflock.simulation.engine.host_router import Stage
from gridflock.simulation.engine.party_runners import CoordinatorSeat, HomeSeat, Mail, Reply, Seat
from gridflock.simulation.engine.traffic import Traffic
from gridflock.simulation.faults.campaign.home_limits import Violation, check_devices, require
from gridflock.simulation.faults.campaign.invariants import Referee
from gridflock.simulation.faults.campaign.random_case import Schedule, draw
from gridflock.simulation.faults.network import Network
from gridflock.simulation.faults.outages import Outages
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.simulation.simulated_home import House

_REJOINED_BY = 5400
"""Seconds before the end of a day: after its last outage, and before the next day's first."""


def verdict(seed: int) -> str | None:
    """What went wrong with a seed, if anything did."""
    try:
        run(seed)
    except Violation as violation:
        return str(violation)
    except Exception as error:
        return f"no exception: {error!r}"
    return None


def run(seed: int, trace: TextIO | None = None) -> None:
    """Raises a Violation if an invariant breaks."""
    schedule = draw(seed)
    place = Neighbourhood(Scenario.model_validate(schedule.scenario))
    referee = Referee(place)
    timetable = replace(place.timetable(realtime=True), control_minutes=schedule.control_minutes)
    skews, settings = place.script.skew_seconds, place.scenario.coordinator
    houses = {name: _House(home, timetable) for name, home in place.homes.items()}

    def seated(name: str) -> dict[str, Any]:
        watch = {"referee": referee, "schedule": schedule, "chance": Random(f"{seed} {name}")}
        clock = {"timetable": timetable, "skew_seconds": skews.get(name, 0.0)}
        return {"name": name, "tracing": trace is not None, **watch, **clock}

    goal: dict[str, Any] = {"settings": settings, "market": place.market, "prices": place.prices}
    seats: list[Seat] = [_Coordinator(**seated(COORDINATOR), **goal, homes=list(houses))]
    seats += [_Home(**seated(name), house=house) for name, house in houses.items()]
    stage, opening = Stage(), timetable.opens(place.days[0])
    stage.seat(seats, place.script.mortal, 1, lambda *_: None)
    outages = Outages(place.script.scenes, opening, settings.round_seconds)
    network, traffic = Network(place.script, seed), Traffic(timetable.timezone, trace)
    conductor = Conductor(stage, list(houses), network, outages, traffic, opening)
    for day in place.days:
        conductor.run_until(day.end - _REJOINED_BY, lambda *_: None)
        referee.check_agreement(day.end)
        conductor.run_until(day.end, lambda *_: None)
        for house in houses.values():
            check_devices(house.dwelling, house.close_day(day))
    for name, house in houses.items():
        for step in range(place.days[0].start, place.days[-1].end, timetable.control_seconds):
            middle = step + timetable.control_seconds / 2 - skews.get(name, 0.0)
            excused = step in house.steered or _dead(name, middle, outages)
            require(excused, "something to follow", f"{name} sets no device in the step at {step}")


def _dead(name: str, at: float, outages: Outages) -> bool:
    crashes = (spell for spell in outages.spells if spell.scene.kind == "crash")
    return any(name in spell.scene.who and spell.begins <= at <= spell.ends for spell in crashes)


class _House(House):
    steered: frozenset[int] = frozenset()

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        self.steered |= {step}
        super().command(step, powers_kw, grid_kw)


@dataclass(kw_only=True)
class _Watched(Seat):
    referee: Referee
    schedule: Schedule
    chance: Random

    def open(self) -> None:
        self._store = self.referee.stores[self.name]

    def close(self) -> None:
        """The store outlives the seat."""

    def start(self, now: float) -> float:
        if self.name in self.schedule.forgetful:
            self.referee.wipe(self.name)
        return self._restart(now)

    def turn(self, now: float, mail: Mail) -> Reply:
        reply = super().turn(now, mail)
        self.referee.turned(self.name, now + self.skew_seconds, mail, reply)
        # Control steps far outnumber the rounds, so they stumble less often.
        odds = self.schedule.stumble * (1 if reply.planned else 0.2)
        if reply.sent and self.chance.random() < odds:
            said = reply.sent[: self.chance.randrange(len(reply.sent))]
            return reply._replace(sent=said, wake_at=self._restart(now))
        return reply

    def _restart(self, now: float) -> float:
        wake_at = super().start(now)
        assert self._party is not None
        self.referee.started(self.name, self._party, now + self.skew_seconds)
        return wake_at


@dataclass(kw_only=True)
class _Home(_Watched, HomeSeat):
    pass


@dataclass(kw_only=True)
class _Coordinator(_Watched, CoordinatorSeat):
    pass
