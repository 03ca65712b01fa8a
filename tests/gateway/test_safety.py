"""The agent commands a battery only while its readings are valid and control is allowed."""

import pytest

from gridflock.protocol.messages import Call, Commit, PlanTerms, Range, digest, encode
from tests.gateway.rig import BATTERY, CHARGING
from tests.gateway.systems import SYSTEMS, Evcc, HomeAssistant, Shelly, Victron

SOC = "ha/sensor/storage_level/state"
STATUS, SWITCH = "gridflock-home/ash/status", "gridflock-home/ash/opt_out/set"
EXPENSIVE_NOW = f'{BATTERY}\ntariff.buy = {{ "02:00" = 0.5, "05:00" = 0.1 }}'


@pytest.mark.parametrize(
    ("system", "topic", "payload"),
    [(HomeAssistant, SOC, word) for word in ("unavailable", "unknown", "", "null", "nan", "true")]
    + [(Victron, "N/c0619ab12345/system/0/Dc/Battery/Soc", p) for p in ('{"value": null}', "")]
    + [(Evcc, "evcc/site/battery/soc", "")],
)
def test_g1_last_good_charge_holds_for_a_time_and_then_control_is_released(
    rig, system, topic, payload
):
    home = rig(system()).run(120)
    home.overrides[topic] = payload
    charging = 5000 if system is Evcc else CHARGING
    assert home.run(160).system.setpoint == charging
    assert home.run(40).system.setpoint is None
    assert home.last(STATUS) == "no readings"
    assert topic in home.last(f"{STATUS}/attributes")

    home.overrides, home.system.sent = {}, None
    assert home.run(120).system.setpoint == charging


def test_g2_a_charge_that_jumps_to_zero_buys_nothing_however_long_it_lasts(rig, caplog):
    home = rig(HomeAssistant(soc=60), home=EXPENSIVE_NOW).run(120)
    home.overrides[SOC] = "0"
    powers = [home.run(60, tick=30).system.battery for _ in range(90)]
    home.restart()
    home.system.sent = None
    powers += [home.run(60).system.battery for _ in range(5)]

    assert max(powers) <= 0
    assert home.system.setpoint is None
    assert "jumps from 60% to 0%" in caplog.text


def test_g2_a_capacity_of_zero_on_the_broker_changes_nothing(rig):
    home = rig(Evcc(soc=60), home=EXPENSIVE_NOW)
    home.overrides["evcc/site/battery/capacity"] = "0"
    assert home.run(600).system.battery == -800


def test_a_battery_that_really_runs_empty_is_believed(rig):
    home = rig(HomeAssistant(soc=8, load=3000), control=False).run(1050)
    assert home.gateway.sample.levels["battery"] == 0


def test_a_recalibrated_charge_is_believed_once_the_battery_could_have_got_there(rig):
    home = rig(Shelly(soc=60, load=400), control=False).run(60)
    home.system.soc = 90
    assert home.run(300).gateway.sample is None
    assert home.run(1500).gateway.sample.levels["battery"] == pytest.approx(0.9)


def test_g3_retained_values_of_a_dead_system_are_never_acted_on(rig):
    for system in (Evcc, HomeAssistant):
        home = rig(system())
        for topic, payload, _ in home.system.readings(home.now):
            home.deliver(topic, payload, retained=True)
        home.system.readings = lambda now: []
        assert home.run(120).system.setpoint is None
        assert "only a retained value" in home.gateway.faults[0]


def test_g3_a_retained_charge_counts_in_a_live_system_until_it_fails_to_move(rig):
    home = rig(HomeAssistant())
    home.overrides[SOC] = None
    home.deliver(SOC, "20", retained=True)
    assert home.run(300).system.setpoint == CHARGING
    assert home.run(1200).system.setpoint is None
    assert "stuck at 20" in home.gateway.faults[0]


def test_a_resting_battery_may_be_silent_all_night(rig):
    home = rig(HomeAssistant(load=50, pv=0), control=False).run(3 * 3600, tick=60)
    assert home.gateway.status == "watching"


@pytest.mark.parametrize("system", SYSTEMS)
def test_a_system_that_falls_silent_is_released(rig, system):
    home = rig(system()).run(120)
    assert home.system.setpoint
    home.system.readings = lambda now: []
    assert home.run(home.settings.device.stale_seconds + 20).system.setpoint is None


def test_a_system_that_says_it_is_offline_is_released_at_once(rig):
    home = rig(HomeAssistant()).run(120)
    home.deliver("homeassistant/status", "offline")
    assert home.run(10).system.setpoint is None
    home.deliver("homeassistant/status", "online")
    assert home.run(70).system.setpoint


def test_watts_read_as_kilowatts_are_refused_and_the_unit_is_named(rig):
    system = HomeAssistant(load=8000)
    system.device = system.device.replace(
        '"sensor.roof"', '{ entity = "sensor.roof", unit = "kW" }'
    )
    home = rig(system).run(120)
    assert system.setpoint is None
    assert "400 kW, which is over 100 kW. Check its `unit`" in home.gateway.faults[0]


@pytest.mark.parametrize("system", SYSTEMS)
def test_without_control_nothing_is_written_to_the_device(rig, system):
    home = rig(system(), control=False).run(300)
    device_topics = {
        p.topic for p in home.publications if "gridflock" not in p.topic or "/setpoint" in p.topic
    }
    assert device_topics <= {"R/c0619ab12345/keepalive"}
    assert home.last(STATUS) == "watching"


def commit(home):
    day = home.gateway.timetable.day_of(home.now)
    call = Call.first(int(home.now), day, PlanTerms())
    (sent,) = home.gateway.agent.receive(home.now, None, encode(call)).outgoing
    offer = sent.message
    fields = {"plan": call.plan, "round": 0, "end": day.end, "steps": day.steps}
    done = Commit(**fields, digest=digest(offer.kw), since=day.start, realtime="individual")
    home.gateway.agent.receive(home.now, None, encode(done))


def test_opting_out_releases_at_once_offers_no_range_and_outlasts_a_restart(rig):
    home = rig(Victron()).run(60)
    commit(home)
    offered = [m for m in home.run(120).outgoing if isinstance(m, Range)][-1]
    assert offered.high - offered.low > 1
    assert offered.metered == pytest.approx(home.system.grid / 1000, abs=0.01)

    home.deliver(SWITCH, "ON")
    assert home.run(10).system.setpoint is None
    declared = [m for m in home.run(120).outgoing if isinstance(m, Range)][-1]
    assert declared.low == declared.high == pytest.approx(0)

    home.restart()
    home.deliver(SWITCH, "OFF", retained=True)
    assert home.run(120).system.setpoint is None
    assert home.last(STATUS) == "opted out"
    home.deliver(SWITCH, "OFF")
    assert home.run(10).system.setpoint is not None


def test_a_command_expires_if_no_new_one_follows(rig):
    home = rig(Victron()).run(120)
    home.gateway.agent._roles = []
    assert home.run(130).system.setpoint is None


def test_a_new_run_releases_what_a_power_cut_left_behind(rig):
    home = rig(Victron()).run(120)
    home.restart()
    assert home.system.setpoint is None


def test_evcc_s_mode_is_repeated_before_it_expires(rig):
    home = rig(Evcc(), top="plan_minutes = 60").run(30)
    assert [home.run(10).system.setpoint for _ in range(30)] == [5000] * 30


def test_a_mode_that_charges_at_full_power_respects_the_import_limit(rig):
    limited = f'import_limit_kw = 5\n{BATTERY}\ntariff.buy = {{ "02:00" = 0.05, "03:00" = 0.5 }}'
    home = rig(Evcc(), home=limited)
    assert max(home.run(60).system.grid for _ in range(20)) <= 5000
