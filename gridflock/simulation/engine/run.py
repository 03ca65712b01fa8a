"""Runs a neighbourhood, and hands over each day as it ends."""

from collections import Counter
from collections.abc import Callable, Generator
from typing import Any, TextIO

from gridflock.protocol.community_client import COORDINATOR
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.engine.event_scheduler import Conductor
from gridflock.simulation.engine.host_router import Stage
from gridflock.simulation.engine.traffic import Traffic
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.faults.network import Network
from gridflock.simulation.faults.outages import Outages
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.home_day import Review

Progress = Callable[[str, float, float | None], None]
"""Hears what is being done, how much of it is, and how much there is if that is known."""


def silent(task: str, done: float, total: float | None) -> None:
    pass


class Run:
    def __init__(
        self,
        place: Neighbourhood,
        transport: Transport,
        plan_only: bool = False,
        trace: TextIO | None = None,
        progress: Progress = silent,
    ) -> None:
        self.place, self._transport, self._progress = place, transport, progress
        self._timetable = place.timetable(realtime=not plan_only)
        self._tracing, self._opening = trace is not None, self._timetable.opens(place.days[0])
        round_seconds = place.scenario.coordinator.round_seconds
        self.outages = Outages(place.script.scenes, self._opening, round_seconds)
        self.traffic = Traffic(place.scenario.timezone, trace)
        self.dropped: Counter[str] = Counter()
        self.notes: list[str] = []
        self.plan_seconds = 0.0

    def days(self) -> Generator[CommunityDay, None, None]:
        place, homes = self.place, list(self.place.homes)
        started = -1  # The coordinator is the first.

        def advance(parties: int) -> None:
            nonlocal started
            started += parties
            self._progress("Starting homes", started, len(homes))

        with self._transport.stage(place, self._timetable, self._tracing, advance) as stage:
            network = Network(place.script, place.scenario.seed)
            conductor = Conductor(stage, homes, network, self.outages, self.traffic, self._opening)
            for day in place.days:
                conductor.run_until(day.end, self._tell)
                self._tell(day.end, None)
                yield self._review(stage, day)
            self.notes, self.plan_seconds = list(conductor.notes), conductor.plan_seconds
            for dropped in stage.do([(name, "dropped", ()) for name in (COORDINATOR, *homes)]):
                self.dropped += dropped

    def messages(self) -> dict[str, Any]:
        fates, home_days = self.traffic.fates, len(self.place.homes) * len(self.place.days)
        return {
            **{fate: fates[fate] for fate in ("delivered", "duplicated", "lost", "cut_off")},
            "dropped": dict(sorted(self.dropped.items())),
            "bytes_up_per_home_day": self.traffic.bytes_up / home_days,
            "bytes_down_per_home_day": self.traffic.bytes_down / home_days,
        }

    def _tell(self, now: float, round: int | None) -> None:
        start, end = self._timetable.start, self._timetable.end
        if round is not None:
            self._progress("Planning rounds", round, None)
        elif now >= start:
            self._progress("Simulated hours", (now - start) / 3600, (end - start) / 3600)

    def _review(self, stage: Stage, day: TimeGrid) -> CommunityDay:
        place, objective = self.place, self.place.objective(day)
        [(commitment, steps)] = stage.do([(COORDINATOR, "review", (day,))])
        members = commitment.members if commitment else {}
        review = Review(day, self._timetable, objective.terms, place.scenario.coordinator.realtime)
        commits = {name: member.commit for name, member in members.items()}
        homes = stage.do([(name, "review", (review, commits.get(name))) for name in place.homes])
        settled = place.prices.actual(day) if place.prices else None
        by_name = dict(zip(place.homes, homes, strict=True))
        control = day.with_step(self._timetable.control_seconds)
        return CommunityDay(day, control, objective, settled, commitment, steps, by_name)
