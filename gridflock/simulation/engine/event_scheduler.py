"""Simulated time: once every party has finished its turn, the clock jumps to the next event.

Both transports use this scheduler, so they give the same results, under faults too.
"""

import heapq
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from gridflock.protocol.party import Incoming
from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.engine.host_router import HostRouter
from gridflock.simulation.engine.party_runners import LAST_WILL, SentMessage, TurnResult
from gridflock.simulation.engine.traffic import TrafficLog
from gridflock.simulation.faults.network import SimulatedNetwork
from gridflock.simulation.faults.outages import OutageTimeline
from gridflock.simulation.faults.settings import BROKER

_UNANSWERED = {"dispatch", "replan_commit"}


class Delivery(NamedTuple):
    """One copy of a message in flight to one recipient. `at` is when it was sent."""

    sender: str
    recipient: str
    sent: SentMessage
    at: float
    epoch: int
    copy: int


class EventScheduler:
    """Runs events in time order. At one instant: outages, then deliveries, then wake-ups."""

    def __init__(
        self,
        router: HostRouter,
        homes: Sequence[str],
        network: SimulatedNetwork,
        outages: OutageTimeline,
        traffic: TrafficLog,
        now: float,
    ) -> None:
        self._router, self._homes = router, homes
        self._network, self._outages, self._traffic = network, outages, traffic
        self.now, self.plan_seconds = now, 0.0
        self.warnings: dict[str, None] = {}
        self._due_times: list[float] = []
        self._deliveries: defaultdict[float, list[Delivery]] = defaultdict(list)
        self._wakeups: defaultdict[float, list[str]] = defaultdict(list)
        self._wake_at: dict[str, float] = {}
        self._early: dict[str, TurnResult] = {}
        self._active_crashes: Counter[str] = Counter()
        self._start([COORDINATOR, *homes])

    def run_until(self, end: float, on_progress: Callable[[float, int | None], None]) -> None:
        """Run every event that is due strictly before `end`.

        `on_progress` gets the time, and the number of a round when one is called, or else None.
        """
        self._on_progress, self._end = on_progress, end
        while (due := min(self._outages.due, *self._due_times[:1], inf)) < end:
            self.now = max(self.now, due)
            if self._outages.due <= self.now:
                self._apply_outages()
            elif deliveries := self._deliveries.pop(due, None):
                self._deliver(deliveries)
            elif waking := self._pop_wakeups(due):
                self._turn({name: [] for name in waking})
            else:
                heapq.heappop(self._due_times)
                on_progress(self.now, None)

    def _pop_wakeups(self, due: float) -> list[str]:
        """Who wakes next. Homes go first, so the coordinator has their messages when it wakes."""
        names = [n for n in dict.fromkeys(self._wakeups.pop(due, ())) if self._wake_at[n] == due]
        if COORDINATOR in names and len(names) > 1:
            names.remove(COORDINATOR)
            self._wakeups[due].append(COORDINATOR)
        self._wake_at.update(dict.fromkeys(names, inf))
        return names

    def _deliver(self, deliveries: list[Delivery]) -> None:
        network = self._network
        incoming: defaultdict[str, list[tuple[str | None, bytes]]] = defaultdict(list)
        for sender, recipient, sent, at, epoch, copy in deliveries:
            origin = BROKER if sent.token == LAST_WILL else sender
            if network.perfect or (
                network.connects(origin, recipient) and network.epoch(origin, recipient) == epoch
            ):
                incoming[recipient].append((None if sender == COORDINATOR else sender, sent.token))
                fate = "duplicated" if copy else "delivered"
                self._traffic.record(at, sender, recipient, sent, fate, self.now)
            else:
                self._traffic.record(at, sender, recipient, sent, "cut_off")
        kinds, horizon = {delivery.sent.kind for delivery in deliveries}, self._wake_at[COORDINATOR]
        # On a perfect network, nothing follows these messages before the coordinator next wakes.
        # So one request runs the home's next turn too, which halves the process switches.
        ahead = network.perfect and kinds <= _UNANSWERED and horizon < self._end
        self._turn(incoming, horizon if ahead else -inf, planning=bool(kinds & {"offer", "call"}))

    def _turn(
        self, incoming: Mapping[str, Incoming], horizon: float = -inf, *, planning: bool = False
    ) -> None:
        """Run a turn of each party in `incoming`. See `LocalHost._turns` for `horizon`."""
        began = time.perf_counter()
        results = {name: self._early.pop(name) for name in incoming if name in self._early}
        names = [name for name in incoming if name not in results]
        turns = self._router.call([(n, "turn", (self.now, incoming[n], horizon)) for n in names])
        for name, (result, *early) in zip(names, turns, strict=True):
            results[name] = result
            if early:
                self._early[name] = early[0]
        for name in incoming:
            result = results[name]
            planning |= result.planned
            self._schedule_wake(name, result.wake_at)
            for warning in result.warnings:
                self.warnings[f"{name}: {warning}"] = None
            for sent in result.sent:
                self._send(name, sent)
        if planning:
            self.plan_seconds += time.perf_counter() - began

    def _send(self, sender: str, sent: SentMessage) -> None:
        recipients: Sequence[str] = (COORDINATOR,)
        if sender == COORDINATOR:
            recipients = self._homes if sent.to is None else (sent.to,)
            # A call of round 0 to one home only invites it. On a feeder, later ones go to inboxes.
            if sent.kind == "call" and sent.round is not None and (sent.round or sent.to is None):
                self._outages.reach_round(self.now, sent.round)
                self._on_progress(self.now, sent.round)
            elif sent.kind == "commit":
                self._outages.close_rounds()
        if self._network.perfect:
            self._deliveries[self.now] += [
                Delivery(sender, n, sent, self.now, 0, 0) for n in recipients
            ]
            return
        for recipient in recipients:
            self._transmit(sender, recipient, sent)

    def _transmit(self, sender: str, recipient: str, sent: SentMessage) -> None:
        """Pass a message through the faulty network, which may drop, delay or duplicate it."""
        network, now = self._network, self.now
        origin = BROKER if sent.token == LAST_WILL else sender
        if not network.connects(origin, recipient):
            self._traffic.record(now, sender, recipient, sent, "cut_off")
            return
        delays, epoch = network.delays(now, sender, recipient), network.epoch(origin, recipient)
        if not delays:
            self._traffic.record(now, sender, recipient, sent, "lost")
        for copy, delay in enumerate(delays):
            self._add_due_time(now + delay)
            self._deliveries[now + delay].append(
                Delivery(sender, recipient, sent, now, epoch, copy)
            )

    def _apply_outages(self) -> None:
        for outage, change in self._outages.changes(self.now):
            for name in outage.who:
                reachable = self._network.connects(name, BROKER)
                self._network.apply_outage(name, outage.kind, change)
                if outage.kind == "crash":
                    self._active_crashes[name] += change
                    if change > 0 and self._active_crashes[name] == 1:
                        self._crash(name, reachable)
                    elif not self._active_crashes[name]:
                        self._router.restart(name)
                        self._start([] if name == BROKER else [name])

    def _crash(self, name: str, reachable: bool) -> None:
        self._router.crash(name)
        self._wake_at[name] = inf
        if reachable and name not in (COORDINATOR, BROKER):
            self._transmit(
                name, COORDINATOR, SentMessage(None, "goodbye", None, len(LAST_WILL), LAST_WILL, {})
            )

    def _start(self, names: Sequence[str]) -> None:
        wake_times = self._router.call([(name, "start", (self.now,)) for name in names])
        for name, wake_at in zip(names, wake_times, strict=True):
            self._schedule_wake(name, wake_at)

    def _schedule_wake(self, name: str, at: float) -> None:
        at = max(at, self.now)
        if at != self._wake_at.get(name):
            self._wake_at[name] = at
            if at < inf:
                self._add_due_time(at)
                self._wakeups[at].append(name)

    def _add_due_time(self, at: float) -> None:
        if at not in self._wakeups and at not in self._deliveries:
            heapq.heappush(self._due_times, at)
