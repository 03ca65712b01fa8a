"""Whole days of messages on a feeder. Home a is at the near end of the lane, and c at the far."""

import numpy as np
import pytest

from gridflock.protocol.messages import encode
from gridflock.protocol.topics import COORDINATOR
from tests.coordinator.lane import lane_limits, volts
from tests.protocol.community import InMemoryCommunity, at


def on_the_lane(folder, objective="limits", *, min_volts=224, **options):
    limits = lane_limits(folder, min_volts=min_volts)
    return InMemoryCommunity(objective=objective, limits=limits, **options)


def planned_kw(community):
    return np.array([community.commitment.members[home].kw for home in "abc"]).T


def aims_kw(community, clock, homes="abc"):
    return [community.simulated_homes[home].aims_kw[at(clock)] for home in homes]


@pytest.mark.parametrize(("objective", "limit"), [("limits", 224), ("flatten", 225.1)])
def test_each_home_gets_its_own_multiplier_and_the_plan_keeps_the_limit(tmp_path, objective, limit):
    community = on_the_lane(tmp_path, objective, min_volts=limit).run("eve 23:30")
    own_kw = [community.sent("offer", home)[0].message.kw for home in "abc"]
    assert volts(np.transpose(own_kw)).min() < limit - 2
    assert limit <= volts(planned_kw(community)).min() < limit + 0.3
    assert community.agreed == "abc" and not community.warnings
    near, far = (community.sent("call", recipient=home)[-1].message for home in "ac")
    assert near.round == far.round and (far.multiplier - near.multiplier).max() > 1e-3


def test_no_message_names_the_feeder_or_another_home(tmp_path):
    community = on_the_lane(tmp_path, replan_minutes=120).run("01:00")
    community.cut_off("b")
    community.run("03:00")
    sent = [packet for packet in community.delivered if packet.sender == COORDINATOR]
    assert {packet.kind for packet in sent} >= {"call", "replan_call", "dispatch"}
    assert not any(word in encode(p.message) for p in sent for word in (b"volt", b"middle"))
    assert not any(packet.message.missed for packet in community.sent("dispatch"))


def test_limits_that_do_not_bind_leave_the_own_plans(tmp_path):
    community = on_the_lane(tmp_path, min_volts=200).run("eve 23:30")
    assert [member.commit.round for member in community.commitment.members.values()] == [0, 0, 0]


def test_a_restart_in_the_rounds_gives_the_same_plan(tmp_path):
    undisturbed, community = on_the_lane(tmp_path).run("eve 23:30"), on_the_lane(tmp_path)
    community.lose = lambda packet: packet.kind == "call" and packet.round == 4
    community.run("eve 23:00").reconnect()
    assert community.lost and not community.commitment
    community.start(COORDINATOR)
    assert planned_kw(community.run("eve 23:30")).tolist() == planned_kw(undisturbed).tolist()


def test_a_home_that_sends_no_offer_is_assumed_to_be_like_the_others(tmp_path):
    community = on_the_lane(tmp_path, running="ab", min_volts=217).run("eve 23:30")
    own_kw = np.mean([community.sent("offer", home)[0].message.kw for home in "ab"], axis=0)
    kw = np.transpose([*(member.kw for member in community.commitment.members.values()), own_kw])
    assert 217 <= volts(kw).min() < 217.3
    assert community.commitment.result.bid_kw == pytest.approx(kw[:, :2].sum(axis=1))


def test_in_real_time_the_others_make_room_for_a_surprise_and_a_silent_home(tmp_path):
    """Home a draws 2 kW more than it planned."""
    community = on_the_lane(tmp_path, min_volts=228).run("01:00")
    planned = planned_kw(community)[0]
    assert volts(planned + np.array([2, 0, 0])).min() < 228
    assert volts(aims_kw(community, "01:00")).min() >= 228
    community.cut_off("c")
    community.run("01:30")
    assert aims_kw(community, "01:20", "c") == pytest.approx([planned[2]])
    assert volts(aims_kw(community, "01:20")).min() >= 228


def test_the_record_has_the_voltage_of_the_meters(tmp_path):
    community = on_the_lane(tmp_path).run("01:00")
    voltage = community.parties[COORDINATOR].dispatcher.last.voltage
    expected = volts(aims_kw(community, "00:55"))
    assert (voltage.min_volts, voltage.min_home) == (pytest.approx(expected[2], abs=0.01), "c")


def test_a_limit_that_varies_holds_in_the_plan_and_from_its_first_control_step():
    dimmed = {"00:00": float("inf"), "17:10": 1.0, "17:40": float("inf")}
    community = InMemoryCommunity(objective="limits", import_limit_kw=dimmed).run("17:10")
    total_kw = planned_kw(community).sum(axis=1)
    assert total_kw[8] <= 1 < total_kw.max()
    assert sum(aims_kw(community, "17:10")) <= 1


def test_a_silent_home_counts_at_what_it_last_did_for_an_hour(tmp_path):
    """Home a goes on drawing more than it planned, which the coordinator no longer hears."""
    community = on_the_lane(tmp_path, min_volts=228).run("00:30")
    community.cut_off("a")
    community.run("01:45")
    assert (
        volts(aims_kw(community, "01:25")).min() >= 228 > volts(aims_kw(community, "01:40")).min()
    )


def test_a_home_keeps_its_export_limit_for_a_while_without_a_dispatch(tmp_path, monkeypatch):
    community, held = on_the_lane(tmp_path, replan_minutes=120), {}
    monkeypatch.setattr(community.simulated_homes["c"], "hold", held.__setitem__)
    limit_kw = community.run("00:30").sent("dispatch", recipient="c")[-1].message.export_limit_kw
    community.cut_off("c")
    community.run("00:55")
    assert 0 < limit_kw == held[at("00:40")].export_limit_kw < held[at("00:50")].export_limit_kw
