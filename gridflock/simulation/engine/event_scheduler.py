"""Simulated time. It skips to the next thing that is due, once every party has had its say.

Both transports run on it, so they give the same results, under faults too.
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


class Delivery(NamedTuple):
    sender: str
    recipient: str
    sent: SentMessage
    at: float
    epoch: int
    copy: int


class EventScheduler:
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
        self._instants: list[float] = []
        self._deliveries: defaultdict[float, list[Delivery]] = defaultdict(list)
        self._alarms: defaultdict[float, list[str]] = defaultdict(list)
        self._wake_at: dict[str, float] = {}
        self._early: dict[str, TurnResult] = {}
        self._deaths: Counter[str] = Counter()
        self._start([COORDINATOR, *homes])

    def run_until(self, end: float, tell: Callable[[float, int | None], None]) -> None:
        """Up to `end`, but not what is due then. `tell` hears the time, and any new round."""
        self._tell, self._end = tell, end
        while (due := min(self._outages.due, *self._instants[:1], inf)) < end:
            self.now = max(self.now, due)
            if self._outages.due <= self.now:
                self._apply_outages()
            elif deliveries := self._deliveries.pop(due, None):
                self._deliver(deliveries)
            elif sleepers := self._next_sleepers(due):
                self._turn({name: [] for name in sleepers})
            else:
                heapq.heappop(self._instants)
                tell(self.now, None)

    def _next_sleepers(self, due: float) -> list[str]:
        """The homes first, so that the coordinator acts on all that can reach it by now."""
        names = [n for n in dict.fromkeys(self._alarms.pop(due, ())) if self._wake_at[n] == due]
        if COORDINATOR in names and len(names) > 1:
            names.remove(COORDINATOR)
            self._alarms[due].append(COORDINATOR)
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
        # After a dispatch on a perfect network, nothing reaches a home before the coordinator next
        # wakes. So the home takes its next step in the same go, which halves the switching.
        quiet = network.perfect and kinds == {"dispatch"} and horizon < self._end
        self._turn(incoming, horizon if quiet else -inf, planning=bool(kinds & {"offer", "call"}))

    def _turn(
        self, incoming: Mapping[str, Incoming], horizon: float = -inf, *, planning: bool = False
    ) -> None:
        began = time.perf_counter()
        replies = {name: self._early.pop(name) for name in incoming if name in self._early}
        asked = [name for name in incoming if name not in replies]
        answers = self._router.call([(n, "turn", (self.now, incoming[n], horizon)) for n in asked])
        for name, (reply, *early) in zip(asked, answers, strict=True):
            replies[name] = reply
            if early:
                self._early[name] = early[0]
        for name in incoming:
            reply = replies[name]
            planning |= reply.planned
            self._schedule_wake(name, reply.wake_at)
            for note in reply.warnings:
                self.warnings[f"{name}: {note}"] = None
            for sent in reply.sent:
                self._post(name, sent)
        if planning:
            self.plan_seconds += time.perf_counter() - began

    def _post(self, sender: str, sent: SentMessage) -> None:
        recipients: Sequence[str] = (COORDINATOR,)
        if sender == COORDINATOR:
            recipients = self._homes if sent.to is None else (sent.to,)
            if sent.kind == "call" and sent.to is None and sent.round is not None:
                self._outages.reach_round(self.now, sent.round)
                self._tell(self.now, sent.round)
            elif sent.kind == "commit":
                self._outages.close_rounds()
        if self._network.perfect:
            self._deliveries[self.now] += [
                Delivery(sender, n, sent, self.now, 0, 0) for n in recipients
            ]
            return
        for recipient in recipients:
            self._risk(sender, recipient, sent)

    def _risk(self, sender: str, recipient: str, sent: SentMessage) -> None:
        network, now = self._network, self.now
        origin = BROKER if sent.token == LAST_WILL else sender
        if not network.connects(origin, recipient):
            self._traffic.record(now, sender, recipient, sent, "cut_off")
            return
        delays, epoch = network.delays(now, sender, recipient), network.epoch(origin, recipient)
        if not delays:
            self._traffic.record(now, sender, recipient, sent, "lost")
        for copy, delay in enumerate(delays):
            self._book(now + delay)
            self._deliveries[now + delay].append(
                Delivery(sender, recipient, sent, now, epoch, copy)
            )

    def _apply_outages(self) -> None:
        for outage, change in self._outages.changes(self.now):
            for name in outage.who:
                reachable = self._network.connects(name, BROKER)
                self._network.apply_outage(name, outage.kind, change)
                if outage.kind == "crash":
                    self._deaths[name] += change
                    if change > 0 and self._deaths[name] == 1:
                        self._crash(name, reachable)
                    elif not self._deaths[name]:
                        self._router.revive(name)
                        self._start([] if name == BROKER else [name])

    def _crash(self, name: str, reachable: bool) -> None:
        self._router.crash(name)
        self._wake_at[name] = inf
        if reachable and name not in (COORDINATOR, BROKER):
            self._risk(
                name, COORDINATOR, SentMessage(None, "goodbye", None, len(LAST_WILL), LAST_WILL, {})
            )

    def _start(self, names: Sequence[str]) -> None:
        alarms = self._router.call([(name, "start", (self.now,)) for name in names])
        for name, wake_at in zip(names, alarms, strict=True):
            self._schedule_wake(name, wake_at)

    def _schedule_wake(self, name: str, at: float) -> None:
        at = max(at, self.now)
        if at != self._wake_at.get(name):
            self._wake_at[name] = at
            if at < inf:
                self._book(at)
                self._alarms[at].append(name)

    def _book(self, at: float) -> None:
        if at not in self._alarms and at not in self._deliveries:
            heapq.heappush(self._instants, at)
