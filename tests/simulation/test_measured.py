"""Measured homes over MQTT, against the optimum of an independent model."""

import pytest

import gridflock


def plan(shared, name, transport="mqtt", **changes):
    scenario = gridflock.Scenario.load(shared / "scenarios" / f"{name}.toml", changes)
    return gridflock.simulate(scenario, transport=transport, plan_only=True)


def flatness(results):
    return (results.plan.groupby("time").grid_kw.sum() ** 2).sum() / 2


@pytest.mark.parametrize(
    ("name", "bound", "optimum", "alone_cost", "cost"),
    [
        ("sydney", 335_293, 376_327, -161.324, None),
        ("sydney-curtail", 46_963, 46_963, -136.235, 136.04),
        ("sydney-free", 204_321, 204_321, 172.552, 172.55),
    ],
)
def test_sydney_comes_within_one_percent_in_eight_rounds(
    shared, name, bound, optimum, alone_cost, cost
):
    results = plan(shared, name)
    assert 0.999 * bound <= flatness(results) <= 1.01 * optimum
    assert results.summary["rounds"][0] <= 8
    assert results.costs.alone_cost.sum() == pytest.approx(alone_cost, abs=0.01)
    if cost:
        tolerance = 0.03 * results.costs.alone_cost.abs().sum()
        assert results.costs.planned_cost.sum() == pytest.approx(cost, abs=tolerance)


def test_whole_homes_come_within_three_percent(shared):
    assert flatness(plan(shared, "whole-home")) == pytest.approx(5063, rel=0.03)


def test_three_homes_hold_to_their_plan_better_together(shared):
    deviation = gridflock.simulate(shared / "scenarios" / "three-homes.toml").summary["deviation"]
    assert (
        deviation["coordinated"]["kwh"] < deviation["individual"]["kwh"] < deviation["none"]["kwh"]
    )


@pytest.mark.parametrize(("limit_kw", "min_kw", "max_kw"), [(98, 83.7, 98), (70, 83.7, 84.5)])
def test_a_transformer_is_respected_or_approached(shared, limit_kw, min_kw, max_kw):
    """A linear program that minimises the peak within the same caps gives 83.77 kW."""
    changes = {"homes.willingness": 0.1, "coordinator.import_limit_kw": limit_kw}
    results = plan(shared, "sydney-free", "memory", **changes)
    assert min_kw <= results.community.committed_kw.max() <= max_kw
    warned = any("import_limit_kw" in warning for warning in results.summary["warnings"])
    assert warned == (limit_kw < min_kw)


@pytest.mark.parametrize(
    ("name", "optimum"), [("market", 44.71), ("market-robust", 60.20), ("market-stochastic", 52.65)]
)
def test_a_bid_comes_within_two_percent(shared, name, optimum):
    results = plan(shared, name)
    assert results.summary["expected_cost"] == pytest.approx(optimum, rel=0.02)
    if name == "market":
        assert results.community.committed_kw.between(-20, 42).all()
