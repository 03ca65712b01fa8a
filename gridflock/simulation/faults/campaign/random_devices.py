"""Draws a case's cars, heat pumps, battery options and meter rules."""

from random import Random
from typing import Any

Table = dict[str, Any]
_SHARE_OF_CASES = 0.5
"""The other cases keep plain homes, which run faster."""


def add_devices(seed: int, scenario: Table) -> None:
    """It has a random stream of its own, so a seed's faults do not depend on its devices."""
    rng = Random(f"{seed} devices")
    if rng.random() >= _SHARE_OF_CASES:
        return
    for home in scenario["homes"]:
        # Only a home whose load is generated can have generated sessions and weather.
        if generated := rng.random() < 0.15:
            del home["load"]
        if rng.random() < (0.9 if generated else 0.35):
            home["evs"] = [_car(rng, generated) for _ in range(rng.choice([1, 1, 2]))]
        if rng.random() < 0.3:
            home["heat_pump"] = _heat_pump(rng, generated)
        if "battery" in home and rng.random() < 0.5:
            _vary_batteries(rng, home)
        if rng.random() < 0.2:
            home["inverter_kw"] = rng.choice([1, 3])
        if rng.random() < 0.2:
            home["import_limit_kw"] = rng.choice([4, 7])
    # On a later day the cap would depend on the peak so far, which only the agent's meter knows.
    if rng.random() < 0.25 and scenario["days"] == 1:
        scenario["tariff"]["peak_charge"] = rng.choice([2, 15])
    if rng.random() < 0.25:
        scenario["tariff"]["netting_minutes"] = scenario["plan_minutes"] * rng.choice([1, 2])


def _car(rng: Random, generated: bool) -> Table:
    car: Table = {"power_kw": rng.choice([3.7, 7.4, 11]), "min_kw": rng.choice([0, 1.4, 3.7])}
    if generated:
        return car
    arrive = rng.choice([0, 60, 240, 500, 1080])
    depart = (arrive + rng.choice([45, 240, 480, 730, 900])) % 1440
    times = {"arrive": arrive, "depart": depart}
    clocks = {key: f"{minute // 60:02}:{minute % 60:02}" for key, minute in times.items()}
    return car | clocks | {"energy_kwh": rng.choice([2, 10, 25, 45])}


def _heat_pump(rng: Random, generated: bool) -> Table:
    pump: Table = {
        "power_kw": rng.choice([1, 3, 3]),
        "resistance_k_per_kw": rng.choice([4, 8]),
        "capacity_kwh_per_k": rng.choice([3, 15]),
        "comfort_c": rng.choice([[20, 22], [20, 22], [19, 23], [21, 21]]),
        **rng.choice([{"cop": 3}, {"flow_c": 35}, {"flow_c": 55}]),
    }
    if not generated:
        night_c = rng.randint(-12, 15)
        pump["outdoor"] = {"08:00": night_c + rng.randint(0, 14), "19:00": night_c}
    return pump


def _vary_batteries(rng: Random, home: Table) -> None:
    batteries = [home["battery"]]
    if rng.random() < 0.4:
        batteries.append({"capacity_kwh": rng.choice([2, 7]), "power_kw": rng.choice([0.8, 3])})
    for battery in batteries:
        power_kw = battery["power_kw"]
        options = {
            "charge_from_grid": False,
            "discharge_to_grid": False,
            "min_kw": rng.choice([0.2, 0.5]),
            "standby_kw": 0.03,
            "charge_kw": {"0": power_kw, rng.choice(["0.4", "0.8"]): power_kw, "1": 0.1},
        }
        battery |= {key: value for key, value in options.items() if rng.random() < 0.35}
    home["battery"] = batteries
