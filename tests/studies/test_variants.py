import numpy as np
import pytest

from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.studies.measures.variants import (
    freeze_forecasts,
    one_block_per_home,
    sample_homes,
    vary,
)


def test_frozen_forecasts_give_the_same_nine_scenarios_on_each_day(tiny):
    market = {"coordinator.objective": "market", "market.price": 0.1, "days": 2}
    neighbourhood = Neighbourhood(Scenario.load(tiny, market | {"market.strategy": "stochastic"}))
    for index, day in enumerate(freeze_forecasts(one_block_per_home(neighbourhood))):
        frozen, real = Neighbourhood(day).day_ahead(0), neighbourhood.day_ahead(index)
        assert frozen.grid == real.grid
        for name, problem in real.homes.items():
            assert frozen.homes[name].tariff.buy == pytest.approx(problem.tariff.buy)
            for got, expected in zip(frozen.homes[name].scenarios, problem.scenarios, strict=True):
                assert all(np.allclose(got[key], expected[key], atol=1e-6) for key in expected)


def test_a_sample_keeps_each_homes_id_and_the_mix_of_kinds():
    homes = sample_homes(one_block_per_home(Neighbourhood(Scenario.load("street"))), 10).homes
    assert [home.ids for home in homes] == [(f"h{number:03d}",) for number in range(1, 100, 10)]
    sizes = [home.battery and home.battery.capacity_kwh for home in homes]
    assert sizes == [10] * 6 + [5] * 3 + [None]


def test_a_change_to_batteries_gives_none_to_a_home_without():
    homes = vary(Scenario.load("street"), {"homes.battery.efficiency": 0.8}).homes
    assert [home.battery and home.battery.efficiency for home in homes] == [0.8, 0.8, None]
