from datetime import date

import numpy as np

from gridflock.coordinator.prices import PriceProfiles
from gridflock.coordinator.settings import MarketSettings
from gridflock.series.profile import Constant, Series
from gridflock.series.time_grid import TimeGrid, local

DAY = TimeGrid.for_day(date(2026, 3, 31), "Europe/Berlin", 60)


def test_last_weeks_prices_follow_the_local_clock_through_a_clock_change():
    edges = np.arange(DAY.start - 9 * 86400, DAY.end + 1, 3600.0)
    clocks = [local(start, "Europe/Berlin") for start in edges[:-1]]
    named = Series(edges, np.array([100.0 * clock.day + clock.hour for clock in clocks]))
    profiles = PriceProfiles(MarketSettings(price=0, price_forecast="last_week"), named, None, None)
    assert profiles.forecast(DAY).energy.tolist() == [2400 + hour for hour in range(24)]
    assert profiles.actual(DAY).energy.tolist() == [3100 + hour for hour in range(24)]


def test_imbalance_is_worse_than_the_market_at_a_negative_price_too():
    prices = PriceProfiles(MarketSettings(price=0), Constant(-0.1), None, None).actual(DAY)
    np.testing.assert_allclose([prices.shortfall[0], prices.surplus[0]], [-0.07, -0.13])


def test_a_bid_does_not_bet_on_imbalance_that_beats_the_market():
    profiles = PriceProfiles(MarketSettings(price=0), Constant(0.1), Constant(0.05), Constant(0.2))
    assert (profiles.forecast(DAY).shortfall[0], profiles.forecast(DAY).surplus[0]) == (0.1, 0.1)
    assert (profiles.actual(DAY).shortfall[0], profiles.actual(DAY).surplus[0]) == (0.05, 0.2)
