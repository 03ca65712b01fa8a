"""Commitments that outlive crashes, and homes that come late to them."""

import numpy as np
import pytest

from gridflock.protocol.topics import COORDINATOR
from tests.protocol.street import END, START, Street, at


@pytest.mark.parametrize("victim", [COORDINATOR, "b"])
@pytest.mark.parametrize("round", [0, 1, 3])
def test_a_crash_in_a_round_ends_in_the_same_commitment(victim, round):
    clean, street = Street().run("eve 23:00"), Street()
    street.lose = lambda post: post.sender == victim and post.round == round
    street.run("eve 23:00:01").start(victim)
    street.mend()
    assert street.run("eve 23:00:05").agreed == "abc"
    assert street.commitment.result.chosen == clean.commitment.result.chosen
    assert np.allclose(street.commitment.result.bid_kw, clean.commitment.result.bid_kw, atol=1e-3)


def test_a_restart_in_the_day_plans_nothing_anew():
    street = Street().run("00:20")
    before, calls = street.commitment.result.bid_kw, len(street.sent("call"))
    for name in (COORDINATOR, *"abc"):
        street.start(name)
    assert street.run("00:30").agreed == "abc"
    assert np.array_equal(street.commitment.result.bid_kw, before)
    assert (len(street.sent("call")), street.sent("ask")) == (calls, [])


def test_a_home_that_misses_the_commit_asks_for_it():
    street = Street()
    street.lose = lambda post: post.kind == "commit" and post.recipient == "b"
    assert street.run("eve 23:00:59").agreed == "ac"
    street.mend()
    assert street.run("eve 23:01").agreed == "abc"
    assert [post.sender for post in street.sent("ask")] == ["b"]


def test_a_home_joins_in_the_day_with_its_own_plan_from_the_next_step():
    street = Street(running="ab").run("02:31")
    others_kw = street.commitment.members["a"].kw
    street.start("c")
    assert street.run("02:31").agreed == "abc"
    commit = street.commitment.members["c"].commit
    assert (commit.round, commit.steps, commit.since) == (0, 11, at("02:35"))
    assert np.array_equal(street.commitment.members["a"].kw, others_kw)
    assert street.run("02:35").parties[COORDINATOR].dispatcher.last.heard == 3


def test_a_home_that_lost_its_store_is_counted_at_a_new_offer():
    street = Street().run("00:31")
    old = street.commitment.members["b"].commit
    street.start("b", wiped=True)
    assert street.run("00:31").agreed == "abc"
    assert [post.message.lost for post in street.sent("ask")] == [None, old.plan]
    assert street.commitment.members["b"].commit.plan > old.plan


def test_a_home_rejoins_when_the_coordinator_forgets_that_it_invited_it():
    street = Street().run("00:31")
    street.start("b", wiped=True)
    street.lose = lambda post: post.kind == "offer"
    street.run("00:31").start(COORDINATOR)
    street.mend()
    assert street.agreed == "ac"
    assert street.run("00:32").agreed == "abc"


def test_a_coordinator_that_lost_its_store_plans_the_rest_of_the_day():
    street = Street().run("02:31")
    followed_kw = street.parties["b"].plan_store[END].active_plan.grid_kw
    street.start(COORDINATOR, wiped=True)
    assert street.run("02:31").agreed == "abc"
    assert street.commitment.result.grid.start == at("02:00")
    assert np.array_equal(
        street.parties["b"].plan_store[END].active_plan.grid_kw[:2], followed_kw[:2]
    )


def test_a_home_that_missed_a_whole_new_plan_is_invited_when_it_next_speaks():
    street = Street().run("00:11")
    street.cut_off("c")
    street.start(COORDINATOR, wiped=True)
    assert street.run("00:14").agreed == "ab"
    street.mend()
    assert street.run("00:15").agreed == "abc"


def test_a_coordinator_that_is_back_after_the_deadline_starts_afresh():
    street = Street()
    street.lose = lambda post: post.round == 2
    street.run("eve 23:00:01").kill(COORDINATOR)
    street.mend()
    street.run("00:07").start(COORDINATOR)
    assert street.run("00:07").agreed == "abc"
    commit = street.commitment.members["a"].commit
    assert (commit.plan, commit.since) == (at("00:07"), at("00:10"))
    assert START in street.houses["a"].aims_kw


def test_a_coordinator_that_heard_nobody_by_the_deadline_still_coordinates():
    street = Street()
    street.cut_off(COORDINATOR)
    street.run("eve 23:59:31").mend()
    assert street.run("eve 23:59:35").agreed == "abc"
    assert street.commitment.result.chosen > 0
