import pandas as pd
import pytest

import gridflock
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.studies.papers import aggregator
from gridflock.studies.study import run_study
from gridflock.studies.workers import Workers

BARE = """
timezone = "UTC"
start = 2026-04-01
plan_minutes = 240
control_minutes = 60
[[homes]]
load = 1
"""


def tables_of(name, scenario):
    out = scenario.parent / name
    findings = run_study(name, out, Workers(1), quick=True, source=str(scenario))
    page = (out / "report.html").read_text()
    assert page.count("<section id=") == len(findings)
    return {path.stem: pd.read_csv(path) for path in out.glob("*.csv")}


def assert_gridflock_is_near_optimal_and_none_beats_the_optimum(table, figure):
    by_method = table[table["homes"] == table["homes"].min()].set_index("method")[figure]
    best = by_method["Central model"]
    assert len(by_method) >= 3
    assert by_method["gridflock"] == pytest.approx(best, rel=0.02)
    assert (by_method >= best - 0.005 * abs(best)).all()


def test_two_stage_agrees_with_simulate_and_orders_its_cases(tiny):
    tables = tables_of("two-stage", tiny)
    assert len(tables) == 9
    s3 = {"homes.curtail": True, "tariff.sell": 0, "forecast.method": "perfect"}
    plan = gridflock.simulate(gridflock.Scenario.load(tiny, s3), transport="memory").plan
    flatness = (plan.groupby("time")["grid_kw"].sum() ** 2).sum() * 3
    assert tables["scenarios"]["flatness"].iloc[-1] == pytest.approx(flatness, rel=1e-5)

    assert tables["willingness"]["extra_cost"].iloc[0] == pytest.approx(0, abs=1e-3)
    joined = tables["coordinated_homes"].query("scenario == 'S1'")["flatness"]
    assert joined.iloc[0] == pytest.approx(tables["scenarios"]["flatness_alone"].iloc[0])
    assert joined.iloc[0] > joined.iloc[1] > joined.iloc[2]
    kwh = tables["forecast_error"].set_index(["error", "correction"])["deviation_kwh"]
    assert kwh[0.3, "No correction"] > kwh[0.3, "Individual"] >= kwh[0.3, "Coordinated"]
    assert kwh[0.0, "No correction"] == pytest.approx(0, abs=1e-4)
    assert tables["reserve"]["flatness"].iloc[1] > tables["reserve"]["flatness"].iloc[0]
    assert_gridflock_is_near_optimal_and_none_beats_the_optimum(tables["solvers"], "flatness")


def test_stochastic_counts_the_wear_that_a_plan_ignores(tiny):
    tables = tables_of("stochastic", tiny)
    storage = tables["storage"].set_index("storage")
    priced, ignored = storage.loc["Both"], storage.loc["Both, wear ignored"]
    assert ignored.energy_cost < priced.energy_cost
    assert ignored.cost > priced.cost
    assert priced.cost < storage["cost"]["Battery"] <= storage["cost"]["Neither"] + 1e-6
    assert storage["wear_cost"]["Neither"] == 0
    assert (tables["stochastic_value"]["saving"] > -1e-4).all()
    wear = tables["disaggregation"].groupby("test")["above_least"]
    assert (wear.last() < wear.first() / 10).all()
    assert_gridflock_is_near_optimal_and_none_beats_the_optimum(tables["solvers"], "cost")
    ours = tables["size"].query("method == 'gridflock'").set_index("homes")["cost"]
    assert ours[12] == pytest.approx(6 * ours[2], rel=1e-3)


def test_robust_marks_the_bids_that_no_other_beats(tiny):
    tables = tables_of("robust", tiny)
    bids = tables["budgets"]
    assert len(bids) == 1 + 27
    assert bids["cost"].idxmax() == 27
    for bid in bids.itertuples():
        better = (bids.mean_cost < bid.mean_cost - 1e-4) & (bids.spread < bid.spread - 1e-4)
        assert not (better.any() and bid.standing == "On the front")
    assert tables["front"]["mean_cost"].min() == pytest.approx(bids["mean_cost"].min(), abs=1e-4)
    ignored, priced = tables["wear"]["mean_cost"]
    assert ignored > priced
    assert (tables["heat_storage"].query("heat_storage == 'On'")["saving_share"] > 0).all()
    assert (tables["efficiency"].query("efficiency < 1")["rise"] > 0).all()
    assert_gridflock_is_near_optimal_and_none_beats_the_optimum(tables["solvers"], "cost")


def test_building_costs_what_its_homes_own_plans_cost(tiny):
    tables = tables_of("building", tiny)
    alone = gridflock.simulate(tiny, transport="memory", plan_only=True).costs["alone_cost"].sum()
    cost = tables["storage"].set_index(["wear", "heat_storage"])["cost"]
    assert cost["Priced", "On"] == pytest.approx(alone, abs=1e-3)
    assert cost["Priced", "On"] == cost.min()
    assert_gridflock_is_near_optimal_and_none_beats_the_optimum(tables["solvers"], "cost")


def test_prosumers_have_the_papers_ratios_of_load_to_pv(tiny):
    tiny.write_text(tiny.read_text().partition("water_heaters")[0])
    tables = tables_of("prosumers", tiny)
    together = tables["scenarios"].query("operation == 'Coordinated'")
    ratios = together["self_consumption"] / together["self_sufficiency"]
    # From the global indices of the paper's Table II.
    assert list(ratios) == pytest.approx([1.093, 1.793, 0.374, 1.457, 0.737], abs=0.02)
    flatness = tables["scenarios"].pivot(index="scenario", columns="operation", values="flatness")
    assert (flatness["Coordinated"] <= flatness["Individual"] * 1.005).all()
    assert_gridflock_is_near_optimal_and_none_beats_the_optimum(tables["solvers"], "flatness")


def test_faults_gain_kept_is_what_simulate_reports(tiny):
    tables = tables_of("faults", tiny)
    half = {"faults.outages": [{"share": 0.5, "from": "round 0"}]}
    summary = gridflock.simulate(gridflock.Scenario.load(tiny, half), transport="memory").summary
    kept = [1, summary["faults"]["gain_kept"], 0]
    assert list(tables["homes_offline"]["gain_kept"]) == pytest.approx(kept, abs=1e-6)
    assert tables["message_loss"]["gain_kept"].iloc[1] > 0.9


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("two-stage", {"battery_and_band", "reserve"}),
        ("stochastic", {"disaggregation", "solvers", "size"}),
        ("robust", {"wear", "heat_storage", "efficiency"}),
        ("building", {"solvers"}),
        ("prosumers", {"scenarios", "solvers"}),
        ("faults", set()),
    ],
)
def test_an_experiment_that_does_not_apply_is_left_out_with_its_reason(tmp_path, name, left_out):
    (tmp_path / "bare.toml").write_text(BARE)
    findings = run_study(name, tmp_path, Workers(1), quick=True, source=str(tmp_path / "bare.toml"))
    assert {key for key, each in findings.items() if "Left out. No " in each.conclusion} == left_out
    assert {path.stem for path in tmp_path.glob("*.csv")} == findings.keys() - left_out


def test_the_aggregator_has_the_papers_devices():
    scenario = gridflock.Scenario.load(aggregator.SCENARIO, {"days": 1})
    homes = [home.settings for home in Neighbourhood(scenario).homes.values()]
    assert len(homes) == 25
    assert sorted(home.battery.capacity_kwh for home in homes if home.battery) == [3.3] * 15 + [20]
    assert sum(len(home.water_heaters) for home in homes) == 15


def test_a_scenario_s_re_plans_are_left_out(tmp_path):
    tables = []
    for name, keys in ("once", ""), ("often", "replan_minutes = 240"):
        (tmp_path / name).mkdir()
        scenario = tmp_path / name / "homes.toml"
        scenario.write_text(f"{keys}{BARE}battery = {{ capacity_kwh = 5, power_kw = 2 }}")
        tables.append(tables_of("building", scenario))
    assert "re-plans are left out" in (scenario.parent / "building/report.html").read_text()
    assert tables[0]
    for name, table in tables[0].items():
        figures = table.columns.drop("cpu_seconds", errors="ignore")
        pd.testing.assert_frame_equal(table[figures], tables[1][name][figures])


@pytest.mark.parametrize("name", ["stochastic", "robust", "building", "prosumers"])
@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("heat_pump = { power_kw = 3, outdoor = 5 }", "a heat pump"),
        ("tariff = { buy = 0.3, peak_charge = 4 }", "a peak_charge"),
    ],
)
def test_study_refuses_homes_that_its_paper_does_not_model(name, line, words, tiny):
    tiny.write_text(tiny.read_text() + line)
    with pytest.raises(gridflock.InputError, match=f"a has {words}.*gridflock sweep"):
        tables_of(name, tiny)
