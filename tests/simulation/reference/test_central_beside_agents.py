"""The central model and the agents' own are written apart, so they check each other."""

import pytest
from pytest import approx

import gridflock
from gridflock.agents.planning.planner import Planner
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference.central import optimum
from tests.scenarios import street

BATTERY = {"capacity_kwh": 8, "power_kw": 3}
CAR = {"power_kw": 7, "arrive": "17:20", "depart": "06:45", "energy_kwh": 14}
DAY_CAR = {"power_kw": 3.7, "arrive": "09:10", "depart": "15:00", "energy_kwh": 9}
PUMP = {"power_kw": 3, "outdoor": {"00:00": -4, "09:00": 3, "18:00": 0}}
BANS = {"charge_from_grid": False, "discharge_to_grid": False}
TARIFF = {
    "buy": {"06:00": 0.3, "17:00": 0.5, "22:00": 0.1},
    "sell": {"00:00": 0.05, "17:00": 0.4, "21:00": 0.05},
}
HOMES = {
    "cars": {"evs": [CAR, DAY_CAR]},
    "car with min_kw": {"evs": [CAR | {"min_kw": 1.4}]},
    "car behind a fuse": {"evs": [CAR], "import_limit_kw": 3},
    "heat pump": {"heat_pump": PUMP},
    "small heat pump": {"heat_pump": PUMP | {"power_kw": 1.2}},
    "two batteries": {"battery": [BATTERY, {"capacity_kwh": 3, "power_kw": 3, "efficiency": 0.85}]},
    "no charge from the grid": {"battery": BATTERY | {"charge_from_grid": False}},
    "no discharge to the grid": {"battery": BATTERY | {"discharge_to_grid": False}},
    "bans beside a car": {"battery": [BATTERY | BANS, BATTERY], "evs": [DAY_CAR]},
    "min_kw": {"battery": BATTERY | {"min_kw": 1.5}},
    "standby": {"battery": BATTERY | {"standby_kw": 0.05}},
    "taper": {"battery": BATTERY | {"charge_kw": {"0": 3, "0.5": 2, "1": 0.1}}},
    "hybrid": {"inverter_kw": 1.5},
    "hybrid that curtails": {"inverter_kw": 1.5, "curtail": True},
    "peak charge": {"tariff": TARIFF | {"peak_charge": 12, "peak_minutes": 120}},
    "netting": {"tariff": TARIFF | {"netting_minutes": 240}},
}


@pytest.mark.parametrize("case", HOMES)
def test_own_plan_costs_the_same_in_both_models(case, tmp_path):
    block = {"count": 1, "pv_kwp": 5, "battery": BATTERY, "tariff": TARIFF} | HOMES[case]
    day = Neighbourhood(street(tmp_path, homes=[block])).day_ahead(0)
    [(name, problem)] = day.homes.items()
    best = optimum(day)
    assert best.alone_cost[name] == approx(Planner(problem).own.cost, abs=2e-3)
    assert best.cost[name] <= problem.home.cost_cap(best.alone_cost[name], market=False) + 1e-4
    assert best.bound <= best.flatness + 1e-3


@pytest.mark.parametrize("replan_minutes", [None, 60])
def test_rounds_come_near_the_optimum_with_cars_and_heat_pumps(replan_minutes, tmp_path):
    homes = [
        {"count": 2, "evs": [CAR], "heat_pump": PUMP},
        {"count": 1, "evs": [DAY_CAR], "battery": BATTERY, "tariff": TARIFF | {"peak_charge": 5}},
    ]
    replans = {"replan_minutes": replan_minutes} if replan_minutes else {}
    scenario = street(tmp_path, homes=homes, days=2, **replans)
    summary = gridflock.simulate(scenario, transport="memory", plan_only=True, optimum=True).summary
    best, cases = summary["optimum"], summary["cases"]
    ours = cases.get("day_ahead", cases["coordinated"])
    assert best["alone_cost"] == approx(cases["alone"]["cost"], abs=0.01)
    assert best["bound"] - 0.1 <= ours["flatness"] <= 1.02 * best["flatness"]
    assert best["stored_value"] == approx(ours["stored_value"], abs=0.02)
