"""Real time. Home a draws 2 kW more than it planned, and only b and c can make up for it."""

import pytest

from gridflock.protocol.messages import Goodbye
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.street import END, START, Street, at


def off_plan_kw(street, clock):
    """How far each home aims from its commitment in the step that begins at `clock`."""
    return [
        street.houses[name].aims_kw[at(clock)] - street.commitment.members[name].kw[0]
        for name in "abc"
    ]


def test_the_others_share_what_one_home_cannot_make_up():
    assert off_plan_kw(Street().run("00:00"), "00:00") == pytest.approx([2, -1, -1], abs=1e-6)


def test_a_silent_home_is_counted_at_its_commitment_and_follows_it():
    street = Street().run("eve 23:30")
    street.cut_off("c")
    street.run("00:00:45")
    [dispatch] = street.sent("dispatch", recipient="b")
    assert (dispatch.at, dispatch.message.missed) == (START + 20, ("c",))
    assert off_plan_kw(street, "00:00") == pytest.approx([2, -2, 0], abs=1e-6)


def test_a_home_that_was_not_heard_does_not_apply_the_shift_that_it_hears():
    street = Street().run("eve 23:30")
    street.lose = lambda post: post.sender == "c"
    assert off_plan_kw(street.run("00:00:20"), "00:00") == pytest.approx([2, -2, 0], abs=1e-6)


def test_a_lost_range_or_dispatch_is_made_good_in_five_seconds():
    street = Street().run("eve 23:30")
    street.lose = lambda post: (
        (post.sender, post.at) == ("b", START) or (post.recipient, post.at) == ("c", START + 5)
    )
    assert off_plan_kw(street.run("00:00:10"), "00:00") == pytest.approx([2, -1, -1], abs=1e-6)


def test_a_home_is_awaited_only_a_second_after_two_silent_steps_or_a_goodbye():
    street = Street().run("eve 23:30")
    street.cut_off("c")
    street.run("00:11").kill("b")
    street.say("b", COORDINATOR, Goodbye())
    waits = [post.at - post.message.at for post in street.run("00:16").sent("dispatch", None, "a")]
    assert waits == [20, 20, 1, 1]


def test_a_restarted_coordinator_repeats_the_steps_dispatch_and_makes_no_other():
    street = Street().run("eve 23:30")
    street.lose = lambda post: post.kind == "dispatch" and post.recipient == "c"
    street.run("00:00:01").start(COORDINATOR)
    street.mend()
    assert off_plan_kw(street.run("00:01"), "00:00") == pytest.approx([2, -1, -1], abs=1e-6)
    assert len({post.message.mu for post in street.sent("dispatch")}) == 1


def test_a_home_that_keeps_missing_its_references_is_counted_at_what_it_does():
    street = Street().run("eve 23:30")
    street.lose = lambda post: post.kind == "dispatch" and post.recipient == "c"
    street.run("00:16")
    assert sum(off_plan_kw(street, "00:10")) == pytest.approx(1, abs=1e-6)
    assert off_plan_kw(street, "00:15") == pytest.approx([2, -2, 0], abs=1e-6)
    assert street.parties[COORDINATOR].dispatcher.last.dispatch.missed == ("c",)
    street.mend()
    assert street.run("01:16").parties[COORDINATOR].dispatcher.last.dispatch.missed == ()
    assert street.parties["c"].plan_store[END].is_committed
