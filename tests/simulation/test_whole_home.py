"""Every device and limit together, over days, under forecast error."""

import numpy as np
import pytest
from pytest import approx

import gridflock
from tests.simulation.small_streets import run, tables_of, warns

PERTURBED = {"method": "perturbed", "error": 0.3}
GENERATED = {"ids": ["a", "b", "c"], "load": None, "curtail": True}
HEATER = {"power_kw": 2, "capacity_kwh": 6}


@pytest.fixture(scope="module", params=[0.5, "free"])
def three_days(request):
    """With a clock change in the second night."""
    battery = {"reserve": 0.1, "soc_end": request.param}
    home = GENERATED | {"ids": ["a", "b"]}
    return run(home, battery=battery, forecast=PERTURBED, start="2026-03-28", days=3)


def by_home(rows, column):
    return rows.pivot(index="time", columns="home", values=column).to_numpy()


def test_charge_carries_over_midnight_with_no_jump(three_days):
    actual = three_days.actual
    stored_kw = 0.95 * by_home(actual, "charge_kw") - by_home(actual, "discharge_kw") / 0.95
    change = np.diff(by_home(actual, "soc"), axis=0, prepend=0.5)
    assert change == approx(stored_kw / 12 / 10, abs=2e-4)


def test_charge_stays_in_its_band_day_after_day(three_days):
    drift = by_home(three_days.actual, "soc")[5::6] - by_home(three_days.plan, "soc")
    assert abs(drift).max() == approx(0.1, abs=2e-4)


def test_only_real_time_uses_the_reserve(three_days):
    plan, actual = three_days.plan, three_days.actual
    assert plan.soc[plan.time.dt.hour >= 4].between(0.2 - 2e-4, 0.9 + 2e-4).all()
    assert actual.soc.between(0.1, 1).all() and not actual.soc.between(0.19, 0.91).all()


def test_contract_and_inverter_hold_in_the_plan_and_in_real_time():
    limits = {"import_limit_kw": 5, "export_limit_kw": 1, "inverter_kw": 3}
    for rows in tables_of(run(GENERATED | limits, forecast=PERTURBED)):
        assert rows.grid_kw.max() <= 5.001 and rows.grid_kw.min() >= -1.001
        output_kw = rows.pv_kw - rows.curtail_kw + rows.discharge_kw - rows.charge_kw
        assert output_kw.abs().max() == approx(3, abs=1e-3)


def test_flexible_tank_is_never_colder_than_under_a_thermostat():
    flexible, thermostat = (
        run(GENERATED | {"water_heaters": [HEATER | {"flexible": each}]}, forecast=PERTURBED).actual
        for each in (True, False)
    )
    assert (flexible.tank_kwh >= thermostat.tank_kwh - 1e-3).all()
    assert (flexible.unserved_kw <= thermostat.unserved_kw + 1e-3).all()
    assert (flexible.tank_kwh > thermostat.tank_kwh + 1).any()


def test_with_true_forecasts_of_steady_data_the_day_is_the_plan():
    heater = HEATER | {"demand": {"06:00": 3, "07:00": 0, "19:00": 1, "22:00": 0}}
    results = run({"water_heaters": [heater]}, battery={"ramp_kw_per_hour": 0.4}, days=2)
    plan, actual = results.plan, results.actual
    assert actual.grid_kw.to_numpy() == approx(np.repeat(plan.grid_kw, 6), abs=1e-3)
    assert abs(np.diff(plan.charge_kw - plan.discharge_kw)).max() == approx(0.2, abs=1e-3)
    assert not results.summary["warnings"]


def test_with_no_real_time_control_a_battery_runs_its_plan():
    results = run(GENERATED, forecast=PERTURBED, coordinator={"realtime": "none"})
    planned_kw = np.repeat(by_home(results.plan, "charge_kw"), 6, axis=0)
    assert by_home(results.actual, "charge_kw") == approx(planned_kw, abs=1e-3)


@pytest.mark.parametrize("keys", [{"coordinated": False}, {"realtime_willingness": 0}])
def test_home_that_offers_no_range_runs_as_if_there_were_no_dispatch(keys):
    asked, left_alone = (
        run(GENERATED | keys, forecast=PERTURBED, coordinator={"realtime": mode})
        for mode in ("coordinated", "individual")
    )
    assert asked.actual.grid_kw.to_numpy() == approx(left_alone.actual.grid_kw, abs=1e-3)
    assert (asked.plan.grid_kw == asked.plan.alone_grid_kw).all() == ("coordinated" in keys)


def test_building_exports_nothing_and_saves_money():
    results = gridflock.simulate("building", transport="memory")
    for rows in tables_of(results):
        assert rows.grid_kw.between(-1e-3, 36.001).all()
    assert results.costs.actual_cost[0] < 0.8 * results.costs.no_control_cost[0]
    assert not warns(results, "building: ")
