"""What happens in runs that re-plan, judged from the result files and the messages alone."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridflock
from gridflock.config.errors import InputError
from gridflock.simulation.engine.transport import Transport
from gridflock.simulation.simulate import SimulationJob
from tests import scenarios
from tests.simulation.small_streets import run

ZONE = "Europe/Berlin"
NOON = pd.Timestamp("2026-04-22 12:00", tz=ZONE)
BATTERY = {"capacity_kwh": 10, "power_kw": 5}
HISTORY = {"forecast": {"method": "history"}, "replan_minutes": 60}


def simulate(scenario, **options):
    return gridflock.simulate(scenario, **{"transport": "memory"} | options)


def bills(results, case):
    """Each home's bill over the run, with stored energy priced in."""
    costs = results.costs.groupby("home").sum(numeric_only=True)
    return costs[f"{case}_cost"] - costs[f"{case}_stored_value"]


def run_with_afternoon(folder, factor, objective):
    """Two homes with noisy five-minute data, which are multiplied by `factor` from noon on."""
    folder.mkdir()
    times = pd.date_range("2026-04-10", "2026-04-24", freq="5min", tz=ZONE)
    rng, sun = np.random.default_rng(0), np.sin((times.hour + times.minute / 60 - 6) * np.pi / 12)
    shapes = {"load": 0.6, "pv": 3 * sun.to_numpy().clip(0), "water": 0.3}
    for name, shape in shapes.items():
        scale = shape * np.where(times >= NOON, factor, 1)
        columns = {home: scale * rng.uniform(0.3, 1.7, len(times)) for home in "ab"}
        pd.DataFrame({"time": times, **columns}).to_csv(folder / f"{name}.csv", index=False)
    load, pv, water = ({"file": str(folder / f"{name}.csv"), "unit": "kW"} for name in shapes)
    home = {"ids": ["a", "b"], "load": load, "pv": pv, "battery": BATTERY, "allowance": 0.5}
    home |= {"water_heaters": [{"power_kw": 2, "capacity_kwh": 8, "demand": water}]}
    changes = HISTORY | {"homes": [home | {"import_limit_kw": 6}], "control_minutes": 5}
    scenario = (
        scenarios.market(folder, "deterministic", **changes)
        if objective == "market"
        else scenarios.street(folder, **changes)
    )
    SimulationJob(Transport("memory"), trace=True, report=False).write(scenario, folder / "out")
    lines = (folder / "out/trace.jsonl").read_text().splitlines()
    return gridflock.Results.load(folder / "out"), [json.loads(line) for line in lines]


@pytest.mark.parametrize("objective", ["flatten", "market"])
def test_data_from_noon_on_changes_nothing_before_noon_nor_what_is_said_at_noon(
    tmp_path, objective
):
    (first, said), (second, said_again) = (
        run_with_afternoon(tmp_path / str(factor), factor, objective) for factor in (1, 2)
    )
    for table, inclusive in ("actual", False), ("community", False), ("plan", True):
        one, other = (getattr(each, table) for each in (first, second))
        rows = one.time <= NOON if inclusive else one.time < NOON
        pd.testing.assert_frame_equal(one[rows], other[rows], check_exact=True)
    declared = ["committed_kw", "planned_kw", "low_kw", "high_kw", "homes_heard"]
    at_noon = [each.community.set_index("time").loc[NOON] for each in (first, second)]
    assert at_noon[0][declared].tolist() == at_noon[1][declared].tolist()

    def until(messages, instant):
        return [each for each in messages if pd.Timestamp(each["time"]) <= instant]

    assert until(said, NOON) == until(said_again, NOON)
    assert {"range", "dispatch", "replan_commit"} <= {each["type"] for each in until(said, NOON)}
    later = NOON + pd.Timedelta(minutes=5)
    assert until(said, later) != until(said_again, later)


def test_on_forecasts_from_history_the_feeder_is_flatter_than_in_self_use(tmp_path):
    changes = HISTORY | {"days": 3, "homes__count": 6, "homes__allowance": 0.3}
    community = simulate(scenarios.street(tmp_path, **changes)).community
    assert (community.actual_kw**2).sum() < 0.7 * (community.self_use_kw**2).sum()


@pytest.mark.parametrize("allowance", [0, 0.1, 0.4])
def test_a_home_pays_its_shadow_s_bill_plus_its_allowance(tmp_path, allowance):
    # Flattening would have the homes spill PV and buy by day, at several times the allowance.
    home = {"count": 2, "battery": BATTERY, "curtail": True, "pv_kwp": 9}
    home |= {"willingness": 0, "allowance": allowance}
    tariff = {"buy": {"06:00": 0.35, "22:00": 0.10}, "sell": 0.09}
    results = simulate(scenarios.street(tmp_path, **HISTORY, days=10, homes=[home], tariff=tariff))
    shadow = np.minimum(bills(results, "self_use"), bills(results, "alone_actual"))
    over = bills(results, "actual") - shadow
    assert over.max() <= 10 * allowance + (1 if allowance else 0.05)
    assert over.min() >= 5 * allowance - 0.5


def test_a_home_on_a_dynamic_tariff_keeps_its_gain_over_self_use(tmp_path):
    tariff = {"buy": {"00:00": 0.05, "04:00": 0.45}, "sell": 0.0}
    home = {"count": 2, "battery": BATTERY, "pv": 0, "willingness": 0, "allowance": 0.1}
    results = simulate(scenarios.street(tmp_path, **HISTORY, days=5, homes=[home], tariff=tariff))
    assert (bills(results, "self_use") - bills(results, "alone_actual")).min() > 5
    assert (bills(results, "actual") - bills(results, "alone_actual")).max() <= 0.5 + 1


def test_the_cap_outlasts_crashes(tmp_path):
    home = {"count": 2, "battery": BATTERY, "curtail": True, "pv_kwp": 9}
    home |= {"willingness": 0, "allowance": 0.1}
    crashes = [
        {"share": 1, "kind": "crash", "from": f"day {day} {hour}:57", "to": f"day {day} {hour}:58"}
        for day in range(1, 5)
        for hour in (7, 10, 13)
    ]
    changes = HISTORY | {"days": 4, "homes": [home], "control_minutes": 5}
    results = simulate(scenarios.street(tmp_path, **changes, faults__outages=crashes))
    shadow = np.minimum(bills(results, "self_use"), bills(results, "alone_actual"))
    assert 0.1 < (bills(results, "actual") - shadow).max() <= 0.4 + 1


@pytest.mark.parametrize("key", ["import_limit_kw", "export_limit_kw"])
def test_the_transformer_s_limit_holds_as_it_happened(tmp_path, key):
    home = {"count": 4, "battery": BATTERY, "curtail": True, "willingness": float("inf")}
    sign, tariff = (1 if key == "import_limit_kw" else -1), {"buy": 0.3, "sell": 0.1}
    changes = {"homes": [home], "replan_minutes": 60, "sensing": "ideal", "tariff": tariff}
    free = simulate(scenarios.market(tmp_path, "deterministic", **changes)).community
    limit_kw = round(0.5 * (sign * free.actual_kw).max(), 1)
    changes[f"coordinator__{key}"] = limit_kw
    held = simulate(scenarios.market(tmp_path, "deterministic", **changes)).community
    assert limit_kw > 2
    assert 0.9 * limit_kw < (sign * held.actual_kw).max() <= limit_kw + 0.01


@pytest.mark.parametrize(("limit_kw", "feeder_moves"), [(float("inf"), True), (1000, False)])
def test_a_load_within_a_step_reaches_the_feeder_unless_it_has_a_limit(
    tmp_path, limit_kw, feeder_moves
):
    kettle = {"00:00": 1.0, "03:00": 3.0, "03:30": 1.0}
    home = {"count": 1, "load": kettle, "load_forecast": {"p50": 1.0}, "pv": 0, "battery": BATTERY}
    changes = {"homes": [home | {"willingness": float("inf")}], "replan_minutes": 60}
    scenario = scenarios.street(tmp_path, **changes, coordinator__import_limit_kw=limit_kw)
    community = simulate(scenario).community.set_index("time")
    step = community.loc[pd.Timestamp("2026-04-22 03:00", tz=ZONE)]
    assert step.planned_kw > 0.1
    assert step.actual_kw - step.planned_kw == approx(2 if feeder_moves else 0, abs=0.01)


def test_under_market_the_bid_stands_and_re_plans_cut_the_imbalance(tmp_path):
    def imbalance_cost(results):
        off_kw = results.bid.actual_kw - results.bid.bid_kw
        price = results.bid.shortfall_price.where(off_kw > 0, results.bid.surplus_price)
        return off_kw @ (price - results.bid.price)

    changes = HISTORY | {"homes__count": 5, "days": 2, "control_minutes": 15}
    results = simulate(scenarios.market(tmp_path, "deterministic", **changes))
    np.testing.assert_allclose(results.community.committed_kw, results.bid.bid_kw.repeat(4))
    changes |= {"replan_minutes": None, "sensing": "last_step"}
    once_a_day = simulate(scenarios.market(tmp_path, "deterministic", **changes))
    assert imbalance_cost(results) < imbalance_cost(once_a_day)


def test_with_a_fifth_of_the_messages_lost_the_gain_over_self_use_is_kept(tmp_path):
    changes = HISTORY | {"homes__count": 6, "homes__allowance": 0.3, "days": 2}
    clean, lossy, worse = (
        simulate(scenarios.street(tmp_path, **changes, faults__loss=loss)) for loss in (0, 0.2, 0.7)
    )
    gain, kept, left = (
        (each.community.self_use_kw**2 - each.community.actual_kw**2).sum()
        for each in (clean, lossy, worse)
    )
    assert lossy.summary["messages"]["lost"] > 0.2 * lossy.summary["messages"]["delivered"]
    assert kept >= 0.95 * gain > 0
    assert lossy.summary["faults"]["gain_over_self_use_kept"] == approx(kept / gain, abs=1e-3)
    # Resends can hide the loss of a fifth entirely, so only a worse link tests the summary's share.
    assert left < 0.99 * gain
    assert worse.summary["faults"]["gain_over_self_use_kept"] == approx(left / gain, abs=1e-3)


def test_real_processes_killed_in_a_re_plan_give_the_results_of_the_memory_transport(tmp_path):
    # Every message takes 40 s, so at 09:56 the first round is under way.
    crash = {"who": ["h001", "coordinator"], "kind": "crash", "from": "09:56", "to": "09:57"}
    faults = {"delay_seconds": [40, 40], "outages": [crash]}
    scenario = scenarios.street(tmp_path, **HISTORY, homes__allowance=0.3, faults=faults)
    in_memory, over_mqtt = simulate(scenario), simulate(scenario, transport="mqtt")
    for table in ("actual", "plan", "community", "costs"):
        pd.testing.assert_frame_equal(getattr(in_memory, table), getattr(over_mqtt, table))
    assert in_memory.summary["messages"]["dropped"] == over_mqtt.summary["messages"]["dropped"]


def test_the_count_of_dropped_messages_outlasts_a_crash(tmp_path):
    def dropped(*outages):
        faults = {"delay_seconds": [0, 200], "duplicate": 0.5, "outages": list(outages)}
        results = simulate(scenarios.street(tmp_path, replan_minutes=60, faults=faults))
        return sum(results.summary["messages"]["dropped"].values())

    crash = {"who": "coordinator", "share": 1, "kind": "crash", "from": "23:40", "to": "23:45"}
    assert dropped(crash) > 0.9 * dropped() > 100


def test_a_battery_that_holds_one_power_misses_a_change_inside_the_step():
    def exported_kwh(control):
        home = {"coordinated": False, "pv": 0, "load": {"00:00": 0.2, "01:00": 2, "01:05": 0.2}}
        battery = {"control": control, "soc_start": 1}
        rows = run(home, battery=battery, replan_minutes=30, tariff={"buy": 0.3}).actual
        return -rows.grid_kw.clip(upper=0).sum() / 12

    assert exported_kwh("grid") == approx(0, abs=1e-3)
    assert exported_kwh("power") == approx(1.8 / 12, abs=1e-3)


@pytest.mark.parametrize("soc_end", [None, 0.8])
def test_a_day_ends_at_a_pinned_state_of_charge_only_if_that_is_set(soc_end):
    battery = {"soc_end": soc_end} if soc_end else {}
    tariff = {"buy": {"00:00": 0.1, "06:00": 0.3}}
    rows = run({"coordinated": False, "pv": 0}, battery=battery, replan_minutes=30, tariff=tariff)
    assert rows.actual.soc.iloc[-1] == approx(soc_end or 0.1, abs=0.01)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("replan_minutes", 90),
        ("replan_minutes", 420),
        ("replan_minutes", 0),
        ("replan_minutes", 10**9),
        ("horizon_hours", 2.5),
        ("horizon_hours", 1),
        ("horizon_hours", 73),
        ("horizon_hours", float("nan")),
    ],
)
def test_an_interval_or_horizon_that_does_not_fit_is_refused_by_name(tmp_path, key, value):
    with pytest.raises(InputError, match=key):
        scenarios.street(tmp_path, **{"replan_minutes": 120, key: value})
