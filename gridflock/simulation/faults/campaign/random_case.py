"""Draws one seed's homes and faults. Few homes and long steps let thousands of seeds be run."""

from random import Random
from typing import NamedTuple

from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.faults.campaign.random_devices import Table, add_devices
from gridflock.simulation.faults.campaign.random_limits import add_limits
from gridflock.simulation.faults.settings import BROKER

HOMES = ("a", "b", "c")
LAST_OUTAGE_MINUTE = 20 * 60
"""No outage lasts past this minute of a day, so that every home has had time to rejoin."""


class CampaignCase(NamedTuple):
    """A scenario, and the faults that a scenario file cannot express."""

    scenario: Table
    """The tables of a scenario file."""
    control_minutes: int
    """Usually longer than a scenario file allows."""
    crash_mid_turn: float
    """The probability that a party crashes after it stores a turn, before it has sent all of it."""
    lose_store: tuple[str, ...]
    """The parties that lose their store in their first crash."""


def draw_case(seed: int) -> CampaignCase:
    rng = Random(seed)
    days = 2 if rng.random() < 0.06 else 1
    clock_change = rng.random() < 0.02
    plan_minutes = 60 if clock_change else rng.choice([120, 240, 240, 240])
    scenario = {
        "timezone": "Europe/Berlin",
        "start": rng.choice(["2026-03-29", "2026-10-25"]) if clock_change else "2026-04-22",
        "days": days,
        "plan_minutes": plan_minutes,
        "seed": seed,
        "tariff": {"buy": {"08:00": 0.3, "20:00": 0.2}, "sell": 0.08},
        **_objective(rng),
        "homes": [_home(rng, name) for name in HOMES],
        "faults": _faults(rng, days),
    }
    control_minutes = 60 if rng.random() < 0.05 else plan_minutes
    lose_store = tuple(name for name in (COORDINATOR, *HOMES) if rng.random() < 0.25)
    crash_mid_turn = rng.choice([0.0, 0.0, 0.15])
    if seed % 2:
        _add_replans(rng, scenario)
    add_devices(seed, scenario)
    add_limits(seed, scenario)
    return CampaignCase(scenario, control_minutes, crash_mid_turn, lose_store)


def _add_replans(rng: Random, scenario: Table) -> None:
    """Close the loop, and add outages in the five minutes of a re-plan's rounds."""
    minutes = max(scenario["plan_minutes"], 120) * rng.choice([1, 1, 1, 2])
    scenario |= {"replan_minutes": minutes, "horizon_hours": rng.choice([8, 24, 24, 36])}
    for home in scenario["homes"]:
        home["allowance"] = rng.choice([0.0, 0.3, 3.0])
    for _ in range(rng.randint(1, 2)):
        begin = rng.randrange(minutes, LAST_OUTAGE_MINUTE, minutes) - rng.randint(1, 6)
        times = {"from": _clock(1, begin), "to": _clock(1, begin + rng.choice([1, 2, 3, 5, 12]))}
        scenario["faults"]["outages"].append(_who_and_kind(rng) | times)


def _objective(rng: Random) -> Table:
    coordinator: Table = {
        "max_rounds": rng.choice([2, 2, 3, 5]),
        "round_seconds": rng.choice([30, 120, 300, 300, 1500, 1800]),
        "realtime": rng.choice(["coordinated"] * 4 + ["individual", "none"]),
    }
    if rng.random() < 0.15:
        coordinator["import_limit_kw"] = rng.choice([1, 4])
    if rng.random() < 0.7:
        return {"coordinator": coordinator}
    market = {
        "price": {"00:00": 0.05, "08:00": 0.2, "12:00": -0.02, "16:00": 0.3},
        "strategy": rng.choice(["deterministic"] * 7 + ["robust"] * 2 + ["stochastic"]),
    }
    return {"coordinator": coordinator | {"objective": "market"}, "market": market}


def _home(rng: Random, name: str) -> Table:
    def daily(*max_kw: float) -> Table:
        hours = "00:00", "07:00", "11:00", "17:00"
        return {at: round(rng.uniform(0, kw), 2) for at, kw in zip(hours, max_kw, strict=True)}

    home = {
        "ids": [name],
        "load": daily(1, 2, 2, 4),
        "load_forecast": {"p50": daily(1, 2, 2, 4)},
        "pv": daily(0, 2, 5, 0),
        "curtail": rng.random() < 0.2,
        "coordinated": rng.random() < 0.9,
        "willingness": rng.choice([0.0, 0.02, 0.1]),
    }
    if rng.random() < 0.85:
        home["battery"] = {
            "capacity_kwh": rng.choice([4, 10]),
            "power_kw": rng.choice([1, 4]),
        }
    if rng.random() < 0.15:
        home["water_heaters"] = [{"power_kw": 1.5, "capacity_kwh": 6, "demand": daily(0, 1, 0, 1)}]
    return home


def _faults(rng: Random, days: int) -> Table:
    def random_party() -> list[str]:
        return [rng.choice([*HOMES, COORDINATOR])]

    max_skew = rng.choice([10, 100, 1500])
    candidates = {
        "loss": rng.choice([0.05, 0.2, 0.4]),
        rng.choice(["loss_up", "loss_down"]): rng.choice([0.0, 0.3, 0.5]),
        "burst_seconds": rng.choice([10, 60, 200]),
        "duplicate": rng.choice([0.1, 0.5]),
        "delay_seconds": [0, rng.choice([1, 10, 90])],
        "slow": [{"who": random_party(), "seconds": rng.choice([10, 45, 150])}],
        "skew": [{"who": random_party(), "seconds": rng.randint(-max_skew, max_skew)}],
    }
    faults = {key: value for key, value in candidates.items() if rng.random() < 0.3}
    return faults | {"outages": [_outage(rng, days) for _ in range(rng.randint(1, 4))]}


def _outage(rng: Random, days: int) -> Table:
    """Most outages fall in the rounds, or near the deadline or the start of a step."""
    outage = _who_and_kind(rng)
    day, when = rng.randint(1, days), rng.random()
    minutes = rng.choice([1, 2, 3, 5, 12, 25])
    if when < 0.4:
        first = rng.randint(0, 3)
        late = rng.choice([-58, -55, -55, -50, -45, -1, 0, 1, 12])
        to = f"round {first + rng.randint(1, 3)}" if when < 0.2 else _clock(1, late)
        return outage | {"from": f"round {first}", "to": to}
    begin = rng.choice([-60, -59, -55, -30, -2, -1, 0, 1])
    if when > 0.7:
        begin = rng.randrange(240, LAST_OUTAGE_MINUTE, 240) + rng.choice([-1, 0, 1, 60, 121])
    return outage | {"from": _clock(day, begin), "to": _clock(day, begin + minutes)}


def _who_and_kind(rng: Random) -> Table:
    return {
        "who": rng.sample([*HOMES, COORDINATOR, COORDINATOR, BROKER], rng.choice([1, 1, 2])),
        "kind": rng.choice(["crash", "crash", "crash", "silent", "deaf", "mute"]),
    }


def _clock(day: int, minute: int) -> str:
    later, minute = divmod(minute, 24 * 60)
    return f"day {day + later} {minute // 60:02}:{minute % 60:02}"
