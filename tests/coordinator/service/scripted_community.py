"""Scripted homes and a monitored coordinator, on a virtual clock."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from gridflock.config.toml import validate
from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.roster_file import RosterFile
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.with_status import CoordinatorWithStatus
from gridflock.protocol.messages import Call, Commit, Offer, Range, ReplanCall, ReplanOffer, encode
from gridflock.protocol.store import SqliteStore


def at(clock, day="2026-06-10"):
    berlin = ZoneInfo("Europe/Berlin")
    return datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=berlin).timestamp()


def samples(text):
    """Metrics by name, or by name and label, as Prometheus's own parser reads them."""
    found = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return {(s.name, *s.labels.values()) if s.labels else s.name: s.value for s in found}


@dataclass
class ScriptedHome:
    """Plans `own_kw`, yields to calls by `flexibility`, and draws `off_kw` more than planned."""

    own_kw: object
    flexibility: float = 0.0
    off_kw: float = 0.0
    replans: bool | None = None
    offers: dict = field(default_factory=dict)
    plans: dict = field(default_factory=dict)

    def answer(self, message):
        if isinstance(message, Commit):
            self.plans[message.end] = self.offers[message.end, message.round]
        if isinstance(message, ReplanCall):
            kw = np.full(message.steps, self.own_kw + self.off_kw)
            return ReplanOffer(start=message.start, round=message.round, kw=kw)
        if not isinstance(message, Call):
            return None
        kw = own = (np.zeros(100) + np.resize(self.own_kw, 100)[::-1])[-message.steps :]
        if message.round:
            last = self.offers.get((message.end, message.round - 1), own) * (message.round > 1)
            pull = message.rho * (last + message.shift) - message.multiplier
            kw = (own + self.flexibility * pull) / (1 + self.flexibility * message.rho)
        self.offers[message.end, message.round] = kw
        return Offer(
            plan=message.plan, round=message.round, end=message.end, kw=kw, replans=self.replans
        )

    def declare(self, step, step_seconds):
        if (kw := self.power_kw(step)) is not None:
            return Range(
                at=step,
                low=kw,
                best=kw,
                high=kw,
                metered=self.power_kw(step - step_seconds),
                replans=self.replans,
            )
        return None

    def power_kw(self, step):
        for end, plan in self.plans.items():
            if -len(plan) <= (from_end := (step - end) // 1800) < 0:
                return float(plan[from_end] + self.off_kw)
        return None


class ScriptedCommunity:
    """Runs a `CoordinatorWithStatus` with `homes`. Messages to and from `cut_off` are lost."""

    def __init__(self, homes, now, folder=Path(), **tables):
        shared = {"community": "elm", "timezone": "Europe/Berlin", "broker": {"url": "mqtt://x"}}
        self.settings = validate(ServiceSettings, shared | tables, folder / "coordinator.toml")
        self.homes, self.now, self.store = homes, now, SqliteStore(None)
        self.cut_off, self.warnings = set(), []
        self.restart()

    def restart(self):
        settings, stored = self.settings, self.store.read(since=0)
        self.prices = settings.market and LivePrices(
            settings.market, settings.timezone, stored, lambda: self.now
        )
        self.monitor = CoordinatorWithStatus(
            settings, RosterFile(settings.roster), stored, self.now, self.prices
        )

    def run(self, until):
        while (due := min(self.monitor.wake_at, step := int(self.now // 300 + 1) * 300)) <= until:
            self.now = max(self.now, due)
            for name, home in self.homes.items():
                if due == step:
                    self.send(name, home.declare(step, 300))
            self._process(self.monitor.wake(self.now))
        self.now = until
        return self.status()

    def status(self):
        return self.monitor.status(self.now, None)

    def send(self, name, message):
        if message and name not in self.cut_off:
            self._process(self.monitor.receive(self.now, name, encode(message)))

    def _process(self, out):
        self.store.write(out.records)
        self.warnings += out.warnings
        for message, to in out.outgoing:
            for name, home in self.homes.items():
                if to in (None, name) and name not in self.cut_off:
                    self.send(name, home.answer(message))
