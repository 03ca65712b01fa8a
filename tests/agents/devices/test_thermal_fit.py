"""R and C are recovered from the noisy readings of a house that is simulated here."""

import numpy as np
import pytest
from pytest import approx

from gridflock.agents.devices.heat_pump import HeatPump

PUMP = HeatPump(power_kw=3, cop=3)
"""Its settings say 5 K/kW and 15 kWh/K."""


def readings(resistance, capacity, seed, *, days=14, holds_c=None):
    """Half hours of a house on a night rate, in Euler steps of a minute."""
    rng, hours = np.random.default_rng(seed), np.arange(48 * days) / 2
    outdoor_c = 2 + 4 * np.sin(hours * np.pi / 12) + 0.2 * rng.normal(size=len(hours)).cumsum()
    indoor_c, power_kw = [21.0], []
    for hour, outside_c in zip(hours, outdoor_c, strict=True):
        now_c, wanted_c = indoor_c[-1], holds_c or (22 if hour % 24 < 6 else 20)
        heat_kw = (wanted_c - now_c) * capacity * 2 + (now_c - outside_c) / resistance
        power_kw.append(np.clip(heat_kw / 3, 0, 3))
        for _ in range(30):
            now_c += (3 * power_kw[-1] - (now_c - outside_c) / resistance) / capacity / 60
        indoor_c.append(now_c)
    return (
        np.array(power_kw) * rng.normal(1, 0.03, len(hours)),
        {"indoor_c": np.round(indoor_c + rng.normal(0, 0.15, len(indoor_c)), 1)},
        {"outdoor_c": outdoor_c + rng.normal(0, 0.5, len(hours))},
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("resistance", "capacity"), [(8, 6), (3.5, 25), (12, 30)])
def test_r_and_c_are_recovered_from_noisy_readings_with_gaps(resistance, capacity, seed):
    power_kw, levels, given = readings(resistance, capacity, seed)
    power_kw[100:130] = levels["indoor_c"][300:400:3] = given["outdoor_c"][500:503] = np.nan
    found = PUMP.fit(power_kw, levels, given, 0.5)
    assert found["resistance_k_per_kw"] == approx(resistance, rel=0.03)
    assert found["capacity_kwh_per_k"] == approx(capacity, rel=0.1)


def test_steady_thermostat_shows_r_but_little_of_c():
    found = PUMP.fit(*readings(8, 10, 0, holds_c=21), 0.5)
    assert found["resistance_k_per_kw"] == approx(8, rel=0.03)
    assert 10 < found["capacity_kwh_per_k"] < 45


def test_nothing_is_learned_from_a_day_or_from_a_summer():
    assert PUMP.fit(*readings(8, 6, 0, days=1), 0.5) == {}
    assert PUMP.fit(*readings(8, 6, 0, holds_c=-50), 0.5) == {}
