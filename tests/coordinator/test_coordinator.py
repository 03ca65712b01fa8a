"""One bad home harms nobody else, and old messages change nothing."""

import random

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.coordinator import coordinator
from gridflock.protocol.messages import CommitRequest, Goodbye, Offer, Range
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, START, InMemoryCommunity, at

PLAN = at("eve 23:00")


def offer(kw=(1.0,) * 12, **changes):
    fields = {"v": 1, "type": "offer", "plan": PLAN, "round": 0, "end": END}
    return msgpack.packb(fields | {"kw": np.array(kw, "<f8").tobytes()} | changes)


def declared(**changes):
    fields = {"v": 1, "type": "range", "at": START, "low": 0, "best": 1, "high": 2}
    return msgpack.packb(fields | changes)


BAD = {
    "empty": (b"", "malformed"),
    "json": (b'{"type": "offer"}', "malformed"),
    "cut short": (offer()[:-3], "malformed"),
    "a list": (msgpack.packb([1, 2]), "malformed"),
    "the coordinator's kind": (offer(type="call"), "malformed"),
    "a number as text": (offer(round="0"), "malformed"),
    "too few steps": (offer([1] * 11), "malformed"),
    "nan": (offer([np.nan] * 12), "malformed"),
    "infinite": (declared(high=np.inf), "malformed"),
    "out of order": (declared(low=3), "malformed"),
    "a later version": (offer(v=2), "version"),
    "padded": (offer(padding=bytes(33_000)), "oversized"),
    "megawatts offered": (offer([1001] * 12), "absurd"),
    "megawatts metered": (declared(metered=-2000), "absurd"),
    "a round to come": (offer(round=7), "stale"),
    "another day": (offer(end=END + 86400), "stale"),
    "another step": (declared(), "stale"),
}


def with_round_open():
    """A community whose first round is open for five seconds."""
    community = InMemoryCommunity()
    community.cut_off("c")
    community.run("eve 23:00:01").reconnect()
    return community


@pytest.fixture(scope="module")
def clean_kw():
    return with_round_open().run("eve 23:00:05").commitment.result.bid_kw


@pytest.mark.parametrize(("payload", "reason"), BAD.values(), ids=BAD)
def test_a_bad_message_is_counted_and_dropped(payload, reason, clean_kw):
    community = with_round_open()
    outputs = [community.send("c", COORDINATOR, payload) for _ in range(2)]
    assert community.dropped(COORDINATOR) == {reason: 2}
    assert not any(out.records or out.outgoing for out in outputs)
    assert len(community.warnings) == (reason != "stale")
    assert np.array_equal(community.run("eve 23:00:05").commitment.result.bid_kw, clean_kw)


def test_a_flood_is_cut_to_the_rate_and_the_others_still_get_through(clean_kw):
    community = with_round_open()
    answers = [
        len(community.send("x", COORDINATOR, CommitRequest(end=END)).outgoing) for _ in range(1000)
    ]
    assert answers == [1] * 600 + [0] * 400
    assert np.array_equal(community.run("eve 23:00:05").commitment.result.bid_kw, clean_kw)
    answers = [
        len(community.send("x", COORDINATOR, CommitRequest(end=END)).outgoing) for _ in range(20)
    ]
    assert sum(answers) == 2 * 4


def test_senders_beyond_max_homes_take_no_memory(monkeypatch):
    monkeypatch.setattr(coordinator, "MAX_HOMES", 5)
    community = InMemoryCommunity().run("eve 23:00")
    for number in range(10):
        community.send(f"x{number}", COORDINATOR, b"junk")
    assert community.dropped(COORDINATOR) == {"malformed": 2, "stranger": 8}
    assert community.run("00:00").parties[COORDINATOR].dispatcher.last.heard == 3


@pytest.mark.parametrize("until", ["eve 23:00:04", "eve 23:30", "00:11"])
def test_replaying_every_old_message_in_any_order_changes_nothing(until):
    def exercise(replay):
        community = InMemoryCommunity()
        community.lose = lambda packet: (
            packet.recipient == "c" and (packet.round, packet.at) == (3, PLAN)
        )
        old = list(community.run(until).delivered) * 2 * replay
        random.Random(0).shuffle(old)
        for packet in old:
            community.send(packet.sender, packet.recipient, packet.message)
        community.run("00:16")
        return community.stored(), [meter.aims_kw for meter in community.simulated_homes.values()]

    assert exercise(replay=True) == exercise(replay=False)


powers = st.floats(-1000, 1000)
plausible = st.one_of(
    st.builds(
        Offer,
        plan=st.sampled_from([PLAN, at("eve 23:01"), START, 0]),
        round=st.integers(0, 4),
        end=st.just(END),
        kw=st.lists(powers, min_size=11, max_size=12).map(np.array),
        responsive=st.booleans(),
    ),
    st.builds(
        CommitRequest, end=st.sampled_from([0, START, END]), lost=st.sampled_from([None, PLAN])
    ),
    st.builds(
        lambda step, kw, metered: Range(
            at=step, low=kw[0], best=kw[1], high=kw[2], metered=metered
        ),
        st.sampled_from([START, START + 300, PLAN]),
        st.lists(powers, min_size=3, max_size=3).map(sorted),
        powers,
    ),
    st.just(Goodbye()),
)
MOMENTS = ["eve 23:00", "eve 23:00:31", "eve 23:01", "eve 23:59:59", "00:00", "00:05"]


@settings(max_examples=20)
@given(st.lists(st.lists(plausible, max_size=4), min_size=6, max_size=6))
def test_a_home_that_sends_valid_nonsense_leaves_the_others_committed_and_dispatched(batches):
    community = InMemoryCommunity(running="ab", max_rounds=4)
    for moment, messages in zip(MOMENTS, batches, strict=True):
        community.run(moment)
        for message in messages:
            community.send("c", COORDINATOR, message)
    assert community.run("00:06").agreed == "ab"
    for name in "ab":
        [*_, last] = community.sent("range", name)
        assert (
            last.message.low
            <= community.simulated_homes[name].aims_kw[START + 300]
            <= last.message.high
        )
