"""Real time. Home a draws 2 kW more than it planned, and only b and c can make up for it."""

import pytest

from gridflock.protocol.messages import Goodbye
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, START, InMemoryCommunity, at


def off_plan_kw(community, clock):
    """How far each home aims from its commitment in the step that begins at `clock`."""
    return [
        community.simulated_homes[name].aims_kw[at(clock)]
        - community.commitment.members[name].kw[0]
        for name in "abc"
    ]


def test_the_others_share_what_one_home_cannot_make_up():
    assert off_plan_kw(InMemoryCommunity().run("00:00"), "00:00") == pytest.approx(
        [2, -1, -1], abs=1e-6
    )


def test_a_silent_home_is_counted_at_its_commitment_and_follows_it():
    community = InMemoryCommunity().run("eve 23:30")
    community.cut_off("c")
    community.run("00:00:45")
    [dispatch] = community.sent("dispatch", recipient="b")
    assert (dispatch.at, dispatch.message.missed) == (START + 20, ("c",))
    assert off_plan_kw(community, "00:00") == pytest.approx([2, -2, 0], abs=1e-6)


def test_a_home_whose_range_was_lost_does_not_apply_the_shift():
    community = InMemoryCommunity().run("eve 23:30")
    community.lose = lambda packet: packet.sender == "c"
    assert off_plan_kw(community.run("00:00:20"), "00:00") == pytest.approx([2, -2, 0], abs=1e-6)


def test_a_lost_range_or_dispatch_is_made_good_in_five_seconds():
    community = InMemoryCommunity().run("eve 23:30")
    community.lose = lambda packet: (
        (packet.sender, packet.at) == ("b", START)
        or (packet.recipient, packet.at) == ("c", START + 5)
    )
    assert off_plan_kw(community.run("00:00:10"), "00:00") == pytest.approx([2, -1, -1], abs=1e-6)


def test_a_home_is_awaited_only_a_second_after_two_silent_steps_or_a_goodbye():
    community = InMemoryCommunity().run("eve 23:30")
    community.cut_off("c")
    community.run("00:11").kill("b")
    community.send("b", COORDINATOR, Goodbye())
    waits = [
        packet.at - packet.message.at
        for packet in community.run("00:16").sent("dispatch", None, "a")
    ]
    assert waits == [20, 20, 1, 1]


def test_a_restarted_coordinator_repeats_the_steps_dispatch_and_makes_no_other():
    community = InMemoryCommunity().run("eve 23:30")
    community.lose = lambda packet: packet.kind == "dispatch" and packet.recipient == "c"
    community.run("00:00:01").start(COORDINATOR)
    community.reconnect()
    assert off_plan_kw(community.run("00:01"), "00:00") == pytest.approx([2, -1, -1], abs=1e-6)
    assert len({packet.message.mu for packet in community.sent("dispatch")}) == 1


def test_a_home_that_keeps_missing_its_references_is_counted_at_what_it_does():
    community = InMemoryCommunity().run("eve 23:30")
    community.lose = lambda packet: packet.kind == "dispatch" and packet.recipient == "c"
    community.run("00:16")
    assert sum(off_plan_kw(community, "00:10")) == pytest.approx(1, abs=1e-6)
    assert off_plan_kw(community, "00:15") == pytest.approx([2, -2, 0], abs=1e-6)
    assert community.parties[COORDINATOR].dispatcher.last.dispatch.missed == ("c",)
    community.reconnect()
    assert community.run("01:16").parties[COORDINATOR].dispatcher.last.dispatch.missed == ()
    assert community.parties["c"].plan_store[END].is_committed
