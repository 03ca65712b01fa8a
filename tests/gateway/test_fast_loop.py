"""The grid power is held inside a step, against a meter that lags and a battery that ramps."""

import json
import random
from collections import deque

import numpy as np
import pytest

from tests.gateway.rig import BATTERY, CHEAP_NOW
from tests.gateway.systems import Shelly
from tests.gateway.test_safety import EXPENSIVE_NOW

REPLANS = "replan_minutes = 30"


class Lagging(Shelly):
    """The meter shows the power of `lag` seconds ago, and the inverter of `inverter_lag`."""

    def __init__(self, lag=10, every=1, inverter_lag=0, ramp=500, gain=1.0, noise=0, keys=""):
        super().__init__()
        self.device += keys
        self.every, self.ramp, self.gain, self.noise = every, ramp, gain, noise
        self.actual, self.random, self.writes, self.grids = -800.0, random.Random(1), [], []
        self.meter_past = deque([0.0], maxlen=lag + 1)
        self.inverter_past = deque([-800.0], maxlen=inverter_lag + 1)

    @property
    def battery(self):
        return self.actual

    def advance(self, seconds):
        wanted = self.pv - self.load if self.setpoint is None else self.gain * self.setpoint
        self.actual += np.clip(wanted - self.actual, -self.ramp, self.ramp)
        self.meter_past.append(self.grid + self.random.gauss(0, self.noise))
        self.inverter_past.append(self.actual)
        self.grids.append(self.grid)
        super().advance(seconds)

    def readings(self, now):
        state = {"solar": {"kw": self.pv / 1000}, "out": -self.inverter_past[0]}
        meter = json.dumps({"total_act_power": self.meter_past[0]})
        return [("inverter/state", json.dumps(state | {"level": self.soc / 100}), False)] + [
            ("shellypro3em-34987a/status/em:0", meter, False)
        ] * (now % self.every == 0)

    def on_message(self, now, topic, payload):
        super().on_message(now, topic, payload)
        if topic == "inverter/set":
            self.writes.append((now, self.setpoint))


def errors(home, load, seconds):
    home.system.load, home.system.grids = load, []
    plan = home.run(seconds, tick=1).gateway.plan_in_force(home.now)
    planned_w = 1000 * plan.grid_kw[plan.grid.index(home.now)]
    assert 5400 < planned_w < 5800, "it charges at 5 kW, beside a typical load"
    return np.array(home.system.grids) - planned_w


@pytest.mark.parametrize("top", ["", REPLANS], ids=["one plan a day", "closed loop"])
@pytest.mark.parametrize(
    ("plant", "settles"),
    [
        ({"lag": 0, "ramp": 9000}, 4),
        ({}, 18),
        ({"ramp": 100}, 35),
        ({"every": 10}, 28),
        ({"every": 30}, 48),
        ({"inverter_lag": 30}, 18),
        ({"lag": 0, "inverter_lag": 20}, 8),
    ],
    ids=str,
)
def test_a_kettle_is_taken_up_with_no_overshoot(rig, top, plant, settles):
    home = rig(Lagging(**plant), top=top, control_minutes=5).run(150, tick=1)
    for load, sign in ((3200, 1), (1200, -1)):
        off_w = sign * errors(home, load, 120)
        assert off_w[0] > 1500 and off_w.min() > -30
        assert np.abs(off_w[settles:]).max() < 30
    assert home.gateway.status == "controlling"


@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_a_battery_that_misses_its_setpoint_leaves_no_lasting_error(rig, gain):
    home = rig(Lagging(gain=gain), top=REPLANS).run(90, tick=1)
    assert np.abs(errors(home, 3200, 150)[90:]).max() < 40


def test_noise_and_a_restless_load_do_not_build_up(rig):
    home, draws = rig(Lagging(noise=30), top=REPLANS).run(60, tick=1), random.Random(2)
    for _ in range(60):
        errors(home, draws.choice([1200, 2200, 3200]), draws.randint(3, 25))
        assert 2700 < home.system.battery < 5001, "the load needs 2,900 to 4,900 W"
    assert np.abs(errors(home, 2200, 120)[60:]).max() < 150


def test_a_slower_meter_is_stable_once_its_lag_is_given(rig):
    system = Lagging(lag=40)
    system.device = f"lag_seconds = 45\n{system.device}"
    home = rig(system, top=REPLANS).run(120, tick=1)
    assert np.abs(errors(home, 3200, 240)[50:]).max() < 30


def test_the_least_time_between_writes_holds_but_delays_no_release(rig):
    system = Lagging(keys="min_write_seconds = 45")
    home = rig(system, top=REPLANS).run(60, tick=1)
    for load in (3200, 1200, 2200, 3200) * 3:
        errors(home, load, 17)
    assert np.abs(errors(home, 2200, 150)[120:]).max() < 30
    assert len(system.writes) > 8 and np.diff([at for at, _ in system.writes]).min() >= 45

    home.run(system.writes[-1][0] + 47 - home.now, tick=1)
    system.writes.clear()
    home.deliver("gridflock-home/ash/opt_out/set", "ON")
    opted_at = home.now
    home.run(200, tick=1)
    assert system.writes == [(opted_at, None), (opted_at + 45, None)]


def test_with_control_power_the_battery_keeps_one_power_for_the_step(rig):
    battery = BATTERY.replace("}", ', control = "power" }')
    for top in ("", REPLANS):
        home = rig(Lagging(), home=f"{battery}\n{CHEAP_NOW}", top=top, control_minutes=5)
        before = home.run(60, tick=1).system.battery
        errors(home, 3200, 120)
        assert home.system.battery == before > 4000


@pytest.mark.parametrize("plant", [{"gain": 0.9}, {"inverter_lag": 30, "every": 10}], ids=str)
def test_a_battery_that_holds_the_grid_at_zero_through_cooking_counts_as_following(rig, plant):
    system, draws = Lagging(**plant), random.Random(3)
    system.soc = 95
    home = rig(system, home=EXPENSIVE_NOW, top=REPLANS, control_minutes=5)
    loads = [(4600, 600), *((draws.choice([500, 2500]), draws.randint(5, 40)) for _ in range(80))]
    for system.load, seconds in loads:
        assert home.run(seconds, tick=1).gateway.status == "controlling"
    assert abs(system.grids[590]) < 50
