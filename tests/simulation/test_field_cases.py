"""Planning cases that broke other home-energy software, each named for the correct result."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.simulation.small_streets import SUN, run, tables_of, warns

WEAR = {"price_per_kwh": 500, "cycles": 5135.7, "exponent": 1.759}


@pytest.mark.parametrize(
    ("timezone", "start", "minutes", "hours"),
    [
        ("Europe/Berlin", "2026-03-29", 30, 23),
        ("Europe/Berlin", "2026-10-25", 30, 25),
        ("Europe/Berlin", "2026-10-25", 60, 25),
        ("Australia/Lord_Howe", "2026-04-05", 15, 24.5),
    ],
)
def test_p1_day_of_a_clock_change_has_its_own_length_and_keeps_its_energy(
    timezone, start, minutes, hours
):
    results = run({}, timezone=timezone, start=start, plan_minutes=minutes)
    for rows, step_hours in (results.plan, minutes / 60), (results.actual, 1 / 12):
        assert len(rows) == rows.time.nunique() == round(hours / step_hours)
        assert rows.load_kw.sum() * step_hours == approx(0.5 * hours)
        stored_kwh = (0.95 * rows.charge_kw - rows.discharge_kw / 0.95).cumsum() * step_hours
        assert rows.soc.to_numpy() == approx(0.5 + stored_kwh / 10, abs=1e-3)
        assert rows.soc.iloc[-1] == approx(0.5, abs=1e-3)


def test_p2_peak_price_period_follows_the_local_clock():
    tariff = {"buy": {"18:00": 1.0, "20:00": 0.1}}
    home = {"load": 2, "willingness": 0}
    plan = run(home, timezone="Australia/Sydney", start="2026-04-05", tariff=tariff).plan
    hours = plan.time[plan.discharge_kw > 0.01].dt.strftime("%H:%M%z").tolist()
    assert hours == ["18:00+1000", "18:30+1000", "19:00+1000", "19:30+1000"]


@pytest.mark.parametrize(("start", "key"), [(0.05, "soc_min 0.3"), (0.94, "soc_max 0.8")])
def test_p3_battery_outside_its_limits_returns_from_its_true_state(start, key):
    results = run({"pv": SUN}, battery={"soc_start": start, "soc_min": 0.3, "soc_max": 0.8})
    for rows, hours in (results.plan, 0.5), (results.actual, 1 / 12):
        first_kwh = (0.95 * rows.charge_kw[0] - rows.discharge_kw[0] / 0.95) * hours
        assert rows.soc[0] == approx(start + first_kwh / 10, abs=1e-4)
        outside = np.maximum(0.3 - rows.soc, rows.soc - 0.8).clip(0)
        assert (np.diff(outside) <= 1e-4).all()
        assert outside[rows.time.dt.hour >= 1].max() <= 1e-4
    assert warns(results, "h1: ", key, "on 2026-06-01 from 00:00 to 00:30")


def test_p4_end_state_out_of_reach_is_approached_at_full_power():
    results = run({}, battery={"soc_start": 0.1, "soc_end": 0.9, "power_kw": 0.2})
    for rows in tables_of(results):
        assert rows.soc.iloc[-1] == approx(0.1 + 0.2 * 24 * 0.95 / 10, abs=1e-3)
    assert warns(results, "h1: ", "soc_end 0.9 by 0.344", "23:30 to 24:00")


def test_p5_full_home_curtails_rather_than_pay_to_export():
    tariff = {"buy": 0.2, "sell": -0.1}
    results = run({"pv": SUN, "curtail": True}, battery={"soc_start": 1}, tariff=tariff)
    for rows in tables_of(results):
        assert rows.grid_kw.min() >= -1e-3
    assert results.plan.alone_grid_kw.min() >= -1e-3
    assert not results.summary["warnings"]


def test_p6_negative_price_is_earned_only_by_cycles_that_a_battery_can_run():
    results = run({}, tariff={"buy": -0.1, "sell": -0.1})
    plan = results.plan
    stored_kwh = (0.95 * plan.charge_kw - plan.discharge_kw / 0.95).cumsum() / 2
    assert plan.soc.to_numpy() == approx(0.5 + stored_kwh / 10, abs=1e-3)
    assert results.costs.alone_cost[0] < results.costs.no_control_cost[0] - 0.5


def test_p6_with_wear_priced_no_cycle_loses_money():
    tariff = {"buy": -0.1, "sell": -0.1}
    costs = run({"willingness": 0}, battery={"wear": WEAR}, tariff=tariff, plan_minutes=120).costs
    idle_cost = -0.1 * 0.5 * 24
    assert costs[["alone_cost", "planned_cost", "actual_cost"]].max(axis=None) <= idle_cost + 1e-3


def test_p7_selling_above_buying_bills_the_net_flow():
    results = run({"pv": SUN}, tariff={"buy": 0.2, "sell": 0.4}, plan_minutes=120)
    plan, costs = results.plan, results.costs.iloc[0]

    def bill(grid_kw, hours):
        return (0.2 * grid_kw.clip(lower=0) + 0.4 * grid_kw.clip(upper=0)).sum() * hours

    assert costs.alone_cost == approx(bill(plan.alone_grid_kw, 2), abs=1e-3)
    assert costs.planned_cost == approx(bill(plan.grid_kw, 2), abs=1e-3)
    assert costs.actual_cost == approx(bill(results.actual.grid_kw, 1 / 12), abs=1e-3)
    assert costs.alone_cost < costs.no_control_cost - 1


def test_p8_export_limit_is_kept_by_curtailing():
    home = {"pv": 3, "export_limit_kw": 0, "curtail": True}
    results = run(home, battery={"soc_start": 1})
    for rows in tables_of(results):
        assert rows.grid_kw.min() >= -1e-3
    assert not results.summary["warnings"]


def test_p8_without_curtailment_the_excess_is_the_least_and_the_warning_names_the_remedy():
    results = run({"pv": SUN, "export_limit_kw": 0}, battery={"soc_start": 1})
    # Only the ten hours of load before the PV starts can make room in the battery.
    min_kwh = 3.5 * 5 - 0.5 * 10 / 0.95**2
    assert -results.plan.grid_kw.clip(upper=0).sum() / 2 == approx(min_kwh, abs=1e-2)
    assert warns(results, "h1: ", "export_limit_kw 0", "10:00 to 15:00", "curtail = true")


@pytest.mark.parametrize("curtail", [False, True])
def test_p9_pv_and_discharge_share_the_inverter(curtail):
    tariff = {"buy": {"12:00": 1.0, "13:00": 0.2}, "sell": {"12:00": 1.0, "13:00": 0.05}}
    home = {"pv": SUN, "inverter_kw": 5, "willingness": 0, "curtail": curtail}
    results = run(home, tariff=tariff, forecast={"method": "perturbed", "error": 0.3})
    for rows in tables_of(results):
        assert (rows.pv_kw - rows.curtail_kw + rows.discharge_kw).max() == approx(5, abs=1e-3)


@pytest.mark.parametrize("count", [24, 96])
def test_p10_prices_at_another_step_are_resampled(count, tmp_path):
    prices = np.random.default_rng(0).uniform(0.1, 0.4, count).round(3)
    times = pd.date_range("2026-06-01", periods=count, freq=f"{1440 // count}min", tz="+02:00")
    pd.DataFrame({"time": times, "price": prices}).to_csv(tmp_path / "prices.csv", index=False)
    results = run({}, tariff={"buy": {"file": str(tmp_path / "prices.csv")}}, plan_only=True)
    by_step = np.repeat(prices, 96 // count).reshape(48, 2).mean(axis=1)
    bill = by_step @ results.plan.grid_kw.clip(lower=0) / 2
    assert results.costs.planned_cost[0] == approx(bill, abs=1e-3)


@pytest.mark.parametrize(("flexible", "unserved_kwh"), [(True, 3.5), (False, 6.5)])
def test_p11_draw_that_cannot_be_served_is_reported(flexible, unserved_kwh):
    heater = {"power_kw": 1.5, "capacity_kwh": 3, "level_start": 0, "loss_per_hour": 0}
    heater |= {"demand": {"07:00": 8, "08:00": 0}, "flexible": flexible}
    results = run({"water_heaters": [heater]})
    for rows, hours in (results.plan, 0.5), (results.actual, 1 / 12):
        assert rows.heater_kw.between(0, 1.5).all() and rows.tank_kwh.between(0, 3).all()
        assert rows.heater_kw.sum() * hours == approx(8 - unserved_kwh, abs=1e-2)
    assert warns(results, "h1: water_heaters[0]", f"{unserved_kwh} kWh", "07:00 to 08:00")
    assert warns(results, "h1: in real time", f"{unserved_kwh} kWh", "to 08:00")


def test_p12_same_scenario_gives_the_same_files(tmp_path):
    def files(out):
        home = {"ids": ["a", "b"], "load": None, "water_heaters": [heater], "curtail": True}
        run(home, forecast={"method": "perturbed", "error": 0.2}, out=out)
        summary = json.loads((out / "summary.json").read_text())
        del summary["plan_seconds"]
        return summary, {path.name: path.read_bytes() for path in out.glob("*.csv")}

    heater = {"power_kw": 2, "capacity_kwh": 8}
    first = files(tmp_path / "first")
    assert {"plan.csv", "actual.csv", "community.csv", "costs.csv"} <= first[1].keys()
    assert files(tmp_path / "second") == first
