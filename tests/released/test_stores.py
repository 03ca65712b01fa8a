"""The agents' and the coordinator's stores that 0cfbfc5 wrote open whole, and the parties resume.

The expected values are read from the files with sqlite3 and msgpack alone.
"""

import sqlite3
from contextlib import closing
from datetime import datetime

import msgpack
import numpy as np
import pytest

from gridflock.config.toml import load
from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.roster_file import RosterFile
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.with_status import CoordinatorWithStatus
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.heartbeat import Heartbeat
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.messages import encode
from gridflock.series.time_grid import TimeGrid

STOPPED_AT = int(datetime.fromisoformat("2026-04-22T23:00:01+02:00").timestamp())
TODAY_END = STOPPED_AT + 3599
TOMORROW = TimeGrid(TODAY_END, 1800, 48, "Europe/Berlin")
PRICES = np.repeat([0.1 + 0.01 * ((7 * hour + 23) % 24) for hour in range(24)], 2)
COORDINATOR = None


def raw_records(folder):
    with closing(sqlite3.connect(folder / "state.sqlite")) as database:
        rows = database.execute("SELECT day, key, value FROM records")
        return {(day, key): msgpack.unpackb(value) for day, key, value in rows}


def floats(data):
    return np.frombuffer(data, "<f8")


def holds(found, written):
    """Whether `found` has all that was written. A later release may add fields."""
    if isinstance(written, dict):
        return all(key in found and holds(found[key], value) for key, value in written.items())
    if isinstance(written, list):
        return len(found) == len(written) and all(map(holds, found, written))
    return found == written


class ResumedDeployment:
    """The live parties, started from their configs and stores, on a virtual clock."""

    def __init__(self, folder):
        self.now, self.sent = STOPPED_AT, []
        self.written = {home: raw_records(folder / "homes" / home) for home in ("ash", "beech")}
        self.written[COORDINATOR] = raw_records(folder / "coordinator")
        settings = load(ServiceSettings, folder / "coordinator/coordinator.toml")
        self.stores, self.gateways = {COORDINATOR: settings.open_store()}, {}
        stored = self.stores[COORDINATOR].read(since=0)
        self.prices = LivePrices(settings.market, settings.timezone, stored, lambda: self.now)
        roster = RosterFile(settings.roster)
        self.coordinator = CoordinatorWithStatus(settings, roster, stored, self.now, self.prices)
        for home in roster:
            config = GatewaySettings.read(folder / "homes" / home / "agent.toml")
            self.stores[home] = config.open_store()
            self.gateways[home] = Gateway(config, self.stores[home], self.now)
        self.parties = {home: gateway.agent for home, gateway in self.gateways.items()}
        self.parties[COORDINATOR] = self.coordinator

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            for gateway in self.gateways.values():
                gateway.tick(self.now)
            while due := [name for name, each in self.parties.items() if each.wake_at <= self.now]:
                self._deliver(due[0], self.parties[due[0]].wake(self.now))

    def _deliver(self, sender, out):
        self.stores[sender].write(out.records)
        for message, to in out.outgoing:
            self.sent.append(message)
            for name in [COORDINATOR] if sender else [to] if to else self.gateways:
                self._deliver(name, self.parties[name].receive(self.now, sender, encode(message)))


@pytest.fixture
def resumed(deployment):
    parties = ResumedDeployment(deployment)
    yield parties
    for store in parties.stores.values():
        assert store.notice is None
        store.close()


@pytest.mark.parametrize("home", ["ash", "beech"])
def test_a_home_has_its_plans_offers_and_commitment(resumed, home):
    plans = {
        place: value for place, value in resumed.written[home].items() if "gateway" not in place[1]
    }
    assert len(plans) == {"ash": 5, "beech": 3}[home]
    for (end, key), written in plans.items():
        day = resumed.gateways[home].agent.plan_store[end]
        found = {"brief": day.negotiation_inputs, "commitment": day.commitment}
        found |= {f"offer/{round}": offer for round, offer in day.offers.items()}
        assert holds(found[key].model_dump(), written), key


def test_a_home_has_its_history_level_and_opt_out(resumed):
    ash, beech = resumed.gateways.values()
    assert (ash.opted_out, beech.opted_out) == (False, True)
    state = resumed.written["ash"][2**40, "gateway/standing"]
    assert ash.read(STOPPED_AT).levels == state["levels"]
    assert ash.tariff(TOMORROW).buy == pytest.approx(PRICES)

    # The next save rewrites today's history from what was restored, with one more slot.
    resumed.run(301)
    resumed.gateways["ash"].save(resumed.now)
    saved = resumed.stores["ash"].read(since=0)
    [place] = [place for place in resumed.written["ash"] if place[1] == "gateway/log/load"]
    before, after = floats(resumed.written["ash"][place]["values"]), floats(saved[place]["values"])
    known = np.isfinite(before)
    assert np.isfinite(after).sum() == known.sum() + 1 > 1
    assert after[known].tolist() == before[known].tolist()


def test_the_coordinator_has_its_commitment_steps_and_prices(resumed):
    written, today = (
        resumed.written[COORDINATOR],
        resumed.coordinator.status(STOPPED_AT, None).today,
    )
    assert holds(today.result.model_dump(), written[TODAY_END, "agreement"]) and today.members == 2
    steps = [value for (_, key), value in written.items() if key.startswith("step/")]
    assert len(steps) == 12
    for step in steps:
        index = today.steps.index(step["dispatch"]["at"])
        assert today.committed_kw[index] == step["committed_kw"]
        assert step["metered_kw"] in (None, today.actual_kw[index - 1])
    assert resumed.prices.forecast(TOMORROW).energy == pytest.approx(PRICES)


def test_the_rounds_go_on_where_they_stopped_and_today_keeps_its_plan(resumed):
    state = resumed.written[COORDINATOR][TOMORROW.end, "standing"]
    resumed.run(120)
    calls = [message for message in resumed.sent if message.type == "call"]
    assert holds(calls[0].model_dump(), state["call"]) and calls[0].round == 3
    commits = [message for message in resumed.sent if message.type == "commit"]
    assert [(each.plan, each.end) for each in commits] == [(calls[0].plan, TOMORROW.end)] * 2
    assert {call.end for call in calls} == {TOMORROW.end}
    status = resumed.coordinator.status(resumed.now, None)
    assert [home.counted for home in status.homes] == [True, True]
    assert resumed.gateways["ash"].status == "controlling"


def test_a_check_reads_the_heartbeat_file(deployment):
    heartbeat = Heartbeat.read(deployment / "homes/ash/state.sqlite")
    assert (heartbeat.at, heartbeat.linked, heartbeat.committed) == (STOPPED_AT, True, True)
