"""The central model against the optimum that an independent model found on measured data."""

from dataclasses import replace

from pytest import approx

from gridflock.coordinator.settings import CoordinatorSettings
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.reference.central import optimum
from gridflock.simulation.reference.solution import judge
from gridflock.simulation.scenario import Scenario


def day_of(shared, name, changes=None):
    scenario = Scenario.load(shared / "scenarios" / f"{name}.toml", changes)
    return Neighbourhood(scenario).day_ahead(0)


def test_three_homes_reach_the_listed_flatness_and_costs(shared):
    best = optimum(day_of(shared, "three-homes", {"forecast.method": "perfect"}))
    assert (best.bound, best.flatness) == approx((354.1, 385.0), abs=0.05)
    assert sum(best.alone_cost.values()) == approx(-5.694, abs=0.0005)
    assert sum(best.cost.values()) == approx(-5.60, abs=0.005)


def test_robust_bid_has_the_listed_cost(shared):
    day = day_of(shared, "market-robust")
    best = optimum(day)
    assert best.expected_cost == approx(60.20, abs=0.005)
    assert judge(day, best.grid_kw, best.battery_kw).cost == approx(60.20, abs=0.02)


def test_market_with_nothing_flexible_has_the_listed_cost_and_breaks_the_limit(shared):
    def inflexible(problem):
        # The listed figure heats what is drawn, with no standing loss.
        on_demand = {"flexible": False, "loss_per_hour": 0}
        heaters = [h.model_copy(update=on_demand) for h in problem.home.water_heaters]
        changes = {"battery": None, "water_heaters": tuple(heaters)}
        return replace(problem, home=problem.home.model_copy(update=changes))

    day = day_of(shared, "market")
    day = replace(day, homes={name: inflexible(problem) for name, problem in day.homes.items()})
    best = optimum(replace(day, coordinator=CoordinatorSettings(objective="market")))
    assert best.expected_cost == approx(55.95, abs=0.005)
    assert list(judge(day, best.grid_kw, {}).breaches) == ["transformer_kw"]


def test_the_ieee_feeder_has_the_listed_spill_and_bills(shared):
    day = day_of(shared, "feeder")
    best = optimum(day)
    assert sum(best.spilled_kwh.values()) == approx(22, abs=0.5)
    assert sum(best.cost.values()) == approx(-50, abs=0.5)
    assert not judge(day, best.grid_kw, best.battery_kw).breaches
