"""A gateway's meter: the month's peak, netting, and prices that are finer than its plans."""

import pytest

from gridflock.gateway.history_export import agent_history
from tests.gateway.appliances import BatteryHouse, House, Inverter
from tests.gateway.rig import BATTERY, NIGHT


def alone(rig, house, home, **config):
    return rig(house, home=home, community=None, control_minutes=5, **config)


def meter(run):
    return run.gateway.tariff(run.gateway.timetable.horizon(int(run.now))).meter


def test_the_peak_so_far_outlasts_a_power_cut_and_ends_with_the_month(rig):
    house = House(load=6000)
    run = alone(rig, house, "tariff = { buy = 0.3, peak_charge = 4, peak_minutes = 30 }").record(
        600
    )
    house.load = 3000
    run.record(1500 + 300)
    assert meter(run).peak_kw == pytest.approx((6 * 10 + 3 * 20) / 30)
    run.now += 5 * 86400
    run.restart()
    assert meter(run).peak_kw == pytest.approx(4)
    run.now += 15 * 86400
    assert meter(run).peak_kw == 0


def test_a_period_whose_end_is_not_measured_still_counts(rig):
    house = House(load=6000)
    run = alone(rig, house, "tariff = { buy = 0.3, peak_charge = 4 }").record(1260)
    run.now, house.load = NIGHT + 3600, 0
    assert meter(run.record(180)).peak_kw == pytest.approx(6 * 20 / 30)


def test_the_bill_nets_an_hour_across_a_restart(rig):
    house = House(load=3000)
    run = alone(rig, house, "tariff = { buy = 0.3, sell = 0.1, netting_minutes = 60 }").record(1860)
    run.gateway.save(run.now)
    run.now -= 60
    run.restart()
    assert meter(run).net_kwh == pytest.approx(1.5)
    house.pv = 5000
    run.record(1860).gateway.save(run.now)
    bills = agent_history(run.settings).tables["days"]["bill"]
    assert bills == [pytest.approx((1.5 - 1.0) * 0.3)]


def test_a_plan_charges_no_faster_than_the_peak_that_is_paid_for(rig):
    house = BatteryHouse(load=2500, appliances=[Inverter("a", 10)])
    tariff = 'tariff = { buy = { "03:00" = 0.1, "04:00" = 0.3 }, peak_charge = 30 }'
    run = alone(rig, house, f"{BATTERY}\n{tariff}").record(1860)
    house.load = 400
    run.record(1740).run(3600, tick=30)
    assert run.gateway.plan(run.now).grid_kw[6:8] == pytest.approx([2.5, 2.5], abs=0.01)
    assert max(watts for at, watts in house.grid_log if at > NIGHT + 3600) < 2500
    assert house.appliances[0].soc > 18


def test_prices_finer_than_the_plan_get_one_warning(rig, caplog):
    alone(rig, House(), 'tariff.buy = { "02:15" = 0.1, "04:00" = 0.3 }').run(7300, tick=60)
    assert caplog.text.count("Set plan_minutes = 15") == 1
