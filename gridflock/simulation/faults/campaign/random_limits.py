"""Draws a case's feeder, and a transformer limit that varies in time."""

from random import Random

from gridflock.simulation import examples
from gridflock.simulation.faults.campaign.random_devices import Table

_SHARE_OF_CASES = 0.2


def add_limits(seed: int, scenario: Table) -> None:
    """It has a random stream of its own, so a seed's faults do not depend on its limits."""
    rng = Random(f"{seed} limits")
    if rng.random() >= _SHARE_OF_CASES:
        return
    # With no load the packaged feeder has 242.5 V, so these limits are tight or out of reach.
    scenario["feeder"] = {
        "file": str(examples.packaged("feeder").with_suffix("")),
        "min_volts": rng.choice([207, 238, 241]),
        "max_volts": rng.choice([243, 245]),
    }
    for home, number in zip(scenario["homes"], rng.sample(range(11, 19), 3), strict=True):
        home["connections"] = [f"LOAD{number}"]
    coordinator = scenario["coordinator"]
    if "market" not in scenario and rng.random() < 0.6:
        coordinator["objective"] = "limits"
    if rng.random() < 0.4:
        coordinator["import_limit_kw"] = {"00:00": 99, "16:30": rng.choice([0, 3]), "20:00": 99}
