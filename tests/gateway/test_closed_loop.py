"""A gateway that re-plans, with a scripted device and no coordinator."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.protocol.store import PERMANENT
from tests.gateway.rig import BATTERY, CHEAP_NOW, NIGHT
from tests.gateway.systems import HomeAssistant, SimulatedOnly, Victron

REPLANS = "replan_minutes = 30"
FLAT = f"{BATTERY}\ntariff = {{ buy = 0.3, sell = 0.1 }}"
ALONE = "coordinated = false"
STATE = "gridflock-home/ash/"


def ledger(run):
    return run.store.read(since=PERMANENT)[PERMANENT, "ledger"]["accounts"]


@pytest.mark.parametrize("system_type", [HomeAssistant, Victron])
def test_the_battery_follows_the_load_inside_a_step(rig, system_type):
    system = system_type(soc=80)
    run = rig(system, home=f"{ALONE}\n{FLAT}", top=REPLANS, control_minutes=5).run(1860)
    assert run.gateway.status == "controlling"
    assert system.battery == pytest.approx(-800, abs=10)

    system.load = 400
    run.run(60)
    assert system.battery == pytest.approx(0, abs=10), "it exports what it has stored"
    system.load = 3400
    run.run(60)
    assert system.battery == pytest.approx(-3000, abs=10), "it buys with a full battery"
    assert run.now < NIGHT + 2100


def test_a_re_plan_starts_from_the_measured_state_of_charge(rig):
    system = Victron(soc=80)
    run = rig(system, home=f"{ALONE}\n{FLAT}", top=REPLANS).run(600)
    system.load = 4400
    run.run(1210)
    in_force = json.loads(run.last(STATE + "plan/attributes"))["in_force"]
    assert in_force["start"] == "2026-01-14T02:30:00+01:00"
    assert run.gateway.plan_in_force(run.now).levels["battery"][0] == pytest.approx(
        system.soc / 100, abs=0.01
    )
    assert system.soc < 70


def test_it_buys_in_the_cheap_hour_and_not_after(rig):
    system = Victron()
    run = rig(system, home=f"{BATTERY}\n{CHEAP_NOW}", top=REPLANS).run(2400)
    assert system.battery > 3000
    run.run(1500)
    assert system.battery == pytest.approx(-800, abs=10)


def test_a_home_that_only_watches_plans_on_self_use_and_sends_no_setpoint(rig):
    system = Victron(soc=60)
    run = rig(system, top=REPLANS, control=False).run(1810)
    plan = run.gateway.plan_in_force(run.now)
    # Its own plan would charge now, at a tenth of the later price.
    assert plan.powers_kw["battery"][0] < 0 and plan.grid_kw[0] == pytest.approx(0, abs=1e-6)
    assert (run.gateway.status, system.setpoint) == ("watching", None)


def test_after_an_opt_out_the_next_re_plan_is_self_use_and_says_so(rig):
    system = Victron(soc=60)
    run = rig(system, home=f"allowance = 1\n{BATTERY}\n{CHEAP_NOW}", top=REPLANS).run(600)
    run.deliver(STATE + "opt_out/set", "ON")
    run.run(1210)
    assert run.gateway.plan_in_force(run.now).powers_kw["battery"][0] < 0
    run.deliver(STATE + "opt_out/set", "OFF")
    run.run(60)
    assert (run.last(STATE + "status"), system.setpoint) == ("self-use", None)
    assert run.run(1800).gateway.status == "controlling"


def test_the_ledger_has_what_the_meter_showed_and_outlasts_a_power_cut(rig):
    class Metered(Victron):
        bought_kwh = 0.0

        def advance(self, seconds):
            self.bought_kwh += self.grid * seconds / 3.6e6
            super().advance(seconds)

    system = Metered(load=7400, soc=90)
    run = rig(system, home=FLAT, top=REPLANS).run(1800)
    run.restart()
    run.run(1800)
    # The last minute before each of the two re-plans is not settled.
    assert ledger(run)["actual"]["bill_today"] == pytest.approx(0.3 * system.bought_kwh, abs=0.03)
    # In self-use the battery gives its 5 kW, and the other 2 kW are bought.
    assert ledger(run)["self_use"]["bill_today"] == pytest.approx(2 * 0.3 * 58 / 60, abs=0.03)


def test_tomorrow_s_prices_need_not_be_published_yet(rig, caplog):
    run = rig(Victron(), home=f'{BATTERY}\ntariff.buy.topic = "spot"', top=REPLANS)
    hours = {f"2026-01-14T{hour:02}:00": 0.05 if hour == 2 else 0.5 for hour in range(24)}
    run.deliver("spot", json.dumps(hours))
    run.run(1810)
    assert run.gateway.plan_in_force(run.now).grid.start == NIGHT + 1800
    assert run.system.battery > 3000
    assert "no prices" not in caplog.text and not run.warnings


def test_an_external_forecast_is_used_where_it_has_values(rig, tmp_path):
    rows = "".join(f"2026-01-14 {hour:02}:00,3.0\n" for hour in range(6, 12))
    (tmp_path / "sun.csv").write_text(f"time,pv_kw\n{rows}")
    run = rig(Victron(pv=0), home=f'{FLAT}\npv_forecast.p50.file = "sun.csv"', top=REPLANS)
    pv_kw = run.gateway.expect(run.gateway.timetable.horizon(int(NIGHT)), NIGHT)["pv"].mean
    assert pv_kw == pytest.approx(np.repeat([0, 3, 0], [8, 12, 28]))


@pytest.mark.parametrize(
    ("top", "key"),
    [
        ("replan_minutes = 45", "replan_minutes"),
        ("replan_minutes = 2880", "replan_minutes"),
        (f"{REPLANS}\nhorizon_hours = 10.2", "horizon_hours"),
        (f"{REPLANS}\nhorizon_hours = 1e9", "horizon_hours"),
    ],
)
def test_an_interval_or_horizon_that_does_not_fit_is_refused_by_name(rig, top, key):
    with pytest.raises(InputError, match=key):
        rig(Victron(), top=top)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_day_writes_a_few_megabytes(rig):
    def written():
        return int(Path("/proc/thread-self/io").read_text().split("wchar:")[1].split()[0])

    tariff = 'tariff = { buy = { "07:00" = 0.3, "22:00" = 0.2 }, sell = 0.1 }'
    home = f"{BATTERY}\n{tariff}"
    run = rig(SimulatedOnly(), home=home, top=REPLANS, control_minutes=5).run(3600, tick=60)
    before = written()
    run.run(86400, tick=60)
    assert 0.5e6 < written() - before < 4e6
