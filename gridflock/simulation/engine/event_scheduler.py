"""Simulated time. It skips to the next thing that is due, once every party has had its say.

Both transports run on it, so they give the same results, under faults too.
"""

import heapq
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import NamedTuple

from gridflock.protocol.community_client import COORDINATOR
from gridflock.simulation.engine.host_router import Stage
from gridflock.simulation.engine.party_runners import WILL, Mail, Reply, Sent
from gridflock.simulation.engine.traffic import Traffic
from gridflock.simulation.faults.network import Network
from gridflock.simulation.faults.outages import Outages
from gridflock.simulation.faults.settings import BROKER


class Parcel(NamedTuple):
    sender: str
    recipient: str
    sent: Sent
    at: float
    epoch: int
    copy: int


class Conductor:
    def __init__(
        self,
        stage: Stage,
        homes: Sequence[str],
        network: Network,
        outages: Outages,
        traffic: Traffic,
        now: float,
    ) -> None:
        self._stage, self._homes = stage, homes
        self._network, self._outages, self._traffic = network, outages, traffic
        self.now, self.plan_seconds = now, 0.0
        self.notes: dict[str, None] = {}
        self._instants: list[float] = []
        self._parcels: defaultdict[float, list[Parcel]] = defaultdict(list)
        self._alarms: defaultdict[float, list[str]] = defaultdict(list)
        self._wake_at: dict[str, float] = {}
        self._early: dict[str, Reply] = {}
        self._deaths: Counter[str] = Counter()
        self._start([COORDINATOR, *homes])

    def run_until(self, end: float, tell: Callable[[float, int | None], None]) -> None:
        """Up to `end`, but not what is due then. `tell` hears the time, and any new round."""
        self._tell, self._end = tell, end
        while (due := min(self._outages.due, *self._instants[:1], inf)) < end:
            self.now = max(self.now, due)
            if self._outages.due <= self.now:
                self._afflict()
            elif parcels := self._parcels.pop(due, None):
                self._deliver(parcels)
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

    def _deliver(self, parcels: list[Parcel]) -> None:
        network = self._network
        mail: defaultdict[str, list[tuple[str | None, bytes]]] = defaultdict(list)
        for sender, recipient, sent, at, epoch, copy in parcels:
            origin = BROKER if sent.token == WILL else sender
            if network.perfect or (
                network.connects(origin, recipient) and network.epoch(origin, recipient) == epoch
            ):
                mail[recipient].append((None if sender == COORDINATOR else sender, sent.token))
                fate = "duplicated" if copy else "delivered"
                self._traffic.note(at, sender, recipient, sent, fate, self.now)
            else:
                self._traffic.note(at, sender, recipient, sent, "cut_off")
        kinds, horizon = {parcel.sent.kind for parcel in parcels}, self._wake_at[COORDINATOR]
        # After a dispatch on a perfect network, nothing reaches a home before the coordinator next
        # wakes. So the home takes its next step in the same go, which halves the switching.
        quiet = network.perfect and kinds == {"dispatch"} and horizon < self._end
        self._turn(mail, horizon if quiet else -inf, planning=bool(kinds & {"offer", "call"}))

    def _turn(
        self, mail: Mapping[str, Mail], horizon: float = -inf, *, planning: bool = False
    ) -> None:
        began = time.perf_counter()
        replies = {name: self._early.pop(name) for name in mail if name in self._early}
        asked = [name for name in mail if name not in replies]
        answers = self._stage.do([(n, "turn", (self.now, mail[n], horizon)) for n in asked])
        for name, (reply, *early) in zip(asked, answers, strict=True):
            replies[name] = reply
            if early:
                self._early[name] = early[0]
        for name in mail:
            reply = replies[name]
            planning |= reply.planned
            self._set_alarm(name, reply.wake_at)
            for note in reply.notes:
                self.notes[f"{name}: {note}"] = None
            for sent in reply.sent:
                self._post(name, sent)
        if planning:
            self.plan_seconds += time.perf_counter() - began

    def _post(self, sender: str, sent: Sent) -> None:
        recipients: Sequence[str] = (COORDINATOR,)
        if sender == COORDINATOR:
            recipients = self._homes if sent.to is None else (sent.to,)
            if sent.kind == "call" and sent.to is None and sent.round is not None:
                self._outages.reach_round(self.now, sent.round)
                self._tell(self.now, sent.round)
            elif sent.kind == "commit":
                self._outages.close_rounds()
        if self._network.perfect:
            self._parcels[self.now] += [Parcel(sender, n, sent, self.now, 0, 0) for n in recipients]
            return
        for recipient in recipients:
            self._risk(sender, recipient, sent)

    def _risk(self, sender: str, recipient: str, sent: Sent) -> None:
        network, now = self._network, self.now
        origin = BROKER if sent.token == WILL else sender
        if not network.connects(origin, recipient):
            self._traffic.note(now, sender, recipient, sent, "cut_off")
            return
        delays, epoch = network.delays(now, sender, recipient), network.epoch(origin, recipient)
        if not delays:
            self._traffic.note(now, sender, recipient, sent, "lost")
        for copy, delay in enumerate(delays):
            self._book(now + delay)
            self._parcels[now + delay].append(Parcel(sender, recipient, sent, now, epoch, copy))

    def _afflict(self) -> None:
        for scene, change in self._outages.changes(self.now):
            for name in scene.who:
                reachable = self._network.connects(name, BROKER)
                self._network.afflict(name, scene.kind, change)
                if scene.kind == "crash":
                    self._deaths[name] += change
                    if change > 0 and self._deaths[name] == 1:
                        self._crash(name, reachable)
                    elif not self._deaths[name]:
                        self._stage.revive(name)
                        self._start([] if name == BROKER else [name])

    def _crash(self, name: str, reachable: bool) -> None:
        self._stage.crash(name)
        self._wake_at[name] = inf
        if reachable and name not in (COORDINATOR, BROKER):
            self._risk(name, COORDINATOR, Sent(None, "goodbye", None, len(WILL), WILL, {}))

    def _start(self, names: Sequence[str]) -> None:
        alarms = self._stage.do([(name, "start", (self.now,)) for name in names])
        for name, wake_at in zip(names, alarms, strict=True):
            self._set_alarm(name, wake_at)

    def _set_alarm(self, name: str, at: float) -> None:
        at = max(at, self.now)
        if at != self._wake_at.get(name):
            self._wake_at[name] = at
            if at < inf:
                self._book(at)
                self._alarms[at].append(name)

    def _book(self, at: float) -> None:
        if at not in self._alarms and at not in self._parcels:
            heapq.heappush(self._instants, at)
