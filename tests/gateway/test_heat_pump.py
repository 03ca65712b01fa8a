"""A gateway shifts a heat pump inside its comfort band, and learns the house."""

import json
from itertools import pairwise

import pytest

from tests.gateway.appliances import House, Pump
from tests.gateway.rig import NIGHT

HOUR = 3600
TARIFF = 'tariff.buy = { "00:00" = 0.1, "05:00" = 0.5, "08:00" = 0.1 }'
PUMP = "heat_pump = { power_kw = 3, cop = 3, resistance_k_per_kw = 4, capacity_kwh_per_k = 10 }"
STATE = "gridflock-home/ash/"


def alone(rig, pump, home=f"{PUMP}\n{TARIFF}", **config):
    return rig(House(appliances=[pump]), home=home, community=None, control_minutes=5, **config)


def dear_kwh(pump):
    return sum(kwh for at, kwh, _ in pump.log if NIGHT + 3 * HOUR <= at < NIGHT + 6 * HOUR)


@pytest.mark.parametrize(("takes", "share"), [("°C", 0.25), ("W", 0.1), ("relay", 0.6)])
def test_it_heats_before_the_dear_hours_and_keeps_the_band(rig, takes, share):
    thermostat = Pump()
    for at in range(int(NIGHT), int(NIGHT) + 6 * HOUR, 60):
        thermostat.advance(at, 60)
    pump = Pump(takes)
    run = alone(rig, pump).run(6 * HOUR, tick=60)
    assert dear_kwh(pump) < share * dear_kwh(thermostat)
    assert all(19.7 < indoor < 22.3 for *_, indoor in pump.log)
    assert run.gateway.status == "controlling" and not run.warnings


def test_a_thermostat_is_changed_seldom_and_released_to_its_own_temperature(rig):
    pump = Pump()
    run = alone(rig, pump).run(3.2 * HOUR, tick=60)
    assert pump.target == 20
    assert (run.last(STATE + "heat_pump_plan"), run.last(STATE + "heat_pump_setpoint")) == (
        "0",
        "0",
    )
    written = [each.payload for each in run.publications if each.topic == "pump/set"]
    assert sum(a != b for a, b in pairwise(written)) <= 3.2 * 6 + 1
    run.overrides["meter"] = None
    run.run(300, tick=60)
    assert (run.gateway.status, pump.target) == ("no readings", 21)


def test_rooms_that_get_cold_go_back_to_their_thermostat(rig):
    pump = Pump("W")
    run = alone(rig, pump).run(300, tick=60)
    assert pump.command != "auto"
    pump.indoor = 19.3
    assert run.run(60, tick=60).system.appliances[0].command == "auto"
    pump.indoor = 20.1
    assert run.run(60, tick=60).system.appliances[0].command != "auto"


@pytest.mark.parametrize(("takes", "status"), [("W", "no readings"), ("°C", "controlling")])
def test_a_stuck_thermometer_ends_control_unless_a_thermostat_guards_the_rooms(rig, takes, status):
    class OnChange(Pump):
        table = Pump(takes).table.replace('"hall"', '{ topic = "hall", on_change = true }')

    run = alone(rig, OnChange(takes)).run(60, tick=60)
    run.overrides["hall"] = None
    run.now += 13 * HOUR
    assert run.run(360, tick=60).gateway.status == status


def test_the_first_plan_knows_the_cold_and_a_forecast_takes_over_from_the_reading(rig):
    run = alone(rig, Pump(), top="forecast.temperature = 15").run(120, tick=60)
    outdoor_c = run.gateway.expect(run.gateway.timetable.horizon(int(NIGHT)), run.now)
    first, *_, last = outdoor_c["heat_pump.outdoor_c"].mean
    assert (first, last) == pytest.approx((Pump.outdoor(NIGHT), 15), abs=1)


def test_it_learns_r_and_c_from_noisy_readings_and_keeps_them(rig):
    pump = Pump(noise_k=0.15)
    wrong = "resistance_k_per_kw = 7, capacity_kwh_per_k = 20"
    run = alone(rig, pump, home=f"heat_pump = {{ power_kw = 3, cop = 3, {wrong} }}\n{TARIFF}")
    for pump.target in [20, 22] * 3:
        run.record(9 * HOUR)
    run.run(360, tick=60)
    learned = json.loads(run.last(STATE + "heat_pump_plan/attributes"))["learned"]
    assert learned["resistance_k_per_kw"] == pytest.approx(4, rel=0.05)
    assert learned["capacity_kwh_per_k"] == pytest.approx(10, rel=0.1)

    run.now += 60 * 86400
    run.restart()
    plan = run.run(120, tick=60).gateway.plan(run.now)
    assert plan.given_kw["heat_pump.resistance_k_per_kw"] == pytest.approx(4, rel=0.05)
