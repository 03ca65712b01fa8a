"""Runs a neighbourhood, and yields each day as it ends."""

from collections import Counter
from collections.abc import Callable, Generator
from typing import Any, TextIO

from gridflock.protocol.topics import COORDINATOR
from gridflock.series.time_grid import TimeGrid
from gridflock.simulation.engine.event_scheduler import EventScheduler
from gridflock.simulation.engine.host_router import HostRouter
from gridflock.simulation.engine.traffic import TrafficLog
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.faults.network import SimulatedNetwork
from gridflock.simulation.faults.outages import OutageTimeline
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.home_day import HomeDayBuilder

ProgressCallback = Callable[[str, float, float | None], None]
"""Called with the task's name, the amount done, and the total if it is known."""


def no_progress(task: str, done: float, total: float | None) -> None:
    pass


class SimulationRun:
    """One run. Its warnings and totals are complete once `days()` is exhausted."""

    def __init__(
        self,
        neighbourhood: Neighbourhood,
        transport: Transport,
        plan_only: bool = False,
        trace: TextIO | None = None,
        progress: ProgressCallback = no_progress,
    ) -> None:
        self.neighbourhood, self._transport, self._progress = neighbourhood, transport, progress
        self._timetable = neighbourhood.timetable(realtime=not plan_only)
        self._tracing = trace is not None
        self._opens_at = self._timetable.planning_opens_at(neighbourhood.days[0])
        round_seconds = neighbourhood.scenario.coordinator.round_seconds
        self.outages = OutageTimeline(
            neighbourhood.fault_plan.outages, self._opens_at, round_seconds
        )
        self.traffic = TrafficLog(neighbourhood.scenario.timezone, trace)
        self.dropped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self.plan_seconds = 0.0

    def days(self) -> Generator[CommunityDay, None, None]:
        neighbourhood, homes = self.neighbourhood, list(self.neighbourhood.homes)
        started = -1  # The coordinator is the first.

        def advance(parties: int) -> None:
            nonlocal started
            started += parties
            self._progress("Starting homes", started, len(homes))

        with self._transport.start(
            neighbourhood, self._timetable, self._tracing, advance
        ) as router:
            network = SimulatedNetwork(neighbourhood.fault_plan, neighbourhood.scenario.seed)
            scheduler = EventScheduler(
                router, homes, network, self.outages, self.traffic, self._opens_at
            )
            for day in neighbourhood.days:
                scheduler.run_until(day.end, self._report_progress)
                self._report_progress(day.end, None)
                yield self._day_results(router, day)
            self.warnings, self.plan_seconds = list(scheduler.warnings), scheduler.plan_seconds
            for dropped in router.call([(name, "dropped", ()) for name in (COORDINATOR, *homes)]):
                self.dropped += dropped

    def messages(self) -> dict[str, Any]:
        """The `messages` entry of the summary."""
        fates = self.traffic.fates
        home_days = len(self.neighbourhood.homes) * len(self.neighbourhood.days)
        return {
            **{fate: fates[fate] for fate in ("delivered", "duplicated", "lost", "cut_off")},
            "dropped": dict(sorted(self.dropped.items())),
            "bytes_up_per_home_day": self.traffic.bytes_up / home_days,
            "bytes_down_per_home_day": self.traffic.bytes_down / home_days,
        }

    def _report_progress(self, now: float, round: int | None) -> None:
        start, end = self._timetable.start, self._timetable.end
        if round is not None:
            self._progress("Planning rounds", round, None)
        elif now >= start:
            self._progress("Simulated hours", (now - start) / 3600, (end - start) / 3600)

    def _day_results(self, router: HostRouter, day: TimeGrid) -> CommunityDay:
        neighbourhood, objective = self.neighbourhood, self.neighbourhood.objective(day)
        [(commitment, steps)] = router.call([(COORDINATOR, "day_results", (day,))])
        members = commitment.members if commitment else {}
        builder = HomeDayBuilder(
            day, self._timetable, objective.terms, neighbourhood.scenario.coordinator.realtime
        )
        commits = {name: member.commit for name, member in members.items()}
        homes = router.call(
            [(name, "day_results", (builder, commits.get(name))) for name in neighbourhood.homes]
        )
        actual_prices = neighbourhood.prices.actual(day) if neighbourhood.prices else None
        by_name = dict(zip(neighbourhood.homes, homes, strict=True))
        control = day.with_step(self._timetable.control_seconds)
        outcome = commitment, steps, by_name
        return CommunityDay(day, control, objective, actual_prices, *outcome, neighbourhood.limits)
