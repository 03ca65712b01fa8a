"""Real homes and a real coordinator that exchange encoded messages on a virtual clock."""

from collections import deque
from copy import deepcopy
from datetime import datetime
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridflock.agents.home_agent import HomeAgent
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.protocol.messages import encode
from gridflock.protocol.store import SqliteStore
from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.simulation.simulated_home import SimulatedHome


def at(clock):
    """The instant of "10:00" on the day, or of "eve 23:00" on the day before."""
    day = "2026-04-21" if clock.startswith("eve") else "2026-04-22"
    naive = datetime.fromisoformat(f"{day}T{clock.split()[-1]}")
    return int(naive.replace(tzinfo=ZoneInfo("Europe/Berlin")).timestamp())


START, END = at("00:00"), at("00:00") + 86400
TABLES = {
    "timezone": "Europe/Berlin",
    "start": "2026-04-22",
    "plan_minutes": 120,
    "tariff": {"buy": {"08:00": 0.3, "20:00": 0.2}, "sell": 0.1},
    "homes": [
        {
            "ids": [name],
            "load": {"00:00": 0.5 + surprise_kw, "16:00": evening_kw},
            "load_forecast": {"p50": {"00:00": 0.5, "16:00": evening_kw}},
            "pv": {"10:00": 2, "14:00": 0},
            "battery": {"capacity_kwh": 10, "power_kw": 4},
            # Only b and c can make up for a's surprise.
            "soc_band": 0.0 if surprise_kw else 0.3,
        }
        for name, evening_kw, surprise_kw in (("a", 2, 2), ("b", 3, 0), ("c", 1, 0))
    ],
}


@cache
def neighbourhood(replan_minutes=None):
    return Neighbourhood(Scenario.model_validate(TABLES | {"replan_minutes": replan_minutes}))


class Packet(NamedTuple):
    """One message on its way from a sender to one recipient."""

    at: float
    sender: str
    recipient: str
    message: object

    @property
    def kind(self):
        return self.message.type

    @property
    def round(self):
        return getattr(self.message, "round", None)

    def involves(self, name):
        return name in (self.sender, self.recipient)


class RecordingHome(SimulatedHome):
    """A simulated home that records the grid power its agent aims for in each step."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.aims_kw = {}

    def command(self, step, powers_kw, grid_kw):
        self.aims_kw[step] = grid_kw
        super().command(step, powers_kw, grid_kw)


class InMemoryCommunity:
    """Delivery is instant. Packets for which `lose` is true go to `lost`, not to `delivered`."""

    def __init__(
        self,
        running="abc",
        expected="abc",
        now="eve 23:00",
        replan_minutes=None,
        limits=None,
        **settings,
    ):
        self._limits = limits
        street = neighbourhood(replan_minutes)
        self.timetable, self.now = street.timetable(realtime=True), at(now)
        self.settings, self._expected = CoordinatorSettings(**settings), tuple(expected)
        self.simulated_homes = {
            name: RecordingHome(home, self.timetable) for name, home in street.homes.items()
        }
        self.stores = {name: SqliteStore(None) for name in (COORDINATOR, *self.simulated_homes)}
        self.parties, self.delivered, self.lost, self.warnings = {}, [], [], []
        self.lose = lambda packet: False
        for name in (*running, COORDINATOR):
            self.start(name)

    def start(self, name, *, wiped=False, **changes):
        """Start a party from its store, in place of any that runs."""
        if wiped:
            self.stores[name] = SqliteStore(None)
        stored, timetable = self.stores[name].read(since=0), self.timetable
        if name == COORDINATOR:
            party = Coordinator(
                self.settings,
                timetable,
                stored,
                self.now,
                homes=self._expected,
                limits=self._limits,
            )
        else:
            meter = self.simulated_homes[name]
            settings = meter.home_data.settings.model_copy(update=changes)
            party = HomeAgent.resume(name, settings, timetable, meter, stored, self.now)
        self.parties[name] = party

    def kill(self, name):
        del self.parties[name]

    def cut_off(self, *names):
        self.lose = lambda packet: any(map(packet.involves, names))

    def reconnect(self):
        """Stop losing messages."""
        self.cut_off()

    def run(self, until):
        """Advance the clock up to and including `until`. At equal times the homes wake first."""
        while True:
            order = {
                n: (max(p.wake_at, self.now), n == COORDINATOR) for n, p in self.parties.items()
            }
            name = min(order, key=order.get)
            if order[name][0] > at(until):
                self.now = at(until)
                return self
            self.now = order[name][0]
            self._process(name, self.parties[name].wake(self.now))

    def send(self, sender, recipient, message):
        """Deliver a message or raw bytes, and all replies. Returns the recipient's output."""
        out = self._deliver(sender, recipient, message)
        self._process(recipient, out)
        return out

    def sent(self, kind, sender=None, recipient=None):
        return [
            packet
            for packet in self.delivered
            if packet.kind == kind and sender in (None, packet.sender)
            if recipient in (None, packet.recipient)
        ]

    @property
    def commitment(self):
        return self.parties[COORDINATOR].scheduler.commitments.get(END)

    @property
    def agreed(self):
        """The homes that follow exactly what the coordinator counts on."""
        agreed = ""
        for name, member in sorted(self.commitment.members.items()) if self.commitment else ():
            own = self.parties[name].plan_store[END].commitment if name in self.parties else None
            if own and own.offer.grid_kw[-len(member.kw) :].tolist() == member.kw.tolist():
                agreed += name * (own.plan == member.commit.plan)
        return agreed

    def dropped(self, name):
        return dict(self.parties[name].rate_limiter.dropped)

    def stored(self):
        return deepcopy({name: store.read(since=0) for name, store in self.stores.items()})

    def _deliver(self, sender, recipient, message):
        payload = message if isinstance(message, bytes) else encode(message)
        origin = None if sender == COORDINATOR else sender
        return self.parties[recipient].receive(self.now, origin, payload)

    def _process(self, name, out):
        outputs = deque([(name, out)])
        while outputs:
            sender, out = outputs.popleft()
            self.stores[sender].write(out.records)
            self.warnings += [f"{sender}: {warning}" for warning in out.warnings]
            for message, to in out.outgoing:
                recipients = [COORDINATOR] if sender != COORDINATOR else [to] if to else "abc"
                for recipient in recipients:
                    packet = Packet(self.now, sender, recipient, message)
                    if recipient not in self.parties or self.lose(packet):
                        self.lost.append(packet)
                    else:
                        self.delivered.append(packet)
                        outputs.append((recipient, self._deliver(sender, recipient, message)))
