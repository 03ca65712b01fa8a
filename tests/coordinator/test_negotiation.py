"""The rounds, when homes are late, silent or gone."""

import numpy as np

from gridflock.protocol.messages import Goodbye
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.street import START, Street, at


def offered_kw(street, home, round):
    return next(p.message.kw for p in street.sent("offer", home) if p.round == round)


def test_clean_rounds_take_no_waiting_and_commit_the_sum_of_one_rounds_offers():
    street = Street().run("eve 23:00")
    result = street.commitment.result
    assert street.agreed == "abc"
    offers_kw = sum(offered_kw(street, home, result.chosen) for home in "abc")
    assert np.allclose(result.bid_kw, offers_kw)
    alone_kw = sum(offered_kw(street, home, 0) for home in "abc")
    assert offers_kw @ offers_kw < 0.95 * (alone_kw @ alone_kw)


def test_a_lost_call_is_repeated_to_that_home_alone_and_costs_only_time():
    clean, street = Street().run("eve 23:00"), Street()
    street.lose = lambda post: post.recipient == "b" and post.round == 2
    street.run("eve 23:00:04").mend()
    street.run("eve 23:00:05")
    repeats = [post.recipient for post in street.sent("call") if post.round == 2]
    assert repeats == ["a", "c", "b"]
    assert np.array_equal(street.commitment.result.bid_kw, clean.commitment.result.bid_kw)


def test_a_straggler_counts_at_its_last_offer_and_is_awaited_for_two_rounds():
    street = Street()
    street.lose = lambda post: post.sender == "b" and (post.round or 0) >= 2
    assert street.run("eve 23:00:59").commitment is None
    member = street.run("eve 23:01").commitment.members["b"]
    assert member.commit.round == 1
    assert np.array_equal(member.kw, offered_kw(street, "b", 1))
    assert street.agreed == "abc"


def test_a_home_that_is_always_a_round_behind_does_not_hold_the_rounds_open():
    street = Street()
    street.lose = lambda post: post.sender == "b" and post.kind == "offer" and post.round > 0
    for seconds in range(31, 900, 30):
        street.run(f"eve 23:{seconds // 60:02}:{seconds % 60:02}")
        late = [post for post in street.lost if post.at < street.now - 1]
        street.say("b", COORDINATOR, late[-1].message)
    assert street.agreed == "abc"
    assert street.commitment.members["b"].commit.round > 1


def test_the_day_is_committed_half_a_minute_before_it_begins_whoever_is_awaited():
    street = Street(round_seconds=1800, now="eve 23:20")
    street.lose = lambda post: post.sender == "b" and (post.round or 0) >= 1
    assert street.run("eve 23:59:29").commitment is None
    assert street.run("eve 23:59:30").agreed == "abc"
    assert {member.commit.since for member in street.commitment.members.values()} == {START}


def test_the_best_round_so_far_is_committed_when_everyone_falls_silent():
    street = Street()
    street.lose = lambda post: post.kind == "offer" and post.round >= 3
    street.run("eve 23:59:30")
    rounds = street.commitment.result.rounds
    assert [each.round for each in rounds] == [0, 1, 2]
    assert street.commitment.result.chosen == min(rounds, key=lambda each: each.value).round
    assert street.agreed == "abc"


def test_a_home_that_says_goodbye_is_not_awaited():
    street = Street()
    street.lose = lambda post: post.recipient == "c" and post.round == 2
    street.run("eve 23:00:02").kill("c")
    street.say("c", COORDINATOR, Goodbye())
    assert street.run("eve 23:00:02").agreed == "ab"
    assert street.commitment.members["c"].commit.round == 1


def test_a_home_that_nobody_expected_joins_between_rounds():
    street = Street(running="ab", expected="ab")
    street.lose = lambda post: post.recipient == "b" and post.round == 2
    street.run("eve 23:00:04").start("c")
    street.lose = lambda post: post.recipient == "b" and post.at < at("eve 23:00:10")
    assert street.run("eve 23:00:10").agreed == "abc"
    assert street.sent("offer", "c")[0].round == 2
    assert street.commitment.members["c"].commit.round > 2


def test_with_nobody_known_the_first_round_lasts_its_full_time():
    street = Street(expected="")
    assert street.run("eve 23:00:29").commitment is None
    assert street.run("eve 23:00:30").agreed == "abc"


def test_a_limit_out_of_reach_is_committed_with_a_warning():
    street = Street(import_limit_kw=0.5).run("eve 23:00")
    assert street.agreed == "abc"
    assert "passes the transformer's import_limit_kw 0.5 by up to" in street.warnings[0]
