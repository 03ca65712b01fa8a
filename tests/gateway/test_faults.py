"""Faults of real systems: resting sensors, a device that ignores its setpoint, a full disk."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from gridflock.gateway.check.state import check_state
from gridflock.gateway.coordinator_liveness import CoordinatorLiveness
from gridflock.gateway.heartbeat import Heartbeat
from gridflock.gateway.opt_out_marker import mark
from gridflock.gateway.store_lock import lock_store
from gridflock.protocol.messages import Dispatch, Range, encode
from gridflock.protocol.store import SqliteStore
from tests.full_disk import full_disk
from tests.gateway.rig import BATTERY, NIGHT
from tests.gateway.systems import Evcc, HomeAssistant, Shelly, Victron
from tests.gateway.test_safety import EXPENSIVE_NOW, SOC, STATUS, SWITCH, commit

NOON, PV = NIGHT + 10 * 3600, "ha/sensor/roof/state"


def test_g6_on_a_full_disk_it_plans_says_so_and_keeps_an_opt_out(rig):
    home = rig(Victron(), top="replan_minutes = 30")
    with full_disk():
        forced = home.run(1900).system.setpoint
        faults, checked = home.last(f"{STATUS}/attributes"), check_state(home.settings.state)
        home.deliver(SWITCH, "ON")
        home.restart()
        home.run(120)
    assert forced and "cannot save its state" in faults and checked.grade == "FAIL"
    assert (home.last(STATUS), home.system.setpoint) == ("opted out", None)
    assert check_state(home.settings.state).grade == "ok"


def test_g6_what_waited_in_memory_is_written_once_there_is_room(rig):
    home = rig(Victron())
    with full_disk():
        home.run(120)
    home.run(400).restart()
    assert home.gateway.plan(home.now) is not None and not home.gateway.store.failure


def test_g6_an_opt_out_that_only_the_broker_kept_holds_but_only_at_the_start(rig):
    home, shown = rig(Victron()), "gridflock-home/ash/opt_out"
    home.deliver(shown, "ON", retained=True)
    assert home.run(120).last(STATUS) == "opted out"
    home.deliver(SWITCH, "OFF")
    home.deliver(shown, "ON", retained=True)
    assert home.run(120).last(STATUS) == "controlling"


@pytest.mark.parametrize("online", ["retained", "missed"])
def test_g7_control_resumes_after_a_will_that_a_broker_s_restart_sent(rig, online):
    home = rig(Evcc()).run(120)
    home.deliver("evcc/status", "offline")
    assert home.run(10).system.setpoint is None
    if online == "retained":
        home.deliver("evcc/status", "online", retained=True)
        assert home.run(10).gateway.sample
    assert home.run(240).system.setpoint == 5000


def deaf(system_type):
    class Deaf(system_type):
        is_deaf = True

        @property
        def battery(self):
            return self.pv - self.load if self.is_deaf else super().battery

    return Deaf()


@pytest.mark.parametrize("system_type", [Evcc, Victron, Shelly])
def test_g8_a_battery_that_ignores_its_setpoint_is_reported_and_offers_no_range(rig, system_type):
    cheap = f'{BATTERY}\ntariff.buy = {{ "02:00" = 0.05, "03:30" = 0.5 }}\nload_forecast.p50 = 2'
    home = rig(deaf(system_type), home=cheap).run(60)
    commit(home)
    assert home.run(300).last(STATUS) == "not following"
    assert "battery does not follow" in home.last(f"{STATUS}/attributes")
    declared = [m for m in home.outgoing if isinstance(m, Range)][-1]
    assert declared.low == declared.high and declared.monitor_only and not declared.opted_out
    assert home.system.setpoint is None

    home.system.is_deaf = False
    assert home.run(2400).last(STATUS) == "controlling" and home.system.battery > 1000


def test_g8_a_setpoint_with_the_wrong_sign_is_named_within_two_minutes(rig):
    system = Shelly(soc=50)
    system.device = system.device.replace('unit = "kW"\n        invert = true', 'unit = "kW"')
    home = rig(system).run(100)
    assert "Change `invert` on its setpoint" in home.gateway.faults[0] and system.setpoint is None


@pytest.mark.parametrize(("soc", "given"), [(95, 200), (50, 3000)])
def test_g8_a_battery_that_tapers_or_is_derated_still_follows(rig, soc, given):
    class Limited(Shelly):
        @property
        def battery(self):
            return min(super().battery, given)

    home = rig(Limited(soc=soc), home=f'{BATTERY}\ntariff.buy = {{ "02:00" = -1, "02:30" = 1 }}')
    assert {home.run(60).last(STATUS) for _ in range(10)} == {"controlling"}
    assert home.system.battery == given < home.system.setpoint


@pytest.mark.parametrize("control_minutes", [1, 5])
def test_g15_evcc_s_zero_watts_from_a_failed_meter_are_noticed(rig, control_minutes):
    home = rig(Evcc(), control_minutes=control_minutes).run(60)
    home.overrides |= {"evcc/site/battery/power": "0", "evcc/site/battery/soc": "21"}
    assert home.run(600).last(STATUS) == "not following" and home.system.setpoint is None


class Steady(HomeAssistant):
    jitter = 0


def test_g9_pv_that_was_never_published_and_a_grid_held_at_zero_are_good(rig):
    home = rig(Steady(pv=0, soc=80), now=NOON, control=False)
    home.overrides[PV] = None
    assert {home.run(600).last(STATUS) for _ in range(12)} == {"watching"}
    assert home.gateway.sample[:3] == (0, 1.2, 0)


def test_g9_a_steady_charge_is_good_for_as_long_as_the_level_rises(rig):
    home = rig(Steady(pv=0, soc=10, setpoint=2000), control=False)
    assert {home.run(600).last(STATUS) for _ in range(5)} == {"watching"}
    for _ in range(12):
        home.system.load += 1
        assert home.run(600).last(STATUS) == "watching"


def test_g9_a_meter_that_stays_at_zero_while_the_battery_is_moved_has_frozen(rig):
    home = rig(Steady())
    home.run(10).overrides["ha/sensor/meter/state"] = None
    home.run(10).system.load = 1000
    assert home.system.battery > 4000
    assert "has said nothing for over" in home.run(240).gateway.faults[0]
    assert home.run(1200).system.setpoint is None


def test_g10_pv_that_is_unavailable_counts_as_zero_only_at_night(rig):
    for now, status in ((NIGHT, "controlling"), (NOON, "no readings")):
        home = rig(HomeAssistant(pv=0), now=now).run(20)
        home.overrides[PV] = "unavailable"
        assert home.run(400).last(STATUS) == status


def test_a_load_that_stays_negative_in_the_dark_stops_control(rig):
    system = Evcc(load=3000)
    system.device += "\nreadings.battery.invert = false"
    home = rig(system, control=False).run(300)
    assert "a sign is wrong" in home.gateway.faults[0] and home.gateway.sample is None


@pytest.mark.parametrize("down", ["agent", "system"])
def test_g12_a_battery_that_emptied_unobserved_is_believed(rig, down):
    home = rig(HomeAssistant(soc=60), home=EXPENSIVE_NOW).run(120)
    if down == "agent":
        home.now += 3 * 3600
        home.restart()
    else:
        home.system.readings = lambda now: []
        home.run(3 * 3600, tick=60)
    home.system = HomeAssistant(soc=0, load=400)
    assert home.run(120).gateway.sample.levels["battery"] == pytest.approx(0, abs=0.02)


def test_g12_a_zero_that_was_refused_stays_refused_over_a_long_stop(rig):
    home = rig(HomeAssistant(soc=60), home=EXPENSIVE_NOW).run(120)
    home.overrides[SOC] = "0"
    home.run(300).now += 3 * 3600
    home.restart()
    home.system.sent = None
    assert home.run(120).gateway.sample is None


AS_NOBODY = """
import os, sys
from pathlib import Path
from gridflock.gateway.store_lock import lock_store
from gridflock.protocol.store import SqliteStore
os.setgid(65534)
os.setuid(65534)
with lock_store(Path(sys.argv[1])):
    SqliteStore(Path(sys.argv[1])).prune(0)
"""


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_g13_root_leaves_a_store_that_the_folder_s_owner_can_open():
    def as_nobody():
        command = sys.executable, "-c", AS_NOBODY, state
        return subprocess.run(command, capture_output=True, text=True).stderr

    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, 65534, 65534)
        state = Path(folder, "new/state.sqlite")
        with lock_store(state):
            SqliteStore(state).close()
            Heartbeat(at=0, linked=False, committed=False).write(state)
            mark(state, opted_out=True)
        assert [path.stat().st_uid for path in Path(folder).rglob("*")] == [65534] * 5
        assert as_nobody() == ""
        os.chown(state, 0, 0)
        assert f"sudo chown nobody {state}*" in as_nobody()


def test_g16_evcc_keeps_its_own_rules_while_the_battery_covers_the_load(rig):
    home = rig(Evcc(soc=60), home=EXPENSIVE_NOW).run(300)
    assert home.last(STATUS) == "controlling" and home.system.external == "unknown"


def test_g16_evcc_gets_a_true_release(rig):
    home = rig(Evcc()).run(60)
    home.deliver(SWITCH, "ON")
    assert home.system.external == "charge" and home.run(10).system.external == "unknown"


@pytest.mark.parametrize("pause", range(40, 130, 10))
def test_g16_a_mode_expires_however_long_the_pause_before_it(rig, pause):
    home = rig(Evcc()).run(90)
    evcc, publishers = home.system, home._publishers
    home._publishers = []
    home.run(pause)._publishers = publishers
    assert home.run(200).system.setpoint == 5000
    evcc.readings(home.now + 70)
    assert evcc.setpoint is None, "with the agent dead, the battery charges for good"


def test_g20_an_agent_says_when_the_coordinator_is_silent_and_when_it_is_back():
    warnings = []
    liveness = CoordinatorLiveness(300, warnings.append)
    for now in range(3000, 4500, 300):
        liveness.receive(now, None, encode(Dispatch(at=now, mu=0.0)))
        liveness.wake(now)
    assert not warnings
    while liveness.wake_at < 5200:
        liveness.wake(liveness.wake_at)
    liveness.receive(5400, None, encode(Dispatch(at=5400, mu=0.0)))
    assert [text.partition(" the coordinator")[0] for text in warnings] == [
        "it hears nothing from",
        "it hears",
    ]


def test_g20_a_home_tells_the_coordinator_that_it_has_opted_out(rig):
    home = rig(Victron()).run(60)
    commit(home)
    home.run(60).deliver(SWITCH, "ON")
    ranges = [m for m in home.run(60).outgoing if isinstance(m, Range)]
    assert [each.opted_out for each in ranges] == [None, True]
