"""A device from outside the package, with two states, is read and commanded on a gateway."""

import json
from dataclasses import dataclass

import pytest

import tests.outside_devices.two_zone_store  # noqa: F401
from tests.gateway.appliances import House
from tests.gateway.rig import CHEAP_NOW, NIGHT

HOME = 'devices = [{ kind = "two_zone_store", power_kw = 3, capacity_kwh = 10, draw = 1 }]'
READINGS = {
    "upper": '{ topic = "store/state", path = "top_wh", unit = "Wh" }',
    "lower": '{ topic = "store/state", path = "bottom_kwh" }',
    "draw": '{ topic = "store/state", path = "out_w" }',
}


@dataclass
class Store:
    """Heat rises from its lower zone at twice that zone's content per hour."""

    unread: str = ""
    upper: float = 2.0
    lower: float = 0.0
    watts: float = 0
    draw_w: float = 600

    @property
    def table(self):
        readings = "\n".join(f"{k} = {v}" for k, v in READINGS.items() if k != self.unread)
        setpoint = 'setpoint = { topic = "store/set", release = "auto" }'
        return f'[[device.devices]]\npower = "store/power"\n{setpoint}\n{readings}'

    def readings(self, now):
        state = {"top_wh": 1000 * self.upper, "bottom_kwh": self.lower, "out_w": self.draw_w}
        return {"store/power": self.watts, "store/state": json.dumps(state)}

    def on_message(self, topic, payload):
        if topic == "store/set":
            self.watts = 0 if payload == "auto" else float(payload)

    def advance(self, now, seconds):
        for _ in range(seconds):
            self.upper += (2 * self.lower - self.draw_w / 1000) / 3600
            self.lower += (self.watts / 1000 - 2 * self.lower) / 3600


def alone(rig, store):
    house = House(appliances=[store])
    return rig(house, home=f"{HOME}\n{CHEAP_NOW}", community=None, control_minutes=5)


def test_it_is_read_planned_commanded_and_released(rig):
    store = Store()
    run = alone(rig, store).run(1800, tick=30)
    reading = run.gateway.read(run.now)
    assert reading.levels["devices[0].upper_kwh"] == pytest.approx(store.upper, abs=0.03)
    assert reading.levels["devices[0].lower_kwh"] == pytest.approx(store.lower, abs=0.03)
    assert reading.given_kw == pytest.approx({"load": 0.4, "pv": 0, "devices[0].draw_kw": 0.6})
    assert store.watts == pytest.approx(3000, abs=2)
    assert run.last("gridflock-home/ash/device_0_setpoint") == f"{store.watts:.0f}"
    assert run.run(2100, tick=30).system.appliances[0].watts < 1500
    run.deliver("gridflock-home/ash/opt_out/set", "ON")
    assert run.run(30, tick=30).last("store/set") == "auto"


def test_a_state_without_a_reading_is_followed_across_a_restart(rig):
    store = Store(unread="lower")
    run = alone(rig, store).run(1800, tick=10)
    run.gateway.save(run.now)
    run.restart()
    lower_kwh = run.run(10).gateway.sample.levels["devices[0].lower_kwh"]
    assert store.lower > 0.9 and lower_kwh == pytest.approx(store.lower, abs=0.05)


def test_an_input_without_a_reading_is_inferred_from_the_states(rig):
    run = alone(rig, Store(unread="draw")).record(1860, tick=30)
    half_hour = run.gateway.timetable.horizon(int(NIGHT))
    assert run.gateway.measured["devices[0].draw_kw"].over(half_hour)[0] == pytest.approx(0.6, 0.01)
