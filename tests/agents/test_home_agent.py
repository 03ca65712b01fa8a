"""A home always has a plan to follow, and validates what the coordinator sends."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.protocol.messages import Call, Dispatch, PlanTerms
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, START, InMemoryCommunity, at

PLAN = at("eve 23:00")
BUY = np.array([0.2] * 4 + [0.3] * 6 + [0.2] * 2)


def bill(kw):
    return 2 * np.where(kw > 0, BUY, 0.1) @ kw


def lone_home():
    community = InMemoryCommunity(running="b")
    community.kill(COORDINATOR)
    return community


def call(multiplier=(), shift=None, **changes):
    arrays = {
        "multiplier": multiplier,
        "shift": np.zeros(len(multiplier)) if shift is None else shift,
    }
    fields = {"v": 1, "type": "call", "plan": PLAN, "round": int(len(multiplier) > 0), "terms": {}}
    fields |= {name: np.array(kw, "<f8").tobytes() for name, kw in arrays.items()}
    return msgpack.packb(fields | {"start": START, "step": 7200, "steps": 12} | changes)


def test_a_home_that_gets_no_message_follows_its_own_plan_and_keeps_asking():
    community = lone_home().run("00:10")
    own = community.parties["b"].plan_store[END].active_plan
    assert list(community.simulated_homes["b"].aims_kw.values()) == pytest.approx(
        [own.grid_kw[0]] * 3
    )
    assert [packet.at for packet in community.lost] == list(range(PLAN + 60, START + 601, 60))


def test_a_home_without_a_reference_follows_its_commitment():
    community = InMemoryCommunity().run("eve 23:30")
    committed_kw = community.commitment.members["b"].kw[0]
    community.kill(COORDINATOR)
    assert community.run("00:00:45").simulated_homes["b"].aims_kw == {
        START: pytest.approx(committed_kw)
    }


def test_a_home_restarted_at_the_end_of_a_step_still_sets_its_devices():
    community = InMemoryCommunity().run("eve 23:30")
    community.kill("b")
    community.run("00:04:40").kill(COORDINATOR)
    community.start("b")
    assert START in community.run("00:04:40").simulated_homes["b"].aims_kw


def test_control_takes_up_a_plan_that_another_thread_finishes_within_the_step():
    community = lone_home().run("eve 23:59")
    negotiator, controller = community.parties["b"].split()
    controller.wake(START)
    negotiator.wake(START + 2)
    controller.wake(controller.wake_at)
    assert list(community.simulated_homes["b"].aims_kw) == [START]


def test_a_reference_never_takes_a_home_out_of_its_range():
    community = InMemoryCommunity().run("eve 23:30")
    community.kill(COORDINATOR)
    community.run("00:00").send(COORDINATOR, "b", Dispatch(at=START, mu=1e12))
    assert community.simulated_homes["b"].aims_kw[START] == pytest.approx(0.5 + 4)


def test_a_commit_for_other_numbers_than_the_home_offered_is_refused():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.kind == "commit"
    commit = next(p.message for p in community.run("eve 23:00").lost if p.recipient == "b")
    community.kill(COORDINATOR)
    out = community.send(COORDINATOR, "b", commit.model_copy(update={"digest": commit.digest ^ 1}))
    assert (out.records, out.outgoing[0].message.lost) == ([], PLAN)
    assert community.send(COORDINATOR, "b", commit).records


def test_a_home_with_other_devices_forgets_its_old_offers_and_plans_anew():
    community = InMemoryCommunity()
    community.lose = lambda packet: packet.round == 3
    community.run("eve 23:00:01").start("b", battery=None)
    community.reconnect()
    community.run("eve 23:00:05").start("b", battery=None)
    community.run("eve 23:01")
    assert community.agreed == "abc"
    assert community.commitment.members["b"].kw[0] == pytest.approx(0.5)
    assert {key for _, key in community.stored()["b"]} == {"brief", "commitment"}


def test_a_community_restarted_with_other_plan_minutes_can_plan_again():
    community = InMemoryCommunity().run("00:31")
    community.timetable = replace(community.timetable, plan_minutes=60)
    for name in (COORDINATOR, *"abc"):
        community.start(name, wiped=name == COORDINATOR)
    assert community.run("00:31").agreed == "abc"
    assert community.commitment.result.grid.steps == 24


BAD_MESSAGES = {
    "junk": (b"\xc1", "malformed"),
    "a home's kind": (call(type="offer"), "malformed"),
    "too few numbers": (call([0] * 11), "malformed"),
    "nan": (call([np.nan] * 12), "malformed"),
    "no penalty": (call([0] * 12, rho=0.0), "malformed"),
    "new terms": (call([0] * 12, terms={"market": True}), "malformed"),
    "fewer steps": (call([0] * 11, steps=11, start=START + 7200), "malformed"),
    "a later version": (call(v=2), "version"),
    "padded": (call(padding=bytes(2**20)), "oversized"),
    "a plan from the future": (call(plan=PLAN + 86400), "absurd"),
    "next week": (call(start=START + 7 * 86400), "absurd"),
    "a boundless pull": (call([1e12] * 12, rho=1e-9), "absurd"),
    "other steps": (call(step=3600, steps=24), "timetable"),
    "another timezone": (call(start=START + 3600), "timetable"),
    "yesterday": (call(start=START - 2 * 86400), "stale"),
    "an earlier plan": (call(plan=PLAN - 1), "stale"),
}


@pytest.mark.parametrize(("payload", "reason"), BAD_MESSAGES.values(), ids=BAD_MESSAGES)
def test_a_bad_message_is_counted_and_dropped(payload, reason):
    community = lone_home()
    assert community.send(COORDINATOR, "b", call()).outgoing
    out = community.send(COORDINATOR, "b", payload)
    assert (out.records, out.outgoing, community.dropped("b")) == ([], [], {reason: 1})


def test_a_flood_of_calls_is_cut_to_the_rate():
    community = lone_home()
    assert sum(len(community.send(COORDINATOR, "b", call()).outgoing) for _ in range(700)) == 600
    assert community.dropped("b") == {"rate": 100}


extreme = st.sampled_from([0.0, 1e-300, 1.0, 1e3, 1e6, 1e9]).flatmap(
    lambda bound: st.lists(st.floats(-bound, bound), min_size=12, max_size=12)
)


@settings(max_examples=60)
@given(st.lists(st.tuples(extreme, extreme, st.sampled_from([1e-9, 1e-3, 1.0, 1e12])), max_size=3))
def test_no_call_makes_a_home_offer_more_than_its_cap_or_its_battery(rounds):
    community = lone_home()
    own_kw = community.send(COORDINATOR, "b", call()).outgoing[0].message.kw
    net_kw = np.array([0.5] * 5 + [-1.5] * 2 + [0.5] + [3] * 4)
    for round, (multiplier, shift, rho) in enumerate(rounds, start=1):
        out = community.send(COORDINATOR, "b", call(multiplier, shift, rho=rho, round=round))
        assert out.outgoing or "absurd" in community.dropped("b")
        for offer, _ in out.outgoing:
            assert bill(offer.kw) <= 1.1 * bill(own_kw) + 1e-4
            assert np.abs(offer.kw - net_kw).max() <= 4 + 1e-6


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(
            st.integers(-1, 2), st.integers(1, 12), st.sampled_from([1, 9]), st.integers(0, 3)
        ),
        max_size=4,
    )
)
def test_calls_that_contradict_each_other_leave_a_home_with_a_plan(calls):
    community = lone_home().run("00:01")
    for plan, steps, scenarios, round in calls:
        terms, zeros = PlanTerms(scenarios=scenarios), np.zeros(steps * scenarios * bool(round))
        grid = {"start": END - 7200 * steps, "step": 7200, "steps": steps}
        arrays = {"multiplier": zeros, "shift": zeros}
        out = community.send(
            COORDINATOR, "b", Call(plan=START + plan, round=round, terms=terms, **grid, **arrays)
        )
        assert all(len(offer.kw) == steps * scenarios for offer, _ in out.outgoing)
    community.start("b")
    assert START + 300 in community.run("00:05").simulated_homes["b"].aims_kw
