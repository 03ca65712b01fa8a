"""A market bid covers the homes that send no offer, for as long as they may come back."""

from datetime import date

import numpy as np
import pytest

import gridflock
from gridflock.coordinator.absent_homes import at_same_times
from gridflock.coordinator.day_ahead_scheduler import DayAheadScheduler
from gridflock.coordinator.objectives.objective import objective_for
from gridflock.coordinator.prices import Prices
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings
from gridflock.protocol.messages import CommitRequest, Offer
from gridflock.protocol.party import TurnOutput
from gridflock.protocol.store import SqliteStore
from gridflock.protocol.timetable import Timetable
from gridflock.series.time_grid import TimeGrid
from tests.scenarios import market

DAY = 86400


class Aggregator:
    """Plans days of four steps with homes of steady power. It restarts before every turn."""

    def __init__(self, roster, strategy="deterministic", objective="market"):
        self.roster, self._store, self.start = list(roster), SqliteStore(None), 10 * DAY
        self._settings = CoordinatorSettings(objective=objective)
        self._market, self.warnings = MarketSettings(price=0.1, strategy=strategy), []

    def plan(self, **homes_kw):
        """Plan the next day with the homes that answer, and return its commitment."""
        self.start += DAY
        now, end = self.start - 3600, self.start + DAY
        scheduler = self._restart(now)
        while True:
            self._turn(scheduler.wake, now)
            if end in scheduler.commitments:
                return self._restart(now).commitments[end]
            scheduler = self._restart(now)
            self._turn(scheduler.wake, now)
            for home, kw in homes_kw.items():
                self._offer(scheduler, now, home, scheduler.negotiations[end].state.call, kw)
            now += self._settings.round_seconds

    def join(self, home, kw, hour):
        now, end = self.start + 3600 * hour, self.start + DAY
        scheduler = self._restart(now)
        [invitation] = self._turn(scheduler.on_ask, now, home, CommitRequest(end=end)).outgoing
        self._offer(scheduler, now, home, invitation.message, kw)
        return scheduler.commitments[end]

    def _offer(self, scheduler, now, home, call, kw):
        """`kw` is a number, or a function of the round. Scenarios lie 0.1 kW apart."""
        count, kw = call.terms.scenarios, kw(call.round) if callable(kw) else kw
        rows = np.repeat(kw + 0.1 * (np.arange(count) - count // 2), call.steps)
        offer = Offer(plan=call.plan, round=call.round, end=call.end, kw=rows)
        self._turn(scheduler.on_offer, now, home, offer)

    def _restart(self, now):
        def objective(grid):
            prices = Prices(*(np.full(grid.steps, price) for price in (0.1, 0.13, 0.07)))
            return objective_for(grid, self._settings, self._market, prices)

        timetable = Timetable("UTC", 360, start=11 * DAY)
        stored = self._store.read(since=now - 2 * DAY)
        return DayAheadScheduler(timetable, objective, self.roster, stored, now)

    def _turn(self, method, *arguments):
        out = TurnOutput()
        method(*arguments, out)
        self._store.write(out.records)
        self.warnings += out.warnings
        return out


def bids_kw(aggregator, days, **homes_kw):
    return [aggregator.plan(**homes_kw).result.bid_kw.mean() for _ in range(days)]


def test_an_enrolled_home_that_never_offers_is_bid_for_at_the_mean_for_two_days():
    aggregator = Aggregator("abc")
    assert bids_kw(aggregator, 4, a=1, b=3) == [6, 6, 4, 4]
    assert "holds an estimate for c," in aggregator.warnings[0]
    assert "leaves out c," in aggregator.warnings[-1]


@pytest.mark.parametrize("roster", ["ab", ""])
def test_a_member_is_bid_for_at_its_own_plan_for_a_week_and_again_after_it_returns(roster):
    aggregator = Aggregator(roster)
    for _ in range(2):
        assert bids_kw(aggregator, 1, a=1, b=lambda round: -4 if round else 5) == [-3]
        assert bids_kw(aggregator, 9, a=1) == [6] * 7 + [1] * 2


def test_a_home_that_is_taken_off_the_roster_is_not_bid_for():
    aggregator = Aggregator("ab")
    aggregator.plan(a=1, b=5)
    aggregator.roster.remove("b")
    assert bids_kw(aggregator, 1, a=1) == [1]


def test_the_rounds_count_the_estimate():
    rounds = Aggregator("abc").plan(a=1, b=3).result.rounds
    assert [each.value for each in rounds] == pytest.approx([6 * 24 * 0.1] * len(rounds))


def test_an_estimate_has_every_scenario():
    aggregator = Aggregator("abc", "stochastic")
    aggregator.plan(a=1, b=5)
    total_kw = aggregator.plan(a=2).result.scenarios_kw.reshape(9, 4)
    assert total_kw[:, 0] == pytest.approx(2 + 5 + 2 + 3 * 0.1 * np.arange(-4, 5))


def test_a_home_that_joins_takes_the_place_of_its_estimate():
    aggregator = Aggregator("ab")
    aggregator.plan(a=1)
    commitment, noon = aggregator.join("b", 5, hour=12), aggregator.start + DAY // 2
    assert [commitment.absent_kw(at) for at in (noon, noon + 300)] == [1, 0]
    assert commitment.result.bid_kw.tolist() == [2] * 4
    assert aggregator.plan(a=2).result.bid_kw.tolist() == [4, 4, 7, 7]


def test_a_commitment_that_is_not_binding_has_no_estimate():
    aggregator = Aggregator("abc", objective="flatten")
    commitment = aggregator.plan(a=1, b=3)
    assert commitment.result.bid_kw.tolist() == [4] * 4
    assert commitment.absent_kw(aggregator.start) == 0


def test_an_estimate_keeps_its_local_time_when_the_clocks_change():
    before, after = (TimeGrid.for_day(date(2026, 3, day), "Europe/Berlin", 60) for day in (28, 29))
    assert at_same_times(np.arange(24.0), before, after)[2:].tolist() == list(range(3, 24))


def test_equal_homes_have_no_imbalance_when_one_is_cut_off(tmp_path):
    scenario = market(
        tmp_path,
        "deterministic",
        homes=[{"ids": ["a", "b", "c"], "load": 2, "pv": 0}],
        forecast__error=0,
        faults={"outages": [{"who": ["c"], "from": "day 0 22:00"}]},
    )
    results = gridflock.simulate(scenario, transport="memory")
    assert results.bid.bid_kw.tolist() == pytest.approx([6] * 24)
    assert results.summary["market"]["actual"]["imbalance"] == pytest.approx(0, abs=1e-6)
