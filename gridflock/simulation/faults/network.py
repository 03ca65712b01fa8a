"""Decides the fate of each message between a home and the coordinator."""

import random
from collections import Counter
from math import exp

from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.faults.fault_plan import FaultPlan
from gridflock.simulation.faults.settings import BROKER


class SimulatedNetwork:
    """Drops, delays and duplicates messages at random, and cuts links during outages."""

    def __init__(self, fault_plan: FaultPlan, seed: int) -> None:
        self._faults, self._slow_seconds = fault_plan.faults, fault_plan.slow_seconds
        self._rng = random.Random(seed)
        self._bursts: dict[tuple[str, str], tuple[float, bool]] = {}
        self._cut: Counter[tuple[str, str]] = Counter()
        self._crashes: Counter[str] = Counter()
        self.perfect = not fault_plan.faults.configured

    def apply_outage(self, name: str, kind: str, change: int) -> None:
        """Begin an outage with a change of 1, and end it with -1. Outages may overlap."""
        if kind != "deaf":
            self._cut[name, "send"] += change
        if kind != "mute":
            self._cut[name, "receive"] += change
        if kind == "crash":
            self._crashes[name] += 1

    def connects(self, sender: str, recipient: str) -> bool:
        ends = (
            (sender, "send"),
            (BROKER, "receive"),
            (BROKER, "send"),
            (recipient, "receive"),
        )
        return not any(self._cut[end] for end in ends)

    def epoch(self, sender: str, recipient: str) -> int:
        """Grows with each crash on the path. A message in flight is lost if this changes."""
        return self._crashes[sender] + self._crashes[BROKER] + self._crashes[recipient]

    def delays(self, now: float, sender: str, recipient: str) -> list[float]:
        """The delay of each copy in seconds; empty if the message is lost."""
        faults = self._faults
        if self._loses(now, sender, recipient):
            return []
        copies = 2 if self._rng.random() < faults.duplicate else 1
        slow = self._slow_seconds.get(sender, 0.0)
        return [slow + self._rng.uniform(*faults.delay_seconds) for _ in range(copies)]

    def _loses(self, now: float, sender: str, recipient: str) -> bool:
        faults = self._faults
        one_way = faults.loss_down if sender == COORDINATOR else faults.loss_up
        loss = faults.loss if one_way is None else one_way
        lost = self._rng.random() < loss
        if faults.burst_seconds is None or loss == 1:
            return lost
        # Gilbert's two-state loss model in continuous time: a link keeps its state or redraws it.
        before, was_lost = self._bursts.get((sender, recipient), (now, lost))
        if self._rng.random() < exp((before - now) / (faults.burst_seconds * (1 - loss))):
            lost = was_lost
        self._bursts[sender, recipient] = now, lost
        return lost
