"""Heat pumps, run end to end. The rooms are checked against SciPy's solution of the equation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import gridflock
from tests.simulation.small_streets import run, warns

PUMP = {"power_kw": 3, "resistance_k_per_kw": 5, "capacity_kwh_per_k": 15, "comfort_c": [20, 22]}
WINTER = {"00:00": -8, "08:00": -2, "12:00": 6, "17:00": 0}
CLOSED_LOOP = {"replan_minutes": 60, "plan_minutes": 60}


def heat(keys, home=None, **tables):
    return run({"battery": None, "heat_pump": PUMP | keys} | (home or {}), **tables)


def when2heat(outdoor_c, flow_c=40):
    lift = max(flow_c - outdoor_c, 15)
    return 0.85 * (6.08 - 0.0941 * lift + 0.000464 * lift**2)


def integrated(rows, cop):
    temperatures = [21.0]
    for power_kw, outdoor_c in zip(rows.heat_pump_kw, rows.outdoor_c, strict=True):

        def slope(hours, indoor_c, power_kw=power_kw, outdoor_c=outdoor_c):
            return (cop(outdoor_c) * power_kw - (indoor_c - outdoor_c) / 5) / 15

        temperatures.append(solve_ivp(slope, (0, 1 / 12), temperatures[-1:]).y[0, -1])
    return np.array(temperatures[1:])


@pytest.mark.parametrize("keys", [{}, {"sensing": "last_step"}, CLOSED_LOOP])
def test_rooms_follow_the_equation_and_stay_in_the_band(keys):
    results = heat({"outdoor": WINTER}, forecast={"method": "history"}, days=2, **keys)
    rows = results.actual
    assert rows.outdoor_c[rows.time.dt.hour == 9].eq(-2).all()
    assert rows.indoor_c.to_numpy() == approx(integrated(rows, when2heat), abs=1e-3)
    assert rows.indoor_c.between(20 - 1e-3, 22 + 1e-3).all()
    costs = results.costs.sum(numeric_only=True)
    assert costs.alone_actual_cost - costs.alone_actual_stored_value < 0.95 * costs.self_use_cost


@pytest.mark.parametrize(
    ("keys", "cop"), [({"cop": 3}, 3), ({}, when2heat(1)), ({"flow_c": 55}, when2heat(1, 55))]
)
def test_thermostat_holds_the_middle_of_the_band(keys, cop):
    results = heat({"outdoor": 1} | keys, tariff={"buy": 0.25})
    assert results.costs.self_use_cost[0] == approx(24 * (0.5 + (21 - 1) / 5 / cop) * 0.25)


def test_house_is_heated_ahead_of_an_expensive_evening():
    tariff = {"buy": {"17:00": 0.9, "21:00": 0.2}}
    rows = heat({"outdoor": 1, "cop": 3}, {"coordinated": False}, tariff=tariff).actual
    assert rows.heat_pump_kw[rows.time.dt.hour.between(17, 20)].max() < 1e-3
    assert rows.indoor_c.iloc[-1] == approx(21, abs=0.01)


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP])
def test_pump_that_is_too_small_does_its_best_and_warns(keys):
    results = heat({"outdoor": -19, "cop": 2}, **keys)
    rows = results.actual
    assert rows.heat_pump_kw.to_numpy() == approx(3, abs=1e-2)
    # It tends to -19 + 5 * 2 * 3 = 11 °C, with a time constant of 75 hours.
    assert rows.indoor_c.iloc[-1] == approx(11 + 10 * np.exp(-24 / 75), abs=5e-3)
    assert warns(results, "h1", "below comfort_c")


@pytest.mark.parametrize("keys", [{}, CLOSED_LOOP])
def test_pump_rests_in_a_heat_wave(keys):
    results = heat({"outdoor": 35}, **keys)
    assert results.actual.heat_pump_kw.max() < 1e-3
    assert results.actual.indoor_c.iloc[-1] == approx(35 - 14 * np.exp(-24 / 75), abs=1e-3)
    assert not results.summary["warnings"]


def test_dead_agent_leaves_a_thermostat():
    faults = {"outages": [{"who": "h1", "kind": "crash", "from": "03:00"}]}
    rows = heat({"outdoor": 1, "cop": 3}, faults=faults).actual
    assert rows.indoor_c[rows.time.dt.hour.between(12, 22)].to_numpy() == approx(21, abs=1e-3)


def test_agent_does_not_know_the_coming_weather(tmp_path):
    def before_the_change(later_c):
        times = pd.date_range("2026-05-20", "2026-06-03", freq="h", tz="Europe/Berlin")
        outdoor_c = np.where(times < "2026-06-01 12:00", 5, later_c)
        pd.DataFrame({"time": times, "outdoor_c": outdoor_c}).to_csv(path, index=False)
        outdoor = {"file": str(path), "column": "outdoor_c"}
        rows = heat({"outdoor": outdoor}, forecast={"method": "history"}, **CLOSED_LOOP).actual
        return rows[rows.time.dt.hour < 12]

    path = tmp_path / "weather.csv"
    pd.testing.assert_frame_equal(before_the_change(-10), before_the_change(15))


def test_generated_home_is_heated_in_generated_weather():
    rows = heat({}, {"load": None}, start="2026-01-15").actual
    assert -20 < rows.outdoor_c.mean() < 10 and rows.outdoor_c.std() > 0.3
    assert rows.indoor_c.to_numpy() == approx(integrated(rows, when2heat), abs=1e-3)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"outdoor": 0, "comfort_c": [22, 20]}, "heat_pump.comfort_c is upside down"),
        ({"outdoor": 0, "comfort_c": [68, 72]}, "heat_pump.comfort_c .* °C"),
        ({"outdoor": 0, "cop": 3, "flow_c": 50}, "both cop and flow_c"),
        ({"outdoor": 275}, "outdoor 275, but that is the weather in °C"),
        ({}, "has no heat_pump.outdoor"),
    ],
)
def test_wrong_key_is_named(keys, words):
    with pytest.raises(gridflock.InputError, match=words):
        gridflock.Scenario.load("street", {"homes[0].load": 1, "homes[0].heat_pump": PUMP | keys})


def test_weather_that_ends_before_the_run_is_refused(tmp_path):
    path = tmp_path / "weather.csv"
    path.write_text("time,outdoor_c\n" + "".join(f"2026-06-01 0{h}:00,5\n" for h in range(9)))
    with pytest.raises(gridflock.InputError, match=r"heat_pump.outdoor.*weather.csv"):
        heat({"outdoor": {"file": str(path)}})
