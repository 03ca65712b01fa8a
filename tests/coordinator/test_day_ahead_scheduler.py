"""Commitments that outlive crashes, and homes that come late to them."""

import numpy as np
import pytest

from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, START, InMemoryCommunity, at


@pytest.mark.parametrize("victim", [COORDINATOR, "b"])
@pytest.mark.parametrize("round", [0, 1, 3])
def test_a_crash_in_a_round_ends_in_the_same_commitment(victim, round):
    clean, community = InMemoryCommunity().run("eve 23:00"), InMemoryCommunity()
    community.lose = lambda packet: packet.sender == victim and packet.round == round
    community.run("eve 23:00:01").start(victim)
    community.reconnect()
    assert community.run("eve 23:00:05").agreed == "abc"
    assert community.commitment.result.chosen == clean.commitment.result.chosen
    assert np.allclose(
        community.commitment.result.bid_kw, clean.commitment.result.bid_kw, atol=1e-3
    )


def test_a_restart_in_the_day_plans_nothing_anew():
    community = InMemoryCommunity().run("00:20")
    before, calls = community.commitment.result.bid_kw, len(community.sent("call"))
    for name in (COORDINATOR, *"abc"):
        community.start(name)
    assert community.run("00:30").agreed == "abc"
    assert np.array_equal(community.commitment.result.bid_kw, before)
    assert (len(community.sent("call")), community.sent("ask")) == (calls, [])


def test_a_home_that_misses_the_commit_asks_for_it():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.kind == "commit" and packet.recipient == "b"
    assert community.run("eve 23:00:59").agreed == "ac"
    community.reconnect()
    assert community.run("eve 23:01").agreed == "abc"
    assert [packet.sender for packet in community.sent("ask")] == ["b"]


def test_a_home_joins_in_the_day_with_its_own_plan_from_the_next_step():
    community = InMemoryCommunity(running="ab").run("02:31")
    others_kw = community.commitment.members["a"].kw
    community.start("c")
    assert community.run("02:31").agreed == "abc"
    commit = community.commitment.members["c"].commit
    assert (commit.round, commit.steps, commit.since) == (0, 11, at("02:35"))
    assert np.array_equal(community.commitment.members["a"].kw, others_kw)
    assert community.run("02:35").parties[COORDINATOR].dispatcher.last.heard == 3


def test_a_home_that_lost_its_store_is_counted_at_a_new_offer():
    community = InMemoryCommunity().run("00:31")
    old = community.commitment.members["b"].commit
    community.start("b", wiped=True)
    assert community.run("00:31").agreed == "abc"
    assert [packet.message.lost for packet in community.sent("ask")] == [None, old.plan]
    assert community.commitment.members["b"].commit.plan > old.plan


def test_a_home_rejoins_when_the_coordinator_forgets_that_it_invited_it():
    community = InMemoryCommunity().run("00:31")
    community.start("b", wiped=True)
    community.lose = lambda packet: packet.kind == "offer"
    community.run("00:31").start(COORDINATOR)
    community.reconnect()
    assert community.agreed == "ac"
    assert community.run("00:32").agreed == "abc"


def test_a_coordinator_that_lost_its_store_plans_the_rest_of_the_day():
    community = InMemoryCommunity().run("02:31")
    active_kw = community.parties["b"].plan_store[END].active_plan.grid_kw
    community.start(COORDINATOR, wiped=True)
    assert community.run("02:31").agreed == "abc"
    assert community.commitment.result.grid.start == at("02:00")
    assert np.array_equal(
        community.parties["b"].plan_store[END].active_plan.grid_kw[:2], active_kw[:2]
    )


def test_a_home_that_missed_a_whole_new_plan_is_invited_at_its_next_message():
    community = InMemoryCommunity().run("00:11")
    community.cut_off("c")
    community.start(COORDINATOR, wiped=True)
    assert community.run("00:14").agreed == "ab"
    community.reconnect()
    assert community.run("00:15").agreed == "abc"


def test_a_coordinator_that_is_back_after_the_deadline_starts_afresh():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.round == 2
    community.run("eve 23:00:01").kill(COORDINATOR)
    community.reconnect()
    community.run("00:07").start(COORDINATOR)
    assert community.run("00:07").agreed == "abc"
    commit = community.commitment.members["a"].commit
    assert (commit.plan, commit.since) == (at("00:07"), at("00:10"))
    assert START in community.simulated_homes["a"].aims_kw


def test_a_coordinator_with_no_offer_by_the_deadline_still_coordinates():
    community = InMemoryCommunity()
    community.cut_off(COORDINATOR)
    community.run("eve 23:59:31").reconnect()
    assert community.run("eve 23:59:35").agreed == "abc"
    assert community.commitment.result.chosen > 0
