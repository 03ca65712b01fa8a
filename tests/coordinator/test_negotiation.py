"""The rounds, when homes are late, silent or disconnected."""

import numpy as np

from gridflock.protocol.messages import Goodbye
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import START, InMemoryCommunity, at


def offered_kw(community, home, round):
    return next(p.message.kw for p in community.sent("offer", home) if p.round == round)


def test_clean_rounds_take_no_waiting_and_commit_the_sum_of_one_rounds_offers():
    community = InMemoryCommunity().run("eve 23:00")
    result = community.commitment.result
    assert community.agreed == "abc"
    offers_kw = sum(offered_kw(community, home, result.chosen) for home in "abc")
    assert np.allclose(result.bid_kw, offers_kw)
    alone_kw = sum(offered_kw(community, home, 0) for home in "abc")
    assert offers_kw @ offers_kw < 0.95 * (alone_kw @ alone_kw)


def test_a_lost_call_is_repeated_to_that_home_alone_and_costs_only_time():
    clean, community = InMemoryCommunity().run("eve 23:00"), InMemoryCommunity()
    community.lose = lambda packet: packet.recipient == "b" and packet.round == 2
    community.run("eve 23:00:04").reconnect()
    community.run("eve 23:00:05")
    repeats = [packet.recipient for packet in community.sent("call") if packet.round == 2]
    assert repeats == ["a", "c", "b"]
    assert np.array_equal(community.commitment.result.bid_kw, clean.commitment.result.bid_kw)


def test_a_straggler_counts_at_its_last_offer_and_is_awaited_for_two_rounds():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.sender == "b" and (packet.round or 0) >= 2
    assert community.run("eve 23:00:59").commitment is None
    member = community.run("eve 23:01").commitment.members["b"]
    assert member.commit.round == 1
    assert np.array_equal(member.kw, offered_kw(community, "b", 1))
    assert community.agreed == "abc"


def test_a_home_that_is_always_a_round_behind_does_not_hold_the_rounds_open():
    community = InMemoryCommunity()
    community.lose = lambda packet: (
        packet.sender == "b" and packet.kind == "offer" and packet.round > 0
    )
    for seconds in range(31, 900, 30):
        community.run(f"eve 23:{seconds // 60:02}:{seconds % 60:02}")
        late = [packet for packet in community.lost if packet.at < community.now - 1]
        community.send("b", COORDINATOR, late[-1].message)
    assert community.agreed == "abc"
    assert community.commitment.members["b"].commit.round > 1


def test_the_day_is_committed_half_a_minute_before_it_begins_whoever_is_awaited():
    community = InMemoryCommunity(round_seconds=1800, now="eve 23:20")
    community.lose = lambda packet: packet.sender == "b" and (packet.round or 0) >= 1
    assert community.run("eve 23:59:29").commitment is None
    assert community.run("eve 23:59:30").agreed == "abc"
    assert {member.commit.since for member in community.commitment.members.values()} == {START}


def test_the_best_round_so_far_is_committed_when_everyone_falls_silent():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.kind == "offer" and packet.round >= 3
    community.run("eve 23:59:30")
    rounds = community.commitment.result.rounds
    assert [each.round for each in rounds] == [0, 1, 2]
    assert community.commitment.result.chosen == min(rounds, key=lambda each: each.value).round
    assert community.agreed == "abc"


def test_a_home_that_sends_a_goodbye_is_not_awaited():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.recipient == "c" and packet.round == 2
    community.run("eve 23:00:02").kill("c")
    community.send("c", COORDINATOR, Goodbye())
    assert community.run("eve 23:00:02").agreed == "ab"
    assert community.commitment.members["c"].commit.round == 1


def test_a_home_that_nobody_expected_joins_between_rounds():
    community = InMemoryCommunity(running="ab", expected="ab")
    community.lose = lambda packet: packet.recipient == "b" and packet.round == 2
    community.run("eve 23:00:04").start("c")
    community.lose = lambda packet: packet.recipient == "b" and packet.at < at("eve 23:00:10")
    assert community.run("eve 23:00:10").agreed == "abc"
    assert community.sent("offer", "c")[0].round == 2
    assert community.commitment.members["c"].commit.round > 2


def test_with_nobody_known_the_first_round_lasts_its_full_time():
    community = InMemoryCommunity(expected="")
    assert community.run("eve 23:00:29").commitment is None
    assert community.run("eve 23:00:30").agreed == "abc"


def test_a_limit_out_of_reach_is_committed_with_a_warning():
    community = InMemoryCommunity(import_limit_kw=0.5).run("eve 23:00")
    assert community.agreed == "abc"
    assert "passes the transformer's import_limit_kw 0.5 by up to" in community.warnings[0]
