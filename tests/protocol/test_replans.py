"""Re-plans between real parties, with messages lost and parties killed at chosen moments."""

from dataclasses import replace

import numpy as np
import pytest

from gridflock.agents.home_agent import HomeAgent
from gridflock.protocol.messages import ReplanOffer
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, InMemoryCommunity, at


@pytest.fixture
def community():
    """At 03:00, with the re-plan of 02:00 in force. The next one opens at 03:55."""
    community = InMemoryCommunity(running="", replan_minutes=120)
    for name in "abc":
        community.start(name, allowance=5.0)
    return community.run("03:00")


def followed(community, clock):
    """For each home, when the plan that it follows at that time began."""
    stores = {name: community.parties[name].plan_store for name in "abc"}
    plans = {name: each[END].in_force(each.replans, at(clock)) for name, each in stores.items()}
    return {name: replan.start for name, replan in plans.items()}


def counted(community, clock):
    shares = community.parties[COORDINATOR].replans.results.shares(at(clock))
    return {name: share.commit.start for name, share in shares.items()}


def everyone(clock):
    return dict.fromkeys("abc", at(clock))


def test_a_re_plan_is_agreed_before_it_starts_and_in_force_from_then(community):
    community.run("03:55")
    assert followed(community, "03:59") == counted(community, "03:59") == everyone("02:00")
    assert followed(community, "04:00") == counted(community, "04:00") == everyone("04:00")
    assert not community.warnings


@pytest.mark.parametrize("kind", ["replan_call", "replan_offer"])
def test_a_re_plan_that_fails_leaves_the_last_one_in_force(community, kind):
    community.lose = lambda packet: packet.kind == kind
    community.run("05:00")
    assert followed(community, "05:00") == counted(community, "05:00") == everyone("02:00")
    community.reconnect()
    community.run("06:00")
    assert followed(community, "06:00") == everyone("06:00")


def test_a_silent_home_keeps_its_share_and_the_others_re_plan(community):
    community.cut_off("b")
    community.run("04:00")
    expected = everyone("04:00") | {"b": at("02:00")}
    assert followed(community, "04:00") == counted(community, "04:00") == expected


def test_a_lost_commit_is_sent_again(community):
    community.lose = lambda packet: packet.kind == "replan_commit"
    community.run("03:56")
    assert followed(community, "04:00") == everyone("02:00")
    community.reconnect()
    community.run("03:57")
    assert followed(community, "04:00") == everyone("04:00")


def test_after_six_hours_without_a_re_plan_the_day_ahead_commitment_is_in_force(community):
    community.kill(COORDINATOR)
    community.run("08:00")
    assert followed(community, "07:59") == everyone("02:00")
    assert followed(community, "08:00") == everyone("00:00")


@pytest.mark.parametrize("name", ["a", COORDINATOR])
@pytest.mark.parametrize("kind", ["replan_call", "replan_offer", "replan_commit"])
def test_a_party_killed_in_a_re_plan_keeps_its_commitments_and_its_ledger(community, name, kind):
    community.lose = lambda packet: packet.kind == kind and packet.round == 2
    community.run("03:55")
    debt = community.parties["a"].ledger.debt
    community.start(name, allowance=5.0)
    assert followed(community, "03:56") == counted(community, "03:56") == everyone("02:00")
    assert community.agreed == "abc"
    assert community.parties["a"].ledger.debt == debt != 0
    community.reconnect()
    community.run("06:00")
    assert followed(community, "06:00") == counted(community, "06:00") == everyone("06:00")


def test_a_home_that_only_watches_offers_self_use_and_does_it(community):
    home = community.simulated_homes["b"]
    read = home.read
    home.read = lambda now: read(now)._replace(monitor_only_kw=0.0)
    community.run("06:00")
    offer = community.sent("replan_offer", "b")[-1].message
    # Its battery covers the load of 0.5 kW until the PV does, at 10:00.
    assert not offer.responsive and offer.kw[:2] == pytest.approx(0, abs=1e-9)
    assert home.read(at("06:00")).metered_kw == pytest.approx(0, abs=1e-9)


def test_a_home_with_another_horizon_says_so_and_keeps_its_day_ahead_plan():
    community = InMemoryCommunity(replan_minutes=120)
    home, timetable = community.simulated_homes["c"], replace(community.timetable, horizon_hours=12)
    settings = home.home_data.settings
    community.parties["c"] = HomeAgent.resume("c", settings, timetable, home, {}, community.now)
    community.run("00:00")
    assert any("c: " in text and "horizon_hours" in text for text in community.warnings)
    assert community.agreed == "abc" and "c" not in counted(community, "00:00")


@pytest.mark.parametrize(
    ("kw", "reason"), [(np.zeros(5), "malformed"), (np.full(12, 1e6), "absurd")]
)
def test_a_bad_offer_is_dropped_and_the_re_plan_goes_on(community, kw, reason):
    community.cut_off("c")
    community.run("03:55")
    community.send("c", COORDINATOR, ReplanOffer(start=at("04:00"), round=1, kw=kw))
    community.run("04:00")
    assert community.dropped(COORDINATOR)[reason] == 1
    assert counted(community, "04:00") == everyone("04:00") | {"c": at("02:00")}
