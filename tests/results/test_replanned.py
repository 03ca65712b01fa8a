"""The results of a run with re-plans, where the plans in force differ from the day-ahead plans."""

import numpy as np
import pytest

import gridflock
from gridflock.cli.terminal import print_summary
from tests import scenarios
from tests.report.runs import chart, visible_text


def run(scenario, folder, **options):
    return gridflock.simulate(scenario, out=folder / "out", transport="memory", **options)


def test_the_commitment_follows_the_replans(tmp_path, capsys):
    results = run(scenarios.street(tmp_path, replan_minutes=60), tmp_path, optimum=True)
    community, cases = results.community, results.summary["cases"]
    in_force_kw = results.plan.groupby("time")["grid_kw"].sum().repeat(2).to_numpy()
    np.testing.assert_allclose(community["planned_kw"], in_force_kw, atol=1e-6)
    np.testing.assert_allclose(community["committed_kw"], in_force_kw, atol=1e-3)
    assert np.abs(community["day_ahead_kw"] - in_force_kw).max() > 0.1
    [agreed] = results.rounds.query("committed")["value"]
    assert (community["day_ahead_kw"] ** 2).sum() / 2 == pytest.approx(agreed, rel=1e-4)
    assert cases["day_ahead"]["flatness"] == pytest.approx(agreed, rel=1e-4)
    assert cases["day_ahead"]["cost"] == pytest.approx(results.costs["day_ahead_cost"].sum())
    assert list(results.summary["deviation"]) == ["coordinated"]
    print_summary(results.summary, tmp_path)
    for text in capsys.readouterr().out, visible_text(tmp_path / "out"):
        assert "Day-ahead plans" in text and "Re-plans in force" in text
    traces = chart(tmp_path / "out", "Power on the feeder, as planned a day ahead")
    assert traces["Re-plans in force"]["y"][:-1] == pytest.approx(in_force_kw, abs=1e-4)


def test_without_a_dispatch_the_commitment_is_the_sum_of_the_plans(tmp_path):
    outage = {"who": "coordinator", "kind": "crash", "from": "10:00", "to": "14:00"}
    scenario = scenarios.street(tmp_path, replan_minutes=60, faults__outages=[outage])
    results = run(scenario, tmp_path)
    down = results.community[results.community["homes_heard"].isna()]
    planned_kw = results.plan.groupby("time")["grid_kw"].sum()
    assert len(down) >= 7
    np.testing.assert_allclose(down["committed_kw"], planned_kw[down["time"].dt.floor("h")])


def test_the_bid_and_its_scenarios_are_those_of_the_day_ahead(tmp_path):
    scenario = scenarios.market(tmp_path, "stochastic", homes__count=1, replan_minutes=60)
    results = run(scenario, tmp_path)
    bid, summary = results.bid, results.summary
    assert (bid["scenario_high_kw"] - bid["scenario_low_kw"]).max() > 0.1
    assert (
        bid["bid_kw"].between(bid["scenario_low_kw"] - 1e-3, bid["scenario_high_kw"] + 1e-3).all()
    )
    np.testing.assert_allclose(results.community["committed_kw"], bid["bid_kw"].repeat(2))
    [agreed] = results.rounds.query("committed")["value"]
    assert summary["expected_cost"] == pytest.approx(agreed, abs=1e-3)
    assert summary["cases"]["day_ahead"]["market_cost"] == pytest.approx(agreed, abs=1e-3)
    off_kw = bid["actual_kw"] - bid["bid_kw"]
    price = bid["shortfall_price"].where(off_kw > 0, bid["surplus_price"])
    settled = bid["bid_kw"] @ bid["price"] + off_kw @ price
    assert summary["cases"]["actual"]["market_cost"] == pytest.approx(settled)
