"""Scripted homes and a monitored coordinator, on a virtual clock."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from gridflock.config.toml import load, validate
from gridflock.coordinator.service.live_limits import LiveLimits
from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.roster_file import RosterFile
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.with_status import CoordinatorWithStatus
from gridflock.protocol.messages import (
    Call,
    Commit,
    Dispatch,
    Offer,
    Range,
    ReplanCall,
    ReplanOffer,
    encode,
)
from gridflock.protocol.store import SqliteStore


def at(clock, day="2026-06-10"):
    berlin = ZoneInfo("Europe/Berlin")
    return datetime.fromisoformat(f"{day}T{clock}").replace(tzinfo=berlin).timestamp()


def samples(text):
    """Metrics by name, or by name and label, as Prometheus's own parser reads them."""
    found = (s for family in text_string_to_metric_families(text) for s in family.samples)
    return {(s.name, *s.labels.values()) if s.labels else s.name: s.value for s in found}


def write_feeder(folder):
    """A source of 240 V, and three loads on phase A after 0.1, 1.5 and 1.6 ohms of line."""
    files = {
        "Source": "[Source]\nVoltage=11 kV\npu=1.0\nISC3=3000 A\nISC1=5 A",
        "Transformer": "Name,phases,bus1,bus2,kV_pri,kV_sec,MVA,Conn_pri,Conn_sec,%XHL,"
        "% resistance\nTR1,3,SourceBus,1,11,0.4157,0.8,Delta,Wye,4,0.4",
        "LineCodes": "Name,nphases,R1,X1,R0,X0,C1,C0,Units\nthin,3,1,0.01,1,0.01,0,0,km",
        "Lines": "Name,Bus1,Bus2,Phases,Length,Units,LineCode\nLINE1,1,2,ABC,100,m,thin\n"
        "LINE2,2,3,ABC,1400,m,thin\nLINE3,3,4,ABC,100,m,thin",
        "Loads": "Name,numPhases,Bus,phases,kV,Model,Connection,kW,PF,Yearly"
        + "".join(f"\nLOAD{n},1,{n + 1},A,0.23,1,wye,1,1,none" for n in (1, 2, 3)),
    }
    (folder / "feeder").mkdir()
    for name, text in files.items():
        (folder / "feeder" / f"{name}.csv").write_text(text + "\n")


@dataclass
class ScriptedHome:
    """Plans `own_kw`, yields to calls by `flexibility`, and draws `off_kw` more than planned.

    It follows a dispatch by up to `room_kw` each way.
    """

    own_kw: object
    flexibility: float = 0.0
    off_kw: float = 0.0
    replans: bool | None = None
    room_kw: float = 0.0
    followed_kw: dict = field(default_factory=dict)
    offers: dict = field(default_factory=dict)
    plans: dict = field(default_factory=dict)

    def answer(self, message):
        if isinstance(message, Commit):
            self.plans[message.end] = self.offers[message.end, message.round]
        if isinstance(message, Dispatch) and self.room_kw:
            move_kw = np.clip(message.mu, -self.room_kw, self.room_kw)
            self.followed_kw[message.at] = float(self.power_kw(message.at) + move_kw)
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
            before = step - step_seconds
            return Range(
                at=step,
                low=kw - self.room_kw,
                best=kw,
                high=kw + self.room_kw,
                metered=self.followed_kw.get(before, self.power_kw(before)),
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

    def __init__(self, homes, now, folder=Path(), config=None, **tables):
        """The settings come from the file `config`, or else from `tables`."""
        shared = {"community": "elm", "timezone": "Europe/Berlin", "broker": {"url": "mqtt://x"}}
        self.settings = validate(ServiceSettings, shared | tables, folder / "coordinator.toml")
        self.homes, self.now, self.store, self.config = homes, now, SqliteStore(None), config
        self.cut_off, self.warnings = set(), []
        self.restart()

    def restart(self):
        if self.config:
            self.settings = load(ServiceSettings, self.config)
        settings, stored = self.settings, self.store.read(since=0)
        self.prices = settings.market and LivePrices(
            settings.market, settings.timezone, stored, lambda: self.now
        )
        self.limits = LiveLimits(settings, stored, self.config)
        self.monitor = CoordinatorWithStatus(
            settings, RosterFile(settings.roster), stored, self.now, self.prices, self.limits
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
