"""Several batteries, their bans and their standby use, and a hybrid inverter, on a gateway."""

import pytest

import tests.outside_devices.two_zone_store  # noqa: F401
from tests.gateway.appliances import BatteryHouse, Inverter, Pump
from tests.gateway.rig import CHEAP_NOW, NIGHT
from tests.gateway.systems import Evcc, SimulatedOnly, Victron

FLAT = "tariff = { buy = 0.3, sell = 0.1 }"
NOON = NIGHT + 10 * 3600


def battery(keys=""):
    return f"{{ capacity_kwh = 10, power_kw = 5{', ' * bool(keys)}{keys} }}"


def alone(rig, house, home, **config):
    return rig(house, home=home, community=None, control_minutes=5, **config)


def test_two_batteries_cover_a_load_that_is_too_large_for_one(rig):
    house = BatteryHouse(load=8000, appliances=[Inverter("a", 90), Inverter("b", 90, 0, False)])
    run = alone(rig, house, f"battery = [{battery()}, {battery()}]\n{FLAT}").run(120)
    house.load = 7000
    run.run(60)
    assert house.grid == pytest.approx(0, abs=30)
    assert all(-5000 <= each.watts < -1900 for each in house.appliances)
    assert float(run.last("gridflock-home/ash/battery_1_setpoint")) == house.appliances[1].watts


def test_standby_use_is_a_part_of_the_measured_load_and_counts_once(rig):
    house = BatteryHouse(load=1000, appliances=[Inverter("a", 90)])
    run = alone(rig, house, f"battery = {battery('standby_kw = 0.2')}\n{FLAT}").run(1900, tick=20)
    assert run.gateway.read(run.now).given_kw["load"] == pytest.approx(0.8)
    assert house.appliances[0].watts == pytest.approx(-1000, abs=25)


def test_a_battery_stays_off_below_its_least_power(rig):
    house = BatteryHouse(load=200, appliances=[Inverter("a", 90)])
    run = alone(rig, house, f"battery = {battery('min_kw = 0.5')}\n{FLAT}").run(120)
    assert house.appliances[0].watts == 0
    house.load = 900
    assert run.run(60).system.appliances[0].watts == pytest.approx(-900, abs=25)


@pytest.mark.parametrize("system_type", [Victron, Evcc])
@pytest.mark.parametrize("top", ["", "replan_minutes = 30"])
def test_a_battery_that_may_not_charge_from_the_grid_never_does(rig, system_type, top):
    system = system_type(load=300, pv=4500)
    home = f"battery = {battery('charge_from_grid = false')}\n{CHEAP_NOW}"
    run = rig(system, home=home, top=top, control_minutes=5).run(320)
    system.pv = 1000
    run.run(60)
    assert run.gateway.status == "controlling" and system.battery <= 700 + 30


def test_a_hybrid_inverter_stores_the_pv_above_its_cap_and_limits_discharging(rig):
    house = BatteryHouse(load=4000, pv=5000, appliances=[Inverter("a", 50)])
    run = alone(rig, house, f"inverter_kw = 3\nbattery = {battery()}\n{FLAT}", now=NOON).run(120)
    assert house.appliances[0].watts == pytest.approx(2000, abs=25)
    house.pv = 1000
    assert run.run(60).system.appliances[0].watts == pytest.approx(-2000, abs=25)


def test_a_battery_covers_what_a_thermostat_really_draws(rig):
    pump = Pump()
    house = BatteryHouse(appliances=[Inverter("a", 90), pump])
    home = f"battery = {battery()}\nheat_pump = {{ power_kw = 3, cop = 3 }}\n{FLAT}"
    alone(rig, house, home).run(1500)
    exported_kwh = -sum(min(watts, 0) for _, watts in house.grid_log) * 10 / 3.6e6
    assert exported_kwh < 0.03


@pytest.mark.parametrize("top", ["", "replan_minutes = 30"])
def test_the_simulated_preset_runs_every_kind_of_device(rig, top):
    home = f"""
        tariff = {{ buy = {{ "04:00" = 0.1, "06:00" = 0.4 }}, sell = 0.05, peak_charge = 1 }}
        inverter_kw = 4
        battery = [{battery("standby_kw = 0.03")}, {battery("discharge_to_grid = false")}]
        water_heaters = [{{ power_kw = 2, capacity_kwh = 8, demand = 0.3 }}]
        evs = [
            {{ power_kw = 7, arrive = "18:00", depart = "07:00", energy_kwh = 9 }},
            {{ power_kw = 11 }},
        ]
        heat_pump.power_kw = 3
        devices = [{{ kind = "two_zone_store", power_kw = 3, capacity_kwh = 10, draw = 1 }}]
    """
    run, charged_kwh = rig(SimulatedOnly(), home=home, top=top, control_minutes=5), []
    for _ in range(9):
        sample = run.run(1800, tick=60).gateway.sample
        assert 19.9 < sample.levels["heat_pump.indoor_c"] < 22.1
        charged_kwh.append(run.gateway.devices.cars["evs[0]"].open.charged_kwh)
    assert (charged_kwh[3], charged_kwh[-1]) == pytest.approx((0, 9), abs=0.3)
    assert run.gateway.status == "controlling"
