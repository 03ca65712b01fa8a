"""Heaters, curtailment, the simulated device, and what the gateway stores."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass

import numpy as np
import pytest

from gridflock.gateway.history_store import GatewayState
from gridflock.gateway.simulated_plant import SyntheticHousehold
from gridflock.series.time_grid import TimeGrid
from tests.gateway.rig import BATTERY, CHEAP_NOW, NIGHT
from tests.gateway.systems import Evcc, ScriptedSystem, Shelly, SimulatedOnly

DAY = 86400


@dataclass
class Tank(ScriptedSystem):
    """A 2 kW heater on a relay. Its 8 kWh lie between 40 and 80 °C, and 300 W are drawn."""

    celsius: float = 50
    relay: str = "ON"
    device = """
        preset = "custom"
        readings.grid = "meter"
        [[device.water_heaters]]
        power = "tank/power"
        level = { topic = "tank/celsius", empty = 40, full = 80 }
        setpoint = { topic = "tank/relay", modes = { on = "ON", off = "OFF" }, release = "ON" }
    """

    @property
    def heater(self):
        return 2000 if self.relay == "ON" and self.celsius < 80 else 0

    def advance(self, seconds):
        self.celsius += (self.heater - 300) * seconds / 3600 / 8000 * 40

    def readings(self, now):
        values = {"meter": self.load + self.heater, "tank/power": self.heater}
        return [(t, str(v), False) for t, v in (values | {"tank/celsius": self.celsius}).items()]

    def on_message(self, now, topic, payload):
        self.relay = payload if topic == "tank/relay" else self.relay


HEATER = "water_heaters = [{ power_kw = 2, capacity_kwh = 8, loss_per_hour = 0, demand = 0.3 }]"


def test_a_heater_runs_when_it_is_cheap_and_returns_to_its_thermostat(rig):
    home = rig(Tank(), home=f"{HEATER}\n{CHEAP_NOW}")
    assert home.run(1800).system.relay == "ON"
    assert home.run(1860).system.celsius == pytest.approx(50 + 1.7 / 8 * 40, abs=0.5)
    assert "OFF" in {home.run(60).system.relay for _ in range(10)}
    home.deliver("gridflock-home/ash/opt_out/set", "ON")
    assert home.run(10).system.relay == "ON"


def test_hot_water_and_load_are_told_apart_from_the_heater(rig):
    home = rig(Tank(), home=f"{HEATER}\n{CHEAP_NOW}").run(7300)
    hours, history = TimeGrid(int(NIGHT), 3600, 2), home.gateway.history
    assert history["water_heaters[0]"].over(hours) == pytest.approx([0.3, 0.3], abs=0.03)
    assert history["load"].over(hours) == pytest.approx([1.2, 1.2])


@dataclass
class CurtailablePv(ScriptedSystem):
    limit: float = 6000
    device = """
        preset = "custom"
        readings = { grid = "meter", pv = "roof" }
        setpoints.pv_limit = { topic = "roof/limit", release = "6000" }
    """

    def readings(self, now):
        produced = min(self.pv, self.limit)
        return [("meter", str(self.load - produced), False), ("roof", str(produced), False)]

    def on_message(self, now, topic, payload):
        self.limit = float(payload) if topic == "roof/limit" else self.limit


def test_pv_is_held_to_the_export_limit_and_is_not_recorded_meanwhile(rig):
    noon = NIGHT + 10 * 3600
    sunny = "pv_forecast.p50 = 4\ntariff.sell = 0.1\ncurtail = true\nexport_limit_kw = 1"
    home = rig(CurtailablePv(pv=4000), now=noon, home=sunny)
    assert [home.run(60).system.limit for _ in range(15)] == [2200] * 15
    assert np.isnan(home.gateway.history["pv"].over(TimeGrid(int(noon), 300, 2))).all()
    home.system.pv = 1500
    assert home.run(120).system.limit == 6000


def test_history_outlives_a_restart_and_feeds_the_forecast(rig):
    home = rig(Shelly(load=2300, pv=0, setpoint=0), control=False)
    home.gateway.agent._roles = []
    home.run(2 * DAY, tick=60).restart()
    tomorrow = home.gateway.timetable.day_of(home.now + DAY)
    forecast = home.gateway.forecast(tomorrow, home.now)
    assert forecast["load"].median == pytest.approx(np.full(48, 2.3), abs=0.01)


def test_history_older_than_five_weeks_is_forgotten(rig):
    home = rig(Shelly(setpoint=0), control=False).run(700)
    slot = TimeGrid(int(NIGHT), 300, 1)
    home.now += 30 * DAY
    assert home.run(10).gateway.history["load"].over(slot) == pytest.approx(1.2)
    home.now += 7 * DAY
    assert np.isnan(home.run(10).gateway.history["load"].over(slot))


def test_a_store_that_cannot_be_written_loses_no_history_and_stops_no_opt_out(rig, caplog):
    home = rig(Shelly()).run(250)
    home.store._db.execute("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(home.settings.state)) as other:
        other.execute("BEGIN EXCLUSIVE")
        home.deliver("gridflock-home/ash/opt_out/set", "ON")
        assert home.run(100).system.setpoint is None
    assert "cannot save its state" in caplog.text
    assert GatewayState.load(home.run(300).store.read(since=NIGHT)).opted_out
    home.run(3600).restart()
    assert home.gateway.opted_out
    assert not np.isnan(home.gateway.history["load"].over(TimeGrid(int(NIGHT), 300, 2))).any()


def test_i4_prices_on_a_topic_outlive_a_restart_and_stand_in_a_week_later(rig, caplog):
    home = rig(Evcc(), home=f'{BATTERY}\ntariff.buy = {{ topic = "prices" }}')
    assert home.run(60).system.setpoint is None
    assert "home.tariff.buy has no prices for 2026-01-14" in home.warnings[0]

    hours = [
        {"start": NIGHT + 3600 * hour, "price": 0.5 if hour else 0.05} for hour in range(-2, 22)
    ]
    home.deliver("prices", json.dumps(hours))
    assert home.run(300).system.setpoint == 5000

    home.now += 7 * DAY
    home.restart()
    assert home.run(120).system.setpoint == 5000
    assert "on 2026-01-21 from 00:00 to 24:00. It uses last week's" in caplog.text


def test_an_external_forecast_is_used_where_it_has_values(rig, tmp_path, caplog):
    rows = "".join(f"2026-01-14T{hour:02}:00+01:00,3.{hour:02}\n" for hour in range(12))
    (tmp_path / "load.csv").write_text(f"time,load_kw\n{rows}")
    home = rig(Evcc(), home='load_forecast.p50 = { file = "load.csv" }')
    median = home.gateway.forecast(home.gateway.timetable.day_of(NIGHT), NIGHT)["load"].median
    assert median[[0, 23, 24]] == pytest.approx([3.0, 3.11, 0.5])
    assert "from 12:00 to 24:00. The home's own forecast stands in" in caplog.text


def test_the_simulated_battery_follows_its_setpoint_and_keeps_its_level_over_a_restart(rig):
    tariff = f'{BATTERY}\ntariff.buy = {{ "02:00" = 0.05, "02:30" = 0.5 }}'
    home = rig(SimulatedOnly(), local=None, home=tariff).run(610)
    level = home.gateway.sample.levels["battery"]
    assert level == pytest.approx(0.5 + 5 * 0.95 / 6 / 10, abs=0.003)
    home.gateway.save(home.now)
    home.restart()
    assert home.run(10).gateway.sample.levels["battery"] == pytest.approx(level)


def test_simulated_homes_differ_by_id(rig):
    site = rig(SimulatedOnly(), local=None).settings.site
    ash, beech = (
        SyntheticHousehold("street", name, "Europe/Berlin", site) for name in ("ash", "beech")
    )
    june = 20625
    assert np.abs(ash.load_kw(june) - beech.load_kw(june)).mean() > 0.05
    assert ash.pv_kw(june).max() != beech.pv_kw(june).max()
    for home in (ash, beech):
        assert 4 < home.load_kw(june).mean() * 24 < 30
        assert home.pv_kw(june)[0] == 0 < home.pv_kw(june)[132]
