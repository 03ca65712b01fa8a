import numpy as np
import pytest

import gridflock
from tests.scenarios import market

HOMES = [
    {
        "count": 3,
        "battery": {"capacity_kwh": 5, "power_kw": 3, "wear": {"price_per_kwh": 400}},
        "water_heaters": [
            {"power_kw": 2, "capacity_kwh": 6, "demand": {"06:00": 0.6, "09:00": 0.1}}
        ],
    }
]


@pytest.mark.parametrize("strategy", ["deterministic", "stochastic", "robust"])
def test_a_bid_costs_what_the_central_model_says_it_must(tmp_path, strategy):
    scenario = market(tmp_path, strategy, homes=HOMES, plan_minutes=120, start="2026-01-14")
    summary = gridflock.simulate(scenario, transport="memory", plan_only=True, optimum=True).summary
    assert summary["expected_cost"] == pytest.approx(summary["optimum"]["expected_cost"], rel=0.01)
    assert summary["expected_cost"] < summary["cases"]["no_control"]["market_cost"]


def test_the_day_is_settled_against_the_bid(tmp_path):
    results = gridflock.simulate(market(tmp_path, "deterministic", homes=HOMES), transport="memory")
    bid, settled = results.bid, results.summary["market"]["actual"]
    np.testing.assert_allclose(results.community.committed_kw, bid.bid_kw.repeat(2))
    off_kw = results.community.actual_kw.to_numpy().reshape(-1, 2).mean(axis=1) - bid.bid_kw
    assert np.abs(off_kw).max() > 0.01
    imbalance = (off_kw * bid.price + 0.3 * np.abs(off_kw * bid.price)).sum()
    assert settled == pytest.approx(
        {
            "energy": bid.bid_kw @ bid.price,
            "imbalance": imbalance,
            "wear": results.costs.wear_cost.sum(),
        },
        abs=1e-6,
    )


def test_the_limit_holds_in_every_scenario_and_no_home_passes_its_cap(tmp_path):
    changes = {"homes__willingness": 0.3, "plan_minutes": 120, "start": "2026-01-14"}

    def plan(**more):
        scenario = market(tmp_path, "stochastic", **changes, **more)
        return gridflock.simulate(scenario, transport="memory", plan_only=True)

    limit_kw = 0.7 * plan().bid.scenario_high_kw.max()
    results = plan(coordinator__import_limit_kw=limit_kw)
    assert results.bid.scenario_high_kw.max() <= limit_kw
    costs = results.costs
    assert (costs.planned_cost <= costs.alone_cost + 0.3 * costs.alone_cost.abs() + 1e-4).all()
