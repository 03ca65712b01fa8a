"""`simulate`, checked against conservation laws, independent sums and the central model."""

import numpy as np
import pandas as pd
import pytest

import gridflock
from tests.scenarios import street

BATTERY = {"capacity_kwh": 10, "power_kw": 5}
MIXED = [
    {"count": 3, "battery": BATTERY, "curtail": True, "allowance": 0.1},
    {"ids": ["loner"], "battery": BATTERY, "coordinated": False},
    {"ids": ["bare"], "pv": 0},
]


def run(folder, *, plan_only=False, optimum=False, **changes):
    scenario = street(folder, **changes)
    return gridflock.simulate(scenario, transport="memory", plan_only=plan_only, optimum=optimum)


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Three days, of which the second has 23 hours."""
    return run(tmp_path_factory.mktemp("days"), homes=MIXED, days=3, start="2026-03-28")


def test_every_home_has_every_row_and_each_row_balances(days):
    for table, steps in ((days.plan, 71), (days.actual, 142)):
        assert table.groupby("home").size().tolist() == [steps] * 5
        flows = table.eval("load_kw - pv_kw + curtail_kw + charge_kw - discharge_kw + heater_kw")
        np.testing.assert_allclose(table.grid_kw, flows, atol=1e-7)
    assert days.actual.query("home == 'bare'").soc.isna().all()


def test_the_state_of_charge_carries_over_from_day_to_day(days):
    for _, home in days.actual.dropna(subset="soc").groupby("home"):
        stored_kwh = (0.95 * home.charge_kw - home.discharge_kw / 0.95) * 0.5
        np.testing.assert_allclose(home.soc, 0.5 + stored_kwh.cumsum() / 10, atol=1e-6)
        assert home.soc.between(0.1 - 1e-8, 1 + 1e-8).all()


def test_the_commitment_is_the_sum_of_the_plans(days):
    planned = days.plan.groupby("time").grid_kw.sum().repeat(2)
    np.testing.assert_allclose(days.community.committed_kw, planned, atol=1e-7)
    np.testing.assert_allclose(
        days.community.actual_kw, days.actual.groupby("time").grid_kw.sum(), atol=1e-7
    )


def test_costs_are_the_bills_and_stay_under_the_cap(days):
    actual = days.actual
    buy = np.where(actual.time.dt.hour.between(6, 21), 0.30, 0.22)
    bills = actual.grid_kw * np.where(actual.grid_kw > 0, buy, 0.08) * 0.5
    by_day = bills.groupby([actual.time.dt.strftime("%Y-%m-%d"), actual.home]).sum()
    costs = days.costs.set_index(["day", "home"]).sort_index()
    np.testing.assert_allclose(costs.actual_cost, by_day, atol=1e-6)
    assert (costs.planned_cost <= costs.alone_cost + 0.1 * costs.alone_cost.abs() + 0.1001).all()


def test_a_home_that_does_not_coordinate_keeps_its_own_plan(days):
    loner, others = days.plan.query("home == 'loner'"), days.plan.query("home == 'h001'")
    np.testing.assert_allclose(loner.grid_kw, loner.alone_grid_kw, atol=1e-8)
    assert (others.grid_kw - others.alone_grid_kw).abs().max() > 0.1


def test_the_summary_agrees_with_the_tables(days):
    community, summary = days.community, days.summary
    assert (summary["format"], summary["homes"], len(summary["rounds"])) == (1, 5, 3)
    coordinated = summary["cases"]["coordinated"]
    assert coordinated["flatness"] == pytest.approx((community.committed_kw**2).sum() / 2)
    assert coordinated["peak_import_kw"] == pytest.approx(community.committed_kw.max())
    off_kwh = (community.actual_kw - community.committed_kw).abs().sum() / 2
    assert summary["deviation"]["coordinated"]["kwh"] == pytest.approx(off_kwh)
    feeder = days.indices.query("case == 'actual' and scope == 'community'").iloc[0]
    assert feeder.imported_kwh == pytest.approx(community.actual_kw.clip(lower=0).sum() / 2)


def test_each_real_time_mode_does_better_than_the_last_and_its_replay_is_true(tmp_path):
    together = run(tmp_path, homes__count=6)
    none, individual, coordinated = (each["kwh"] for each in together.summary["deviation"].values())
    assert none > individual > coordinated
    for mode in ("none", "individual"):
        alone = run(tmp_path, homes__count=6, coordinator__realtime=mode)
        np.testing.assert_allclose(
            alone.community.actual_kw, together.community[f"{mode}_kw"], atol=1e-7
        )


def test_planning_alone_gives_the_same_plan_and_no_actual_figures(tmp_path):
    whole, planned = run(tmp_path), run(tmp_path, plan_only=True)
    pd.testing.assert_frame_equal(whole.plan, planned.plan)
    assert planned.actual is None
    assert planned.community.actual_kw.isna().all() and planned.costs.actual_cost.isna().all()


@pytest.mark.parametrize(
    "changes",
    [{}, {"homes__curtail": True}, {"coordinator__step": "paper", "coordinator__stop": "paper"}],
)
def test_the_rounds_reach_the_central_optimum(tmp_path, changes):
    summary = run(tmp_path, plan_only=True, optimum=True, homes__count=8, **changes).summary
    best, cases = summary["optimum"], summary["cases"]
    assert best["bound"] * 0.999 <= cases["coordinated"]["flatness"] <= 1.02 * best["flatness"]
    assert cases["alone"]["cost"] == pytest.approx(best["alone_cost"], abs=1e-3)


def test_a_transformer_limit_is_met_or_else_named_with_its_hours(tmp_path):
    winter = {"start": "2026-01-14", "homes__count": 8, "homes__willingness": 0.02}
    peak_kw = run(tmp_path, plan_only=True, **winter).community.committed_kw.max()
    held = run(tmp_path, coordinator__import_limit_kw=0.97 * peak_kw, **winter)
    assert held.community.committed_kw.max() <= 0.97 * peak_kw
    broken = run(tmp_path, plan_only=True, coordinator__import_limit_kw=1, **winter)
    [warning] = broken.summary["warnings"]
    excess_kw = broken.community.committed_kw.max() - 1
    assert f"import_limit_kw 1 by up to {excess_kw:.3g} kW on 2026-01-14 from" in warning
    assert excess_kw + 1 <= held.community.committed_kw.max()


def test_a_feeder_that_is_already_flat_settles_at_once(tmp_path):
    idle = [{"load": 0, "tariff": {}, "battery": BATTERY | {"wear": {"price_per_kwh": 500}}}]
    assert run(tmp_path, plan_only=True, homes=idle).summary["rounds"] == [4]
