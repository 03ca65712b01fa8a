"""The `[faults]` table, and the rates of loss, duplication and delay that it gives."""

from datetime import date
from itertools import groupby

import numpy as np
import pytest

from gridflock import InputError, Scenario
from gridflock.protocol.topics import COORDINATOR
from gridflock.simulation.faults.fault_plan import resolve_faults
from gridflock.simulation.faults.network import SimulatedNetwork
from gridflock.simulation.faults.settings import FaultSettings
from gridflock.simulation.neighbourhood import Neighbourhood

HOMES = [f"h{number}" for number in range(10)]
UP, DOWN = ("h1", COORDINATOR), (COORDINATOR, "h1")


def resolved(seed=0, **faults):
    return resolve_faults(
        FaultSettings.model_validate(faults), HOMES, seed, date(2026, 4, 22), "UTC"
    )


def delays_of(direction, **faults):
    """The delays of each copy of a message sent every second."""
    network = SimulatedNetwork(resolved(**faults), seed=0)
    return [network.delays(second, *direction) for second in range(20_000)]


def lost_share(found):
    return found.count([]) / len(found)


def test_loss_duplicates_and_delay_come_at_their_rates():
    found = delays_of(UP, loss=0.2, duplicate=0.1, delay_seconds=[1, 3])
    assert lost_share(found) == pytest.approx(0.2, abs=0.01)
    delays = np.concatenate(found)
    assert len(delays) / len(found) == pytest.approx(0.8 * 1.1, abs=0.01)
    assert np.quantile(delays, [0, 0.5, 1]) == pytest.approx([1, 2, 3], abs=0.03)


def test_one_way_loss_replaces_loss_in_its_direction_only():
    assert lost_share(delays_of(UP, loss=0.2, loss_up=0)) == 0
    assert lost_share(delays_of(DOWN, loss=0.2, loss_up=0)) == pytest.approx(0.2, abs=0.01)


def test_bursts_keep_the_share_lost_and_last_as_long_as_asked():
    found = delays_of(UP, loss=0.3, burst_seconds=10)
    bursts = [len(list(run)) for arrived, run in groupby(found, bool) if not arrived]
    assert lost_share(found) == pytest.approx(0.3, abs=0.03)
    assert np.mean(bursts) == pytest.approx(10, rel=0.15)


def test_only_what_a_slow_home_sends_is_late():
    slow = [{"who": "h1", "seconds": 40}]
    assert (delays_of(UP, slow=slow)[0], delays_of(DOWN, slow=slow)[0]) == ([40], [0])


@pytest.mark.parametrize(
    ("who", "kind", "up", "down"),
    [
        ("h1", "deaf", True, False),
        ("h1", "mute", False, True),
        ("h1", "silent", False, False),
        ("h2", "crash", True, True),
        ("broker", "crash", False, False),
    ],
)
def test_an_outage_cuts_its_directions_until_the_last_overlap_ends(who, kind, up, down):
    network = SimulatedNetwork(resolved(), seed=0)
    for change in (1, 1, -1):
        network.apply_outage(who, kind, change)
        assert (network.connects(*UP), network.connects(*DOWN)) == (up, down)
    network.apply_outage(who, kind, -1)
    assert network.connects(*UP) and network.connects(*DOWN)


def test_a_share_of_the_homes_is_drawn_by_the_seed():
    outages = [{"share": 0.5, "from": "10:00"}]
    first, again, other = (resolved(seed, outages=outages).outages[0].who for seed in (0, 0, 1))
    assert len(first) == 5
    assert first == again != other


@pytest.mark.parametrize(
    ("faults", "advice"),
    [
        ({"loss": 20}, "Did you mean 0.2"),
        ({"delay_seconds": [2, 1]}, "least first"),
        ({"outages": [{"from": "10:00"}]}, "names nobody"),
        ({"outages": [{"who": "broker", "from": "noon"}]}, 'written like "10:00"'),
        ({"outages": [{"who": "coordinater", "from": "10:00"}]}, "Did you mean .?coordinator"),
        ({"outages": [{"who": "h001", "from": "22:00", "to": "02:00"}]}, "day 2 06:00"),
        ({"skew": [{"who": "broker", "seconds": 5}]}, r"skew\[0\].who has 'broker'"),
    ],
)
def test_a_wrong_fault_is_refused_with_a_remedy(faults, advice):
    small = {"homes.count": 1, "homes.load": 1, "faults": faults}
    with pytest.raises(InputError, match=advice):
        Neighbourhood(Scenario.load("lossy-link", small))
