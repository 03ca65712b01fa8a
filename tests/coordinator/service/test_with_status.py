import pytest

from gridflock.coordinator.service import metrics, page
from gridflock.protocol.messages import Goodbye
from tests.coordinator.service.scripted_community import (
    ScriptedCommunity,
    ScriptedHome,
    at,
    samples,
)


def two_homes(start, **more):
    return ScriptedCommunity(
        {"ash": ScriptedHome(2.0, off_kw=0.3), "beech": ScriptedHome(1.0)}, start, **more
    )


def metric_values(status):
    return samples(metrics.render(status).decode())


def presences(status):
    return {home.id: home.presence for home in status.homes}


def test_the_metrics_compare_the_meters_with_the_commitment():
    found = metric_values(two_homes(at("10:01")).run(at("11:06")))
    assert found["gridflock_committed_kw"] == pytest.approx(3.0)
    assert found["gridflock_actual_kw"] == pytest.approx(3.3)
    assert found["gridflock_error_kw"] == pytest.approx(0.3)
    # 0.3 kW from 10:05, the first step of the plan, to 11:05.
    assert found["gridflock_missed_today_kwh"] == pytest.approx(0.3)
    assert found["gridflock_last_step_timestamp_seconds"] == at("11:05")
    assert found["gridflock_homes", "online"] == found["gridflock_homes_counted"] == 2


def test_the_re_plan_in_force_is_shown_and_takes_the_place_of_the_day_s_commitment():
    homes = {"ash": ScriptedHome(2.0, off_kw=0.3, replans=True), "beech": ScriptedHome(1.0)}
    community = ScriptedCommunity(homes, at("10:01"), replan_minutes=30)
    early = community.run(at("10:11"))
    assert "gridflock_replan_homes" in metric_values(early)
    assert "gridflock_last_replan_timestamp_seconds" not in metric_values(early)
    assert "No re-plan is in force" in str(page.render(early))

    status = community.run(at("11:11"))
    found = metric_values(status)
    assert found["gridflock_last_replan_timestamp_seconds"] == at("11:00")
    assert found["gridflock_replan_homes"] == 1
    assert found["gridflock_committed_kw"] == pytest.approx(3.3)
    assert "The re-plan of 11:00 is in force. 1 of 2 homes answered it." in str(page.render(status))


def test_what_is_not_known_is_left_out_of_the_metrics():
    community = two_homes(at("10:01"))
    assert (
        not {"gridflock_committed_kw", "gridflock_actual_kw"}
        & metric_values(community.status()).keys()
    )
    community.run(at("11:00"))
    community.cut_off = {"ash", "beech"}
    found = metric_values(community.run(at("11:20")))
    assert "gridflock_committed_kw" in found
    assert "gridflock_actual_kw" not in found


def test_a_restart_loses_nothing_of_the_day():
    community = two_homes(at("10:01"))
    community.run(at("11:06"))
    community.restart()
    assert presences(community.status()) == {"ash": "unheard", "beech": "unheard"}
    assert community.status().today.missed_kwh == pytest.approx(0.3)
    assert presences(community.run(at("11:11"))) == {"ash": "online", "beech": "online"}


def test_a_home_is_shown_as_silent_or_left_and_then_as_online():
    community = two_homes(at("10:01"))
    community.run(at("10:31"))
    community.send("beech", Goodbye())
    community.cut_off = {"ash", "beech"}
    assert presences(community.status()) == {"ash": "online", "beech": "left"}
    status = community.run(at("10:38"))
    assert presences(status) == {"ash": "silent", "beech": "left"}
    assert [(home.last_seen_at, home.counted) for home in status.homes] == [
        (at("10:30"), False)
    ] * 2
    community.cut_off = set()
    assert presences(community.run(at("10:41"))) == {"ash": "online", "beech": "online"}


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 23), ("2026-10-25", 25)])
def test_tomorrow_is_planned_at_the_set_hour_and_shown_on_a_clock_change(day, hours):
    midnight = at("00:00", day)
    community = two_homes(midnight - 3 * 3600, plan_at="22:00")
    assert community.run(midnight - 2 * 3600 - 1).tomorrow.members == 0
    assert community.run(midnight - 2 * 3600 + 1).tomorrow.members == 2
    assert b'id="tomorrow"' in page.render(community.status())
    status = community.run(midnight + 4 * 3600 + 1)
    assert len(status.today.committed_kw) == 12 * hours
    assert status.today.missed_kwh == pytest.approx(4 * 0.3)
    assert b">24:00<" in page.render(status)


def test_the_roster_is_followed_while_it_runs_and_a_broken_one_is_not(tmp_path):
    path = tmp_path / "roster.toml"
    path.write_text('homes = ["ash", "beech"]')
    community = two_homes(at("10:01"), folder=tmp_path, roster="roster.toml")
    # Every home on the roster answers, so no round waits for its timeout.
    assert community.run(at("10:01:01")).today.members == 2
    path.write_text('homes = ["ash", "beech", "cedar"]')
    assert presences(community.run(at("10:02")))["cedar"] == "unheard"
    path.write_text("homes = [")
    status = community.run(at("10:03"))
    assert "cedar" in presences(status)
    assert "keeps the last roster" in status.warnings[0][1]


def test_a_certificate_is_warned_of_ninety_days_ahead_until_it_is_renewed(tmp_path):
    path = tmp_path / "roster.toml"
    path.write_text('[expires]\n"homes/ash" = 2026-09-08\nbroker = 2026-09-09')
    community = two_homes(at("10:01"), folder=tmp_path, roster="roster.toml")
    ((_, warning),) = community.run(at("10:02")).warnings
    assert (
        warning
        == "its certificates run out from 2026-09-08 on, for homes/ash. Run gridflock renew."
    )
    path.write_text('[expires]\n"homes/ash" = 2031-06-01')
    assert not community.run(at("10:03")).warnings
