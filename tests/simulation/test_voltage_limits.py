"""Whole runs on a feeder, judged by Ohm's law and by the figures of the measured street."""

import numpy as np
import pytest

import gridflock
from gridflock.agents.closed_loop import bill_cap
from tests.coordinator.lane import volts, write_lane
from tests.scenarios import PRICE

MAX_VOLTS = 245


def run(folder, plan_only=False, **changes):
    """In a change's name, `__` stands for a dot."""
    write_lane(folder)
    (path := folder / "lane.toml").write_text(f"""
timezone = "Europe/Berlin"
start = 2026-06-10
plan_minutes = 60
control_minutes = 30
tariff = {{ buy = 0.3, sell = 0.08 }}
coordinator = {{ objective = "limits" }}
feeder = {{ file = "lane", max_volts = {MAX_VOLTS} }}

[[homes]]
ids = ["a", "b", "c"]
pv_kwp = 10
curtail = true
willingness = inf
battery = {{ capacity_kwh = 5, power_kw = 3 }}
""")
    changes = {key.replace("__", "."): value for key, value in changes.items()}
    scenario = gridflock.Scenario.load(path, changes)
    return gridflock.simulate(scenario, transport="memory", plan_only=plan_only)


def grid_kw(table):
    return table.pivot(index="time", columns="home", values="grid_kw").to_numpy()


def warnings(results):
    return "\n".join(results.summary["warnings"])


@pytest.mark.parametrize("strategy", ["deterministic", "robust", "stochastic"])
def test_a_bid_keeps_the_voltage(tmp_path, strategy):
    market = {"price": PRICE | {"10:00": 0.1}, "strategy": strategy, "budgets": {"price": 3}}
    results = run(tmp_path, coordinator__objective="market", market=market)
    for table in results.plan, results.actual:
        assert MAX_VOLTS - 0.5 < volts(grid_kw(table)).max() <= MAX_VOLTS


def test_without_enforce_the_plans_stay_the_homes_own(tmp_path):
    results = run(tmp_path, plan_only=True, feeder__enforce=False)
    assert results.plan.grid_kw.tolist() == results.plan.alone_grid_kw.tolist()
    assert volts(grid_kw(results.plan)).max() > MAX_VOLTS + 3


def test_connections_place_the_homes_and_the_far_one_spills_most(tmp_path):
    plan = run(tmp_path, plan_only=True, homes__connections=["far", "near", "middle"]).plan
    assert volts(grid_kw(plan)[:, [1, 2, 0]]).max() <= MAX_VOLTS
    spilled = plan.groupby("home").curtail_kw.sum()
    assert spilled["a"] > 1 and spilled["b"] == pytest.approx(0, abs=0.1)


def test_a_rating_bounds_the_current(tmp_path):
    kw = grid_kw(run(tmp_path, feeder__max_volts=300, feeder__ratings_amps={"L2": 25}).actual)
    amps = np.abs((1000 * kw / volts(kw))[:, 1:].sum(axis=1))
    assert 24.5 < amps.max() <= 25.01


@pytest.mark.parametrize("changes", [{"homes__curtail": False}, {"homes__willingness": 0.01}])
def test_limits_out_of_reach_give_a_nearer_plan_and_name_the_homes_and_hours(tmp_path, changes):
    results = run(tmp_path, plan_only=True, feeder__max_volts=240, **changes)
    own = volts(grid_kw(results.plan.assign(grid_kw=results.plan.alone_grid_kw))).max()
    worst = volts(grid_kw(results.plan)).max()
    assert 240.5 < worst < own - 0.3
    assert f"max_volts 240 by up to {worst - 240:.1f}"[:-1] in warnings(results)
    assert "V at c, b on 2026-06-10 from " in warnings(results)
    assert (results.costs.planned_cost <= results.costs.cap_cost.fillna(np.inf) + 1e-3).all()


def test_a_power_flow_that_does_not_converge_gives_a_warning(tmp_path):
    results = run(tmp_path, homes__load={"00:00": 1, "18:00": 300, "19:00": 1})
    assert "no voltages on 2026-06-10 from 18:00 to 19:00" in warnings(results)
    assert results.actual.volts.isna().sum() == 2 * 3


def test_the_closed_loop_keeps_the_voltage_through_surprises(tmp_path):
    changes = {"replan_minutes": 120, "control_minutes": 15, "forecast__method": "history"}
    results = run(tmp_path, **changes)
    assert (results.actual.self_use_volts > MAX_VOLTS + 1).sum() > 20
    assert volts(grid_kw(results.actual)).max() < MAX_VOLTS + 0.3


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"homes__connections": ["near", "far"]}, "one name for each id, so 3, but it has 2"),
        ({"feeder__min_volts": 0.9, "feeder__max_volts": 1.1}, "1.1, but the feeder has 230.9 V"),
        ({"homes__connections": ["near", "far", "midle"]}, "midle"),
        ({"homes__ids": ["a", "b", "c", "d"]}, "too few connections: 3 for 4 homes"),
    ],
)
def test_wrong_connections_and_limits_are_named(tmp_path, changes, text):
    with pytest.raises(gridflock.InputError, match=text):
        run(tmp_path, **changes)


def test_the_measured_street_stays_legal_and_spills_little(shared):
    results = gridflock.simulate(shared / "scenarios" / "feeder.toml", transport="memory")
    assert max(results.plan.volts.max(), results.actual.volts.max()) <= 253
    assert results.actual.self_use_volts.max() == pytest.approx(264.8, abs=0.2)
    assert results.actual.curtail_kw.sum() / 12 <= 40
    assert results.summary["rounds"][0] <= 20


def test_within_the_limits_a_home_does_what_it_would_alone(tmp_path):
    """It does not spill PV that was not forecast in order to hold its plan."""
    results = run(tmp_path, feeder__max_volts=300, forecast={"method": "perturbed", "error": 0.5})
    community = results.community
    assert (community.actual_kw - community.planned_kw).min() < -1
    assert community.actual_kw.to_numpy() == pytest.approx(community.alone_actual_kw, abs=1e-6)


def test_in_re_plans_too_until_a_limit_binds(tmp_path):
    changes = {"replan_minutes": 240, "control_minutes": 60, "sensing": "ideal"}
    community = run(tmp_path, feeder__max_volts=300, **changes).community
    assert community.actual_kw.to_numpy() == pytest.approx(community.alone_actual_kw, abs=0.02)


def test_a_source_that_passes_the_limit_by_itself_is_named(tmp_path):
    results = run(tmp_path, plan_only=True, feeder__source_pu=1.07, coordinator__max_rounds=2)
    assert "max_volts is 245, but the feeder has 247.1 V with no load" in warnings(results)


def test_an_outage_by_round_begins_though_the_calls_go_to_inboxes(tmp_path):
    outage = {"who": ["coordinator"], "kind": "crash", "from": "round 2", "to": "round 3"}
    results = run(tmp_path, plan_only=True, faults={"outages": [outage]})
    assert results.summary["faults"]["outages"] and "never began" not in warnings(results)
    assert volts(grid_kw(results.plan)).max() <= MAX_VOLTS


def test_flattening_leaves_a_part_of_the_cap_for_the_voltage(tmp_path, monkeypatch):
    """With curtailment, flattening would spend any allowance before noon."""
    changes = {"replan_minutes": 60, "coordinator__objective": "flatten", "feeder__max_volts": 250}
    changes |= {"homes__willingness": 0, "homes__allowance": 0.15, "sensing": "ideal"}
    with_reserve = run(tmp_path, **changes).actual.volts
    monkeypatch.setattr(bill_cap, "RESERVE_SHARE", -1e-9)
    without = run(tmp_path, **changes).actual.volts
    assert (with_reserve - 250).clip(0).sum() < 0.5 * (without - 250).clip(0).sum()


@pytest.mark.parametrize("replan_minutes", [None, 240])
def test_a_car_pauses_if_its_least_power_would_pass_a_limit(tmp_path, replan_minutes):
    """For half an hour the load is 0.3 kW over its forecast, which leaves 1.8 kW for the car."""
    car = {"power_kw": 2, "min_kw": 2, "arrive": "17:00", "depart": "23:00", "energy_kwh": 4}
    load = {"00:00": 0.5, "18:00": 0.8, "18:30": 0.5}
    home = {"ids": ["a"], "load": load, "load_forecast": {"p50": 0.5}, "evs": [car], "soc_band": 1}
    changes = {"homes": [home], "coordinator__import_limit_kw": 2.6, "control_minutes": 15}
    changes |= {"replan_minutes": replan_minutes} if replan_minutes else {}
    results = run(tmp_path, tariff__buy={"00:00": 0.4, "18:00": 0.1, "20:00": 0.4}, **changes)
    assert results.plan.ev_kw[18] == pytest.approx(2, abs=0.01)
    assert results.actual.ev_kw[18 * 4 + 1] == 0
    assert results.actual.ev_kw.sum() / 4 == pytest.approx(4, abs=0.01)
