"""A gateway agent's resident memory. Needs Linux or macOS, and psutil.

    python benchmarks/gateway_memory.py [--days 30] [--stochastic] [--homeassistant] [--messages N]

First the agent runs for the days on a virtual clock: re-plans, the Victron preset, a battery with
wear, a water heater, forecasts from its own history, a price file that is rewritten daily, and its
real store. A coordinator and the scripted device share its process, so the figure errs high. Then
`gridflock agent` itself runs between two brokers, and takes a flood of readings.
"""

import argparse
import asyncio
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # As the command does.

import psutil

from gridflock.agents.planning.piqp_solver import keep_one_workspace
from gridflock.coordinator.coordinator import Coordinator
from gridflock.coordinator.prices import PriceProfiles
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.heartbeat import Heartbeat
from gridflock.gateway.home_broker_bridge import HomeBrokerBridge
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.simulated_plant import SyntheticHousehold, UtcDayProfile
from gridflock.protocol.messages import encode
from gridflock.protocol.store import KEEP_SECONDS
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.time_grid import TimeGrid, local

LIMIT_MIB, FLAT_MIB = 120, 5
START, DAY, TICK = 1780264800, 86400, 60  # 2026-06-01 in Berlin
CONFIG = """
id = "ash"
community = "street"
timezone = "Europe/Berlin"
replan_minutes = 30
broker.url = "{community}"
[home]
tariff = {{ buy = {{ file = "prices.csv" }}, sell = 0.08 }}
battery = {{ capacity_kwh = 10, power_kw = 5, wear = {{ price_per_kwh = 300 }} }}
water_heaters = [{{ power_kw = 2, capacity_kwh = 6, demand = 0.25 }}]
[device]
preset = "victron"
name = "portal"
control = true
broker.url = "{own}"
[[device.water_heaters]]
power = "tank/power"
level = "tank/level"
setpoint = {{ topic = "tank/set", release = "auto" }}
"""


class VictronSystem:
    """A scripted Victron system and water heater, with a synthetic load and PV."""

    def __init__(self, settings):
        household = SyntheticHousehold("street", "ash", settings.timezone, settings.site)
        self.load, self.pv = UtcDayProfile(household.load_kw), UtcDayProfile(household.pv_kw)
        self.soc, self.tank, self.grid_w, self.heater_w = 50.0, 50.0, None, 250.0

    def on_message(self, topic, payload):
        if topic.endswith("Overrides/Setpoint"):
            self.grid_w = json.loads(payload)["value"]
        elif topic == "tank/set":
            self.heater_w = 250.0 if payload == "auto" else float(payload)

    def readings(self, now, seconds):
        moment = TimeGrid(int(now), 60, 1)
        load_w, pv_w = (1000 * profile.over(moment).item() for profile in (self.load, self.pv))
        net_w = load_w + self.heater_w - pv_w
        battery_w = min(max((self.grid_w or 0) - net_w, -5000 * (self.soc > 10)), 5000)
        battery_w = min(battery_w, 5000 * (self.soc < 99))
        self.soc += battery_w * seconds / 3600 / 100
        self.tank = min(max(self.tank + (self.heater_w - 250) * seconds / 3600 / 60, 0), 100)
        system = {
            "Ac/Grid/L1/Power": net_w + battery_w,
            "Dc/Pv/Power": pv_w,
            "Dc/Battery/Power": battery_w,
            "Dc/Battery/Soc": self.soc,
        }
        payloads = {f"N/portal/system/0/{path}": {"value": value} for path, value in system.items()}
        payloads |= {"tank/power": self.heater_w, "tank/level": self.tank}
        return [(topic, json.dumps(value).encode()) for topic, value in payloads.items()]


def configure(folder, community="mqtt://127.0.0.1:8883", own="mqtt://127.0.0.1:1883"):
    (folder / "agent.toml").write_text(CONFIG.format(community=community, own=own))
    return GatewaySettings.read(folder / "agent.toml")


def write_prices(folder, now):
    hours = [local(now // 3600 * 3600 + 3600 * hour, "Europe/Berlin") for hour in range(-24, 49)]
    rows = (f"{at.isoformat()},{0.2 + 0.01 * ((at.hour + at.day) % 12):.2f}\n" for at in hours)
    (folder / "prices.csv").write_text("time,price\n" + "".join(rows))


def coordinator_for(settings, stochastic):
    if not stochastic:
        return Coordinator(CoordinatorSettings(), settings.timetable(), {}, START, homes=["ash"])
    market = MarketSettings(price={"07:00": 0.15, "22:00": 0.08}, strategy="stochastic")
    prices = PriceProfiles.read(market, ProfileLoader(settings.timezone), None)
    config = CoordinatorSettings(objective="market", max_rounds=20)
    return Coordinator(
        config, settings.timetable(), {}, START, homes=["ash"], market=market, prices=prices
    )


def exchange_messages(now, home, coordinator, store):
    """Pass messages between the two parties, until neither has anything due at this instant."""
    while due := [party for party in (home, coordinator) if party.wake_at <= now]:
        turns = [(party, party.wake(now)) for party in due]
        while turns:
            party, out = turns.pop(0)
            other, sender = (coordinator, "ash") if party is home else (home, None)
            store.write(out.records if party is home else [])
            turns += [(other, other.receive(now, sender, encode(x.message))) for x in out.outgoing]


def run_days(folder, days, stochastic):
    keep_one_workspace()  # As the command does.
    settings = configure(folder)
    store, system = settings.open_store(), VictronSystem(settings)
    gateway, coordinator = Gateway(settings, store, START), coordinator_for(settings, stochastic)
    publishers = [HomeBrokerBridge(gateway), *gateway.real_plant.publishers.values()]
    for publisher in publishers:
        publisher.connected = True
    print("day  resident MiB  store kB  committed  controlling")
    sizes = []
    for day in range(days):
        write_prices(folder, START + day * DAY)
        controlling = 0
        for now in range(START + day * DAY, START + (day + 1) * DAY, TICK):
            for topic, payload in system.readings(now, TICK):
                gateway.on_message(now, topic, payload, False)
            gateway.tick(now)
            exchange_messages(now, gateway.agent, coordinator, store)
            for sent in [sent for one in publishers for sent in one.due(now, new_connection=False)]:
                system.on_message(sent.topic, sent.payload)
            controlling += gateway.status == "controlling"
        store.prune(before=now - KEEP_SECONDS)
        sizes.append(psutil.Process().memory_info().rss / 2**20)
        committed = gateway.agent.plan_store[now + TICK].commitment is not None
        print(
            f"{day + 1:3}{sizes[-1]:14.1f}{settings.state.stat().st_size / 1000:10.0f}"
            f"{'yes' if committed else 'no':>11}{controlling * TICK / DAY:13.0%}",
            flush=True,
        )
    return sizes


async def flood(folder, messages):
    from gridflock.broker.servers import EmbeddedBroker

    community, own = EmbeddedBroker(), EmbeddedBroker()
    community.start()
    own.start()
    settings = configure(folder, community.endpoint, own.endpoint)
    write_prices(folder, time.time())
    system, sizes = VictronSystem(settings), []
    agent = subprocess.Popen([sys.executable, "-m", "gridflock", "agent", folder / "agent.toml"])
    try:
        async with own.endpoint.client("device") as client, asyncio.timeout(900):
            await client.subscribe("gridflock-home/ash/status")
            status, sent = b"", 0
            while sent < messages:
                for topic, payload in system.readings(time.time(), 0) * (20 if sizes else 1):
                    await client.publish(topic, payload)
                    sent += bool(sizes)
                await asyncio.sleep(0.05)
                while len(client.messages):
                    status = (await anext(client.messages)).payload
                if sizes or status == b"controlling":
                    sizes.append(psutil.Process(agent.pid).memory_info().rss / 2**20)
        assert status == b"controlling" and Heartbeat.read(settings.state).linked
    finally:
        agent.terminate()
        agent.wait()
        community.stop()
        own.stop()
    return sizes


def peak_mib(who):
    return resource.getrusage(who).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=30)
    parser.add_argument("--stochastic", action="store_true", help="plan nine scenarios")
    parser.add_argument("--messages", type=int, default=100_000)
    parser.add_argument("--homeassistant", action="store_true", help="load its client too")
    args = parser.parse_args()
    if args.homeassistant:
        import_module("gridflock.gateway.homeassistant.link")
    with tempfile.TemporaryDirectory() as folder:
        sizes = run_days(Path(folder), args.days, args.stochastic)
    third = max(len(sizes) // 3, 1)
    peak, growth = peak_mib(resource.RUSAGE_SELF), max(sizes[-third:]) - max(sizes[:third])
    print(f"Peak {peak:.1f} MiB. The last third's most is {growth:+.1f} MiB on the first third's.")
    print(f"The process that reads the file peaks at {peak_mib(resource.RUSAGE_CHILDREN):.1f} MiB.")
    if args.messages:
        with tempfile.TemporaryDirectory() as folder:
            sizes = asyncio.run(flood(Path(folder), args.messages))
        print(f"Over {args.messages:,} readings: from {sizes[0]:.1f} to {sizes[-1]:.1f} MiB.")
        peak, growth = max(peak, *sizes), max(growth, sizes[-1] - sizes[0])
    sys.exit(peak > LIMIT_MIB or growth > FLAT_MIB)


if __name__ == "__main__":
    main()
