"""Surprises that cost other home-energy software money, each named for the correct result.

The expected figures are worked out by hand. A battery loses 5 % each way.
"""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridflock
from tests.simulation.small_streets import run

FLAT = {"buy": 0.30, "sell": 0.10}
SUN = {"09:00": 4, "15:00": 0}
ALONE = {"coordinated": False, "pv": 0}
LOOPS = pytest.mark.parametrize("loop", [{"replan_minutes": 30}, {}], ids=["closed", "open"])
COORDINATED = pytest.mark.parametrize("coordinated", [False, True])


def closed(home, **keys):
    return run(ALONE | home, replan_minutes=30, **keys)


def kwh(power_kw):
    return power_kw.sum() / 12


def charged_from_grid_kwh(rows):
    return kwh(np.minimum(rows.charge_kw, rows.grid_kw.clip(lower=0)))


def discharged_into_grid_kwh(rows):
    return kwh(np.minimum(rows.discharge_kw, (-rows.grid_kw).clip(lower=0)))


@LOOPS
def test_sun_surprise_spills_no_pv(loop):
    home = ALONE | {"curtail": True, "pv": SUN, "pv_forecast": {"p50": 0}}
    rows = run(home, tariff=FLAT, **loop).actual
    assert kwh(rows.curtail_kw) == approx(0, abs=0.01)
    assert kwh(rows.pv_kw) == approx(24)


@LOOPS
def test_curtail_positive_sells_the_pv_above_its_forecast(loop):
    home = {"curtail": True, "pv": SUN, "pv_forecast": {"p50": {"09:00": 2, "15:00": 0}}}
    results = run(ALONE | home | {"battery": None, "willingness": 0}, tariff=FLAT, **loop)
    assert results.costs.actual_cost[0] == approx(18 * 0.5 * 0.30 - 6 * 3.5 * 0.10, abs=1e-3)


@COORDINATED
def test_cloud_export_buys_nothing_to_store_at_a_flat_price(coordinated):
    home = {"pv_forecast": {"p50": SUN}, "coordinated": coordinated, "willingness": 0}
    rows = closed(home, tariff={"buy": 0.35, "sell": 0.05}).actual
    assert charged_from_grid_kwh(rows) == approx(0, abs=0.01)


@COORDINATED
def test_peak_surprise_is_covered_by_the_battery(coordinated):
    tariff = {"buy": {"00:00": 0.10, "06:00": 0.20, "17:00": 0.60, "20:00": 0.20}}
    home = {"load": {"00:00": 0.3, "17:00": 2.3, "19:00": 0.3}, "load_forecast": {"p50": 0.3}}
    rows = closed(home | {"coordinated": coordinated, "willingness": 0}, tariff=tariff).actual
    assert kwh(rows.grid_kw[rows.time.dt.hour.between(17, 19)]) == approx(0, abs=0.01)


@COORDINATED
def test_load_absent_exports_nothing_that_was_stored(coordinated):
    home = {"load": 0.2, "load_forecast": {"p50": {"00:00": 0.2, "17:00": 2.2, "20:00": 0.2}}}
    home |= {"coordinated": coordinated, "willingness": 0}
    tariff = {"buy": {"00:00": 0.10, "06:00": 0.40}, "sell": 0}
    rows = closed(home, battery={"soc_start": 0.1}, tariff=tariff).actual
    assert discharged_into_grid_kwh(rows) == approx(0, abs=0.01)
    assert kwh(rows.charge_kw) > 5


def test_street_history_costs_no_more_than_self_use():
    block = {"count": 3, "curtail": True, "willingness": 0}
    tables = {"timezone": "Europe/Berlin", "start": "2026-05-11", "days": 3, "replan_minutes": 30}
    tables |= {"forecast": {"method": "history"}, "tariff": FLAT}
    tables |= {"homes": [block | {"battery": {"capacity_kwh": 10, "power_kw": 5}}]}
    results = gridflock.simulate(gridflock.Scenario.model_validate(tables), transport="memory")
    costs = results.costs.sum(numeric_only=True)
    self_use = costs.self_use_cost - costs.self_use_stored_value
    assert costs.actual_cost - costs.actual_stored_value <= self_use + 0.005


def test_midnight_week_uses_the_whole_battery():
    results = closed({}, days=7, tariff={"buy": {"00:00": 0.08, "05:00": 0.30}})
    assert results.actual.soc.min() == approx(0.1, abs=1e-3)
    assert results.costs.actual_cost.sum() <= 9.50


def test_tank_midnight_waits_for_the_night_rate():
    heater = {"power_kw": 3, "capacity_kwh": 10, "loss_per_hour": 0}
    home = {"load": 0, "battery": None}
    home |= {"water_heaters": [heater | {"demand": {"19:00": 4, "21:00": 0}}]}
    results = closed(home, days=4, tariff={"buy": {"00:00": 0.08, "06:00": 0.30}})
    assert results.costs.actual_cost.sum() <= 3.22
    assert kwh(results.actual.unserved_kw) == approx(0, abs=1e-3)


def test_weekend_load_is_forecast_for_the_weekend_alone(tmp_path):
    times = pd.date_range("2026-05-01", "2026-06-10", freq="30min", tz="Europe/Berlin")
    busy = (times.day_of_week >= 5) & (times.hour >= 10) & (times.hour < 16)
    pd.DataFrame({"time": times, "load_kw": np.where(busy, 2, 0.3)}).to_csv(
        tmp_path / "load.csv", index=False
    )
    home, saturday = {"load": {"file": str(tmp_path / "load.csv")}}, date(2026, 6, 6)
    plan = closed(home, start=saturday, days=3, forecast={"method": "history"}).plan
    by_day = plan.groupby(plan.time.dt.date).load_kw.sum() / 2
    days = [saturday + timedelta(days=n) for n in range(3)]
    assert by_day[days].tolist() == approx([17.4, 17.4, 7.2], abs=0.05)


def test_fuse_spike_empty_keeps_energy_for_the_contract():
    home = {"import_limit_kw": 4, "load": {"00:00": 0.6, "18:00": 8, "18:10": 0.6}}
    rows = closed(home, tariff={"buy": {"00:00": 0.40, "18:00": 0.10}}).actual
    assert rows.grid_kw.max() <= 4 + 1e-3
