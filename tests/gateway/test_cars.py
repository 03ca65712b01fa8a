"""A gateway charges cars in the cheap hours, and errs towards a charged car."""

import json

import pytest

from tests.gateway.appliances import EvccLoadpoint, House, RelayWallbox, Wallbox
from tests.gateway.rig import NIGHT

HOUR = 3600
"""NIGHT is 02:00."""
TARIFF = 'tariff.buy = { "04:00" = 0.1, "05:30" = 0.4 }'
CAR = "evs = [{ power_kw = 11 }]"
HABIT = 'evs = [{ power_kw = 11, arrive = "18:00", depart = "07:00", energy_kwh = 10 }]'
READINGS = 'needed = "box/needed"\ndeparture = "box/departure"'
STATE = "gridflock-home/ash/"


def alone(rig, charger, home, tariff=TARIFF, **config):
    house = House(appliances=[charger])
    return rig(house, home=f"{home}\n{tariff}", community=None, control_minutes=5, **config)


@pytest.mark.parametrize(
    "charger",
    [
        Wallbox(12, READINGS, "2026-01-14T07:00:00+01:00"),
        RelayWallbox(12, READINGS, "07:00"),
        EvccLoadpoint(12, departure=NIGHT + 5 * HOUR),
    ],
    ids=lambda charger: type(charger).__name__,
)
def test_a_car_is_charged_in_the_cheap_hours_before_it_leaves(rig, charger):
    run = alone(rig, charger, CAR).run(HOUR, tick=30)
    assert json.loads(run.last(STATE + "ev_0_plan/attributes")) == {
        "plugged": True,
        "needed_kwh": pytest.approx(12, abs=0.3),
        "ready_at": "2026-01-14T06:30:00+01:00",
    }
    assert (run.last(STATE + "ev_0_plan"), run.last(STATE + "ev_0_setpoint")) == ("0", "0")
    run.run(3.5 * HOUR, tick=30)
    assert charger.wants_kwh == pytest.approx(0, abs=0.06)
    # A relay's last part of a plan step is rounded to off, and made up before the departure.
    least_kwh = 10 if isinstance(charger, RelayWallbox) else 11.5
    assert charger.charged_kwh(NIGHT + 2 * HOUR, NIGHT + 3.5 * HOUR) > least_kwh
    assert run.gateway.status == "controlling" and not run.warnings


def test_with_one_plan_a_day_a_car_that_comes_later_is_still_ready(rig):
    charger = Wallbox(None, READINGS, "05:00")
    run = rig(House(appliances=[charger]), home=f"{CAR}\n{TARIFF}", control_minutes=5)
    run.run(HOUR / 2, tick=30)
    charger.wants_kwh = 12
    run.run(2 * HOUR, tick=30)
    assert charger.wants_kwh == pytest.approx(0, abs=0.06)
    assert run.gateway.status == "controlling"


def test_a_car_of_which_nothing_is_known_charges_at_once(rig):
    charger = EvccLoadpoint(15)
    charger.knows_car = False
    alone(rig, charger, CAR).run(15 / 11 * HOUR + 180, tick=30)
    assert charger.wants_kwh == 0


def test_a_car_that_wants_more_than_its_habit_goes_on_until_it_is_full(rig):
    charger = Wallbox(18)
    run = alone(rig, charger, HABIT).run(5 * HOUR, tick=30)
    assert charger.charged_kwh(end=NIGHT + 2 * HOUR) < 0.3
    assert charger.wants_kwh == 0
    assert run.last(STATE + "ev_0_setpoint") == "None"


def test_a_car_that_is_full_early_ends_its_need_and_adds_no_false_saving(rig):
    charger = Wallbox(4)
    run = alone(rig, charger, HABIT).run(4 * HOUR, tick=30)
    assert run.gateway.sample.levels["evs[0].needed_kwh"] == 0
    assert charger.limit == 11040
    # On arrival its 4 kWh would have cost 0.30 more each.
    assert run.gateway.savings.totals(run.now)[0] == pytest.approx(4 * 0.3, abs=0.12)


def test_a_car_that_comes_outside_its_habit_is_not_kept_waiting(rig):
    charger = Wallbox(8)
    alone(rig, charger, HABIT, now=NIGHT + 8 * HOUR).run(HOUR, tick=30)
    assert charger.wants_kwh == 0


def test_a_car_that_cannot_be_ready_charges_at_full_power_and_warns(rig, caplog):
    charger = Wallbox(30, READINGS, "04:00")
    alone(rig, charger, CAR).run(600, tick=30)
    assert charger.watts == pytest.approx(11000, abs=50)
    assert caplog.text.count("evs[0] wants more than its power_kw gives") == 1


def test_a_car_yields_to_the_fuse_inside_a_step(rig):
    charger = EvccLoadpoint(40)
    run = alone(rig, charger, f"import_limit_kw = 12\n{CAR}").run(620)
    assert charger.amps == 16
    run.system.load = 5000
    run.run(30)
    assert (charger.mode, charger.amps) == ("now", 10)
    run.system.load = 9000
    run.run(30)
    assert (charger.mode, charger.amps) == ("pv", 16), "3 kW is less than 6 A on three phases"


def test_evcc_is_left_charging_when_the_car_leaves_and_after_an_opt_out(rig):
    charger = EvccLoadpoint(12, departure=NIGHT + 5 * HOUR)
    run = alone(rig, charger, CAR).run(300)
    assert charger.mode == "pv"
    charger.wants_kwh = None
    run.run(20)
    assert (charger.mode, charger.amps) == ("now", 16)
    charger.wants_kwh = 12
    assert run.run(20).system.appliances[0].mode == "pv"
    run.deliver(STATE + "opt_out/set", "ON")
    assert run.run(10).system.appliances[0].mode == "now"


def test_the_sessions_outlast_restarts_and_tell_when_the_car_leaves(rig):
    charger = Wallbox()
    run = alone(rig, charger, CAR, control=False)
    for day, stay_hours in enumerate([5.5, 4.5, 5]):
        run.now = NIGHT + 86400 * day - 600
        run.restart()
        run.record(600)
        charger.wants_kwh = 6 + day
        run.record(stay_hours * HOUR)
        charger.wants_kwh = None
        run.record(360)
    run.now = NIGHT + 3 * 86400 - 2 * HOUR
    run.reconfigure(run.system, home=f"{CAR}\n{TARIFF}", community=None, control_minutes=5)
    plan = run.run(HOUR, tick=60).gateway.plan_in_force(run.now)
    assert plan.powers_kw["evs[0]"].sum() / 2 == pytest.approx(7, abs=1), "it expects the car"

    run.run(HOUR, tick=60)
    charger.wants_kwh = 8
    shown = json.loads(run.run(300, tick=30).last(STATE + "ev_0_plan/attributes"))
    assert shown["ready_at"] == "2026-01-17T06:00:00+01:00", "the earliest departure, less 30 min"
    assert shown["needed_kwh"] == pytest.approx(8, abs=0.3)


def test_a_power_cut_in_a_session_loses_neither_its_departure_nor_its_charge(rig):
    charger = Wallbox(10)
    run = alone(rig, charger, HABIT).run(3 * HOUR + 60, tick=30)
    assert 1 < charger.wants_kwh < 9
    run.restart()
    needed_kwh = run.run(30, tick=30).gateway.sample.levels["evs[0].needed_kwh"]
    assert needed_kwh == pytest.approx(charger.wants_kwh, abs=0.5)
