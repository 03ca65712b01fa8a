"""The invariants hold under random faults, and each check can fail."""

import io
import json
import subprocess
import sys

import pytest

from gridflock.agents import negotiator, plan_store, realtime_controller
from gridflock.agents.closed_loop import ledger, replanner
from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.devices.pv import Pv
from gridflock.agents.settings import HomeSettings
from gridflock.coordinator import commitment, day_ahead_scheduler, replan_scheduler
from gridflock.simulation.faults.campaign.run_seed import first_violation, run_seed


@pytest.mark.parametrize("seed", [*range(25), 77, 339, 442, 851, 1641, 1769])
def test_the_invariants_hold(seed):
    run_seed(seed)


def test_a_seed_replays_exactly_in_another_process():
    trace = io.StringIO()
    run_seed(5, trace)
    command = [sys.executable, "-m", "gridflock.simulation.faults.campaign", "--replay", "5"]
    replay = subprocess.run(command, capture_output=True, text=True, check=True)
    case, printed_trace = replay.stdout.split("\n", 1)
    assert list(json.loads(case)) == ["scenario", "control_minutes", "stumble", "forgetful"]
    assert printed_trace == trace.getvalue()
    assert '"cut_off"' in replay.stdout


def without_storing(method):
    return lambda *arguments: method(*arguments)[:0]


def waking_at_once(method):
    def schedule_wake(self, now):
        method(self, now)
        self.wake_at = now

    return schedule_wake


def only_with_a_shift(make_action):
    def make(*arguments, **options):
        action = make_action(*arguments, **options)
        return action and action._replace(apply=lambda mu, spill: mu and action.apply(mu, spill))

    return make


def miscounting(add_offer):
    def miscount(self, home, offer, since):
        return add_offer(self, home, offer.model_copy(update={"kw": offer.kw + 1e-9}), since)

    return miscount


def following_round_one(self, commit, out):
    if self._open and (first := self._open.offers.get(1)):
        self._put_in_force("committed", first, self._open.problem, out)


MUTATIONS = {
    "device limits": (Battery, "limits", lambda _: lambda *_: (-99.0, 99.0)),
    "cap": (HomeSettings, "cost_cap", lambda _: lambda self, cost, market: cost + 1),
    "something to follow": (
        realtime_controller.RealTimeController,
        "_action",
        only_with_a_shift,
    ),
    "rejoins": (negotiator, "ASK_SECONDS", lambda _: 10**6),
    "deadline": (day_ahead_scheduler, "LEAD_SECONDS", lambda _: -60),
    "offer is held": (commitment.CommunityCommitment, "add_offer", miscounting),
    "stored before spoken": (plan_store.PlanStore, "record_offer", without_storing),
    "same commitment": (plan_store.PlanStore, "record_commitment", without_storing),
    "no livelock": (realtime_controller.RealTimeController, "_schedule_wake", waking_at_once),
    "honest parties": (negotiator, "MAX_SHIFT_KW", lambda _: 0.0),
    "same re-plan": (plan_store.PlanStore, "record_replan", without_storing),
    "same ledger": (ledger.Ledger, "_restore", lambda _: lambda *_: None),
    "follows its commit": (replanner.HomeReplanner, "_on_commit", lambda _: following_round_one),
    "re-plan in time": (replan_scheduler, "_LAST_PART_OF_LEAD", lambda _: -1.0),
    "rejoins re-plans": (replanner.HomeReplanner, "_on_commit", lambda _: lambda *_: None),
}
FIRST_SEEDS = {
    "rejoins": 3,
    "deadline": 4,
    "follows its commit": 5,
    "re-plan in time": 15,
    "rejoins re-plans": 33,
}
"""Where few seeds show the breach, the search begins at one that does."""


@pytest.mark.parametrize("invariant", MUTATIONS)
def test_the_campaign_catches_code_that_is_broken_on_purpose(invariant, monkeypatch):
    owner, name, broken = MUTATIONS[invariant]
    monkeypatch.setattr(owner, name, broken(getattr(owner, name)))
    seeds = range(FIRST_SEEDS.get(invariant, 0), 80)
    assert any((first_violation(seed) or "").startswith(invariant) for seed in seeds)


def returning(value):
    return lambda _: lambda *_: value


def as_if(**changes):
    """The method runs on a copy of the device that has other settings."""
    return lambda method: lambda self, *rest: method(self.model_copy(update=changes), *rest)


def always_plugged(limits):
    return lambda self, level, given, hours: limits(self, level, {**given, "plugged": 1}, hours)


def at_most_a_trickle(nearest_power):
    return lambda *arguments: min(nearest_power(*arguments), 0.1)


def charging_at_half(limits):
    return lambda *arguments: (0.0, limits(*arguments)[1] / 2)


DEVICE_MUTATIONS = {
    "car is plugged in": (ElectricVehicle, "limits", always_plugged, 66),
    "charger's least power": (ElectricVehicle, "nearest_power", at_most_a_trickle, 54),
    "session: too little": (ElectricVehicle, "limits", charging_at_half, 8),
    "session: too much": (ElectricVehicle, "_all_kw", returning(99.0), 8),
    "heat balance": (HeatPump, "cop_at", as_if(cop=3.1), 8),
    "comfort: too cold": (HeatPump, "limits", returning((0.0, 0.1)), 8),
    "comfort: too warm": (HeatPump, "_power_for", lambda _: lambda self, *_: self.power_kw, 8),
    "battery's least power": (Battery, "nearest_power", as_if(min_kw=0), 8),
    "battery's energy": (Battery, "advance", returning(0.5), 8),
    "taper": (Battery, "taper", lambda _: None, 2),
    "bans: charge": (Battery, "declare_balancing", as_if(charge_from_grid=True), 2),
    "bans: discharge": (Battery, "declare_balancing", as_if(discharge_to_grid=True), 8),
    "inverter": (Pv, "limits", returning((0.0, 0.0)), 14),
}
"""Each has a seed whose homes have the device."""


@pytest.mark.parametrize("mutation", DEVICE_MUTATIONS)
def test_the_campaign_catches_a_device_that_is_broken_on_purpose(mutation, monkeypatch):
    owner, name, broken, seed = DEVICE_MUTATIONS[mutation]
    monkeypatch.setattr(owner, name, broken(getattr(owner, name)))
    assert first_violation(seed).startswith(mutation.partition(":")[0])
