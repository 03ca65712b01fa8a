"""The battery and tariff keys that other home-energy software is asked for.

Each figure is worked out by hand. The batteries have no losses unless a test says so.
"""

import numpy as np
import pytest
from pytest import approx

import gridflock
from tests.simulation.small_streets import run, tables_of, warns

ALONE = {"coordinated": False}
IDEAL = {"efficiency": 1, "soc_min": 0, "soc_start": 0}
CHEAP_HOUR = {"buy": {"02:00": 0.1, "03:00": 0.4}}
CLOSED_LOOP = {"replan_minutes": 60, "plan_minutes": 60, "control_minutes": 15}


def cost(results):
    """Real time and the plan must agree, since the forecasts are perfect."""
    costs = results.costs
    assert costs.actual_cost.sum() == approx(costs.planned_cost.sum(), abs=5e-3)
    return costs.actual_cost.sum()


def test_hybrid_inverter_stores_the_pv_above_its_cap():
    home = ALONE | {"pv": {"10:00": 7, "14:00": 0}, "inverter_kw": 5}
    results = run(home, battery={"soc_start": 0.1}, tariff={"buy": 0.3, "sell": 0.15})
    # 8 kWh are above the cap. The evening's 5 kWh come from the battery, and the rest is sold.
    assert cost(results) == approx(5 * 0.3 - 0.15 * (4 * 4.5 + 8 * 0.95**2 - 5), abs=2e-3)
    for rows in tables_of(results):
        assert rows.curtail_kw.max() < 1e-3


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP, {"sensing": "last_step"}])
def test_hybrid_inverter_clips_only_what_a_full_battery_cannot_take(keys):
    home = ALONE | {"pv": {"10:00": 9, "14:00": 0}, "inverter_kw": 5}
    rows = run(home, battery=IDEAL, tariff={"buy": 0.3, "sell": 0.15}, **keys).actual
    output_kw = rows.pv_kw - rows.curtail_kw - rows.charge_kw + rows.discharge_kw
    assert rows.curtail_kw.mean() * 24 == approx(4 * 4 - 10, abs=0.1 if keys else 1e-3)
    assert output_kw.max() == approx(5, abs=1e-3)
    assert output_kw[rows.curtail_kw > 1e-3].min() == approx(5, abs=1e-3)


def test_inverter_limits_charging_from_the_grid():
    tariff = {"buy": {"02:00": 0.05, "03:00": 0.35}}
    results = run(ALONE | {"pv": 0, "inverter_kw": 3}, battery={"soc_start": 0.1}, tariff=tariff)
    assert results.actual.charge_kw.max() == approx(3, abs=1e-3)
    assert cost(results) == approx(3.5 * 0.05 + (11.5 - 3 * 0.95**2) * 0.35, abs=2e-3)


@pytest.mark.parametrize(("minutes", "warned"), [(30, True), (15, False)])
def test_prices_finer_than_the_plan_step_get_a_warning(minutes, warned):
    prices = {"00:00": 0.2, "18:00": 0.6, "18:15": 0.1, "18:30": 0.2}
    results = run(ALONE, tariff={"buy": prices, "sell": prices}, plan_minutes=minutes)
    assert warns(results, "tariff.buy", "plan_minutes = 15") == warned
    if not warned:
        # It sells 1.25 kWh at 0.60, buys 1.25 at 0.10, and buys the losses at 0.20.
        trade = -1.25 * 0.6 + 1.25 * 0.1 + (1.25 / 0.95**2 - 1.25) * 0.2
        assert cost(results) == approx(11.75 * 0.2 + 0.125 * 0.7 + trade, abs=2e-3)


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP])
def test_battery_that_may_not_charge_from_the_grid_stores_only_the_surplus(keys):
    home = ALONE | {"pv": {"12:00": 2.5, "13:00": 0}}
    results = run(home, battery=IDEAL | {"charge_from_grid": False}, tariff=CHEAP_HOUR, **keys)
    rows = results.actual
    assert (rows.charge_kw <= (rows.pv_kw - rows.load_kw).clip(0) + 1e-4).all()
    assert results.costs.actual_cost[0] == approx(0.5 * 0.1 + (11 - 2) * 0.4, abs=5e-3)


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP])
def test_battery_that_may_not_export_covers_only_the_load(keys):
    prices = {"00:00": 0.1, "18:00": 0.5, "20:00": 0.1}
    tariff, battery = {"buy": prices, "sell": prices}, IDEAL | {"discharge_to_grid": False}
    results = run(ALONE, battery=battery, tariff=tariff, **keys)
    assert results.actual.grid_kw.min() > -1e-4
    paid = results.costs.actual_cost[0] - results.costs.actual_stored_value[0]
    assert paid == approx(12 * 0.1, abs=5e-3)


def test_ban_on_grid_charging_holds_while_a_car_shares_the_surplus():
    car = {"power_kw": 4, "arrive": "09:00", "depart": "17:00", "energy_kwh": 10}
    home = ALONE | {"pv": {"10:00": 3.5, "14:00": 0}, "evs": [car]}
    tariff = {"buy": {"00:00": 0.1, "18:00": 0.5}}
    results = run(home, battery=IDEAL | {"charge_from_grid": False}, tariff=tariff)
    for rows in tables_of(results):
        assert rows.grid_kw[rows.charge_kw > 1e-3].max() < 1e-3
    # The evening's 3 kWh come from the surplus of 12. The car buys the 1 kWh that is then missing.
    assert cost(results) == approx((14 * 0.5 + 1) * 0.1, abs=5e-3)


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP])
def test_battery_is_idle_or_runs_at_its_least_power(keys):
    home = ALONE | {"load": {"00:00": 0.2, "18:00": 1, "20:00": 0.2}}
    battery = IDEAL | {"min_kw": 0.5, "discharge_to_grid": False}
    results = run(home, battery=battery, tariff=CHEAP_HOUR, **keys)
    for rows in tables_of(results):
        power_kw = rows.charge_kw + rows.discharge_kw
        assert power_kw[power_kw > 1e-4].min() >= 0.5 - 1e-3
    # Only the evening's 2 kWh are large enough to cover.
    paid = results.costs.actual_cost[0] - results.costs.actual_stored_value[0]
    assert paid == approx((0.2 + 2) * 0.1 + 21 * 0.2 * 0.4, abs=0.01)


def test_small_charge_is_gathered_into_steps_at_the_least_power():
    home = ALONE | {"load": {"00:00": 0, "18:00": 1, "20:00": 0}}
    battery, tariff = (
        IDEAL | {"min_kw": 1, "capacity_kwh": 2},
        {"buy": {"00:00": 0.1, "12:00": 0.4}},
    )
    results = run(home, battery=battery, tariff=tariff, **CLOSED_LOOP)
    assert results.costs.actual_cost[0] == approx(2 * 0.1, abs=5e-3)


def test_standby_use_is_a_steady_load():
    results = run(ALONE, battery={"standby_kw": 0.03}, tariff={"buy": 0.25})
    assert cost(results) == approx(24 * 0.53 * 0.25, abs=1e-3)
    assert results.actual.standby_kw.to_numpy() == approx(0.03)


def test_taper_slows_the_charge_as_the_battery_fills():
    taper = {"0": 5, "0.8": 5, "1": 1}
    battery = IDEAL | {"soc_start": 0.3, "soc_end": "free", "charge_kw": taper}
    tariff = {"buy": {"00:00": 0.1, "01:30": 0.4}}
    results = run(ALONE | {"load": 1}, battery=battery, tariff=tariff)
    # An hour at 5 kW reaches 0.8. Then P = 5 - 20 (soc - 0.8) decays as exp(-2 t) for half an hour.
    charged_kwh = 5 + 2.5 * (1 - np.exp(-1))
    assert results.plan.soc.max() == approx(0.3 + charged_kwh / 10, abs=2e-3)
    paid = (1.5 + charged_kwh) * 0.1 + (19.5 - charged_kwh) * 0.4
    assert results.costs.planned_cost[0] == approx(paid, abs=0.01)
    rows = results.actual
    assert (rows.charge_kw <= np.interp(rows.soc.shift(fill_value=0.3), [0.8, 1], [5, 1])).all()
    assert rows.soc.max() == approx(0.3 + charged_kwh / 10, abs=0.015)


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP])
def test_two_batteries_each_keep_their_own_limits(keys):
    small, slow = {"capacity_kwh": 2, "power_kw": 5}, {"capacity_kwh": 8, "power_kw": 3}
    results = run(ALONE | {"battery": [IDEAL | small, IDEAL | slow]}, tariff=CHEAP_HOUR, **keys)
    assert results.costs.actual_cost[0] == approx((0.5 + 2 + 3) * 0.1 + 6.5 * 0.4, abs=5e-3)
    assert results.actual.soc.max() == approx(5 / 10, abs=1e-3)
    assert results.wear.full_cycles.tolist() == approx([0.5], abs=1e-3)


def test_two_batteries_do_not_flatten_the_feeder_by_charging_each_other():
    battery = {"capacity_kwh": 1, "power_kw": 3, "efficiency": 0.8}
    home = {"battery": [battery, battery], "pv": {"10:00": 6, "15:00": 0}, "willingness": 10}
    for rows in tables_of(run(home)):
        assert rows.charge_kw.max() > 0.1 and (rows.charge_kw * rows.discharge_kw).max() < 1e-3


def test_two_batteries_in_self_use_store_the_whole_surplus():
    batteries = [IDEAL | {"capacity_kwh": kwh, "power_kw": 1} for kwh in (2, 8)]
    home = ALONE | {"battery": batteries, "pv": {"12:00": 2.5, "14:00": 0}}
    results = run(home, tariff={"buy": 0.3})
    assert results.costs.self_use_cost[0] == approx((11 - 4) * 0.3, abs=1e-3)


def test_weekend_and_monthly_rates_apply_on_their_days():
    buy = {"may": {"weekdays": {"07:00": 0.4, "22:00": 0.2}, "weekend": 0.1}, "jun-apr": 0.3}
    results = run({"battery": None}, tariff={"buy": buy}, start="2026-05-29", days=4)
    assert results.costs.actual_cost.tolist() == approx([3.9, 1.2, 1.2, 3.6])


SPIKE = {"00:00": 1, "18:00": 5, "18:30": 1}


@pytest.mark.parametrize(("keys", "peak_kw"), [({}, 5), ({"peak_minutes": 60}, 3)])
def test_peak_charge_is_on_the_highest_mean_and_pro_rata(keys, peak_kw):
    tariff = {"buy": 0.2, "peak_charge": 6} | keys
    results = run({"battery": None, "load": SPIKE}, tariff=tariff, start="2026-06-29", days=3)
    daily = [26 * 0.2 + 6 * peak_kw / days for days in (30, 30, 31)]
    for case in "actual", "planned", "no_control", "self_use":
        assert results.costs[f"{case}_cost"].tolist() == approx(daily)


def test_battery_shaves_the_peak_that_is_charged():
    battery = IDEAL | {"capacity_kwh": 1, "soc_start": 0.5}
    results = run(ALONE | {"load": SPIKE}, battery=battery, tariff={"buy": 0.2, "peak_charge": 6})
    assert results.actual.grid_kw.max() == approx(5 - 1 / 0.5, abs=1e-3)
    assert cost(results) == approx(26 * 0.2 + 6 * 3 / 30, abs=1e-3)


@pytest.mark.parametrize(("keys", "plan_only"), [({}, False), ({}, True), (CLOSED_LOOP, False)])
def test_plans_use_the_peak_that_the_month_has_already_paid_for(keys, plan_only):
    # A kW more in the cheap hour gains 0.30 a day and costs 0.50, unless Monday has paid for it.
    load = {"mon": {"00:00": 1, "12:00": 9, "14:00": 1}, "tue-sun": 1}
    battery, tariff = IDEAL | {"discharge_kw": 1, "charge_kw": 5}, CHEAP_HOUR | {"peak_charge": 15}
    results = run(
        ALONE | {"load": load}, battery=battery, tariff=tariff, days=2, plan_only=plan_only, **keys
    )
    rows = tables_of(results)[-1]
    assert rows.grid_kw.max() == approx(8, abs=0.01)
    assert rows.charge_kw[rows.time.dt.day == 2].max() == approx(5, abs=0.01)
    steady = run(ALONE | {"load": 1}, battery=battery, tariff=tariff, plan_only=plan_only, **keys)
    assert tables_of(steady)[-1].grid_kw.max() < 1.01


@pytest.mark.parametrize(("minutes", "paid"), [(None, 2 * 0.3 - 1.5 * 0.05), (60, 0.5 * 0.3)])
def test_meter_nets_import_and_export_over_its_period(minutes, paid):
    home = {"battery": None, "load": {"12:00": 4, "12:30": 0}, "pv": {"12:30": 3, "13:00": 0}}
    results = run(home, tariff={"buy": 0.3, "sell": 0.05, "netting_minutes": minutes})
    assert cost(results) == approx(paid)


def test_under_netting_a_battery_does_not_cycle_inside_the_period():
    home = ALONE | {"load": {"12:00": 0, "12:30": 3, "13:00": 0}, "pv": {"12:00": 3, "12:30": 0}}
    results = run(home, tariff={"buy": 0.3, "sell": 0.05, "netting_minutes": 60})
    assert cost(results) == approx(0, abs=1e-3)
    assert results.actual.charge_kw.max() < 0.01


@pytest.mark.parametrize(
    ("battery", "tariff", "words"),
    [
        ({"min_kw": 6}, {}, "min_kw 6 above its power 5"),
        ({"min_kw": 2, "charge_kw": 1}, {}, "min_kw 2 above its power 1"),
        ({"standby_kw": 30}, {}, "Did you mean 0.03"),
        ({'charge_kw."0.8"': -1}, {}, "0.8.* is -1"),
        ({"charge_kw": {"80": 5}}, {}, "state of charge is from 0 to 1"),
        ({}, {"netting_minutes": 50}, "netting_minutes is 50, which does not divide a day"),
        ({}, {"peak_minutes": 8}, "peak_minutes is 8, which is not a multiple of control_minutes"),
    ],
)
def test_wrong_key_is_named(battery, tariff, words):
    changes = {f"homes[0].battery.{key}": value for key, value in battery.items()}
    with pytest.raises(gridflock.InputError, match=words):
        gridflock.Scenario.load("street", changes | {"tariff": tariff})


@pytest.mark.parametrize(
    ("case", "changes", "paid"),
    [
        ("dc_clip", {}, -1.53),
        ("inverter_charge", {}, 3.25),
        ("quarter_prices", {"plan_minutes": 15}, 1.84),
    ],
)
def test_field_case_costs_what_it_should(shared, case, changes, paid):
    scenario = gridflock.Scenario.load(shared / "field-cases" / f"{case}.toml", changes)
    assert cost(gridflock.simulate(scenario, transport="memory")) == approx(paid, abs=0.006)
