"""References within the feeder's limits, checked by Ohm's law."""

from math import inf

import numpy as np
import pytest

from gridflock.coordinator.breach_margin import BreachMargin
from gridflock.coordinator.feeder_dispatch import FeederDispatch, HomeDispatch, TotalBounds
from gridflock.protocol.messages import Range
from tests.coordinator.lane import lane_limits, volts

ANY_TOTAL = TotalBounds(-inf, inf, holds=False)


@pytest.fixture
def feeder(tmp_path):
    return lane_limits(tmp_path, min_volts=220, max_volts=245).feeder


def ranges(*rows, **more):
    return {
        home: Range(at=0, low=row[0], best=row[1], high=row[2], **more)
        for home, row in zip("abc", rows, strict=False)
    }


def dispatch(feeder, free, others=None, total=ANY_TOTAL):
    own, _ = FeederDispatch(feeder, free, others or {}).solve(HomeDispatch(mu=0.0), total)
    return own, np.array([own[home].reference_kw(declared) for home, declared in free.items()])


def test_within_the_limits_one_broadcast_serves_all(feeder):
    free = ranges((-5, -1, 5), (-5, -1, 5), (-5, -1, 5))
    assert FeederDispatch(feeder, free, {}).solve(HomeDispatch(mu=0.5), ANY_TOTAL) == ({}, False)


@pytest.mark.parametrize(("best", "limit"), [(-5, 245), (4, 220)])
def test_the_far_home_moves_most_and_the_limit_is_just_kept(feeder, best, limit):
    _, kw = dispatch(feeder, ranges(*[(-9, best, 9)] * 3))
    assert volts(kw)[2] == pytest.approx(limit - 0.1 * np.sign(-best), abs=0.06)
    # The least squares move each home in proportion to the cable that it shares with the far one.
    assert (kw - best) / (kw[2] - best) == pytest.approx([1 / 6, 1 / 2, 1], abs=0.01)


def test_the_others_make_up_for_a_home_at_the_end_of_its_range(feeder):
    _, kw = dispatch(feeder, ranges((-9, -4, 9), (-9, -4, 9), (-5, -5, -4.5)))
    assert kw[2] == pytest.approx(-4.5, abs=1e-3)
    assert 244.8 < volts(kw).max() < 245


def test_a_total_that_is_held_moves_the_export_to_the_near_home(feeder):
    _, kw = dispatch(feeder, ranges(*[(-12, -5, 9)] * 3), total=ANY_TOTAL._replace(holds=True))
    assert kw.sum() == pytest.approx(-15, abs=0.2) and kw[0] < -6
    assert volts(kw).max() < 245


def test_the_transformer_is_not_broken_for_the_voltage(feeder):
    _, kw = dispatch(
        feeder, ranges((0, 9, 12), (-9, -4, 9), (-9, -9, 9)), total=TotalBounds(-9, -3, False)
    )
    assert kw.sum() <= -2.99 and volts(kw).max() < 245


def test_nor_for_a_voltage_that_is_out_of_reach(feeder):
    free = ranges((-9, -4, 9), (-9, -4, 9))
    _, kw = dispatch(feeder, free, {"c": (-30.0, -30.0)}, TotalBounds(-20, 1, False))
    assert kw == pytest.approx([-8, 9], abs=1e-3)


def test_batteries_take_more_than_is_spilled_and_a_home_spills_only_at_its_high(feeder):
    own, kw = dispatch(feeder, ranges((-9, -5, 2), (-9, -5, 2), (-9, -5, -4), spill=4.0))
    assert own["a"].spill is own["b"].spill is None
    assert own["c"].mu == 1 and 0 < 4 * own["c"].spill < own["b"].mu
    assert volts(kw).max() < 245


@pytest.mark.parametrize("planned_and_last", [(-5.0, 0.0), (0.0, -5.0)])
def test_the_rest_make_room_for_the_worse_of_what_a_silent_home_may_do(feeder, planned_and_last):
    _, kw = dispatch(feeder, ranges((-9, -5, 9), (-9, -5, 9)), {"c": planned_and_last})
    assert 244 < volts([*kw, -5]).max() < 245


def test_limits_out_of_reach_give_the_nearest_references(feeder):
    _, kw = dispatch(feeder, ranges(*[(-9, -9, -8)] * 3))
    assert kw == pytest.approx([-8] * 3, abs=1e-3)


def test_powers_with_no_power_flow_are_moved_back(feeder):
    _, kw = dispatch(feeder, ranges(*[(0, 900, 900)] * 3))
    assert 220 < volts(kw).min() < 220.3


@pytest.mark.parametrize("best", [-0.5, -3, -6])
def test_the_voltage_holds_with_every_home_at_its_export_limit(feeder, best):
    own, kw = dispatch(feeder, ranges(*[(-9, best, 9)] * 3, replans=True))
    limits_kw = np.array([each.export_limit_kw for each in own.values()])
    assert (limits_kw >= -kw).all() and limits_kw[0] > limits_kw[2]
    assert 243.5 < volts(-limits_kw).max() < 245


def test_a_home_without_a_connection_is_left_alone(feeder):
    free = ranges(*[(-9, -6, 9)] * 3) | {"x": Range(at=0, low=-9, best=-6, high=9)}
    own, kw = dispatch(feeder, free)
    assert own["x"] == HomeDispatch(mu=0.0) and volts(kw[:3]).max() < 245


def test_a_breach_widens_the_margin_by_its_size_and_then_fades(feeder):
    margin, free = BreachMargin(), ranges(*[(-9, -5, 9)] * 3)

    def worst_after(metered_kw, seconds):
        margin.update(feeder.extremes(np.array([metered_kw], float)), feeder.settings, seconds)
        own, _ = FeederDispatch(feeder, free, {}, margin).solve(HomeDispatch(mu=0.0), ANY_TOTAL)
        return volts([own[home].reference_kw(free[home]) for home in free]).max()

    breach = volts([0, 0, -6]).max() - 245
    assert 0.5 < breach < 1
    assert worst_after([0, 0, -6], 300) == pytest.approx(244.9 - breach, abs=0.06)
    assert worst_after([0, 0, 0], 7200) == pytest.approx(244.9 - breach / 2, abs=0.06)
    assert worst_after([0, 0, -30], 300) == pytest.approx(243.9, abs=0.06)
