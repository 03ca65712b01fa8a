import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from power_grid_model import PowerGridModel

from gridflock.feeder.network import Shunt
from gridflock.feeder.power_flow import PowerFlow
from gridflock.feeder.solver import input_data
from tests.feeder.feeders import STREET, flow_of, read, write

E = 1.02 * 400 / np.sqrt(3)
SOURCE = 11e3 / np.sqrt(3) / 3000 * (0.4 / 11) ** 2 * (1 + 4j) / abs(1 + 4j)
TRANSFORMER = (0.01 + 0.04j) * 400**2 / 250e3
# From the source to the street's end. The transformer's delta blocks the source's zero sequence.
Z1 = SOURCE + TRANSFORMER + 0.3 * (0.2 + 0.07j) + 0.05 * (0.6 + 0.08j)
Z0 = TRANSFORMER + 0.3 * (0.8 + 0.3j) + 0.05 * (2.1 + 0.3j)


def closed_form(va, z):
    """Voltage and current of a constant power behind an impedance: the two-bus quadratic."""
    drop = z * np.conj(va)
    half = E**2 / 2 - drop.real
    squared = half + np.sqrt(half**2 - abs(drop) ** 2)
    volts = np.conj((squared + drop) / E)
    return volts, np.conj(va / volts)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return read(write(tmp_path_factory.mktemp("street")))


@pytest.mark.parametrize(("kw", "power_factor"), [(10, 1), (-10, 1), (10, 0.9), (-10, 0.9)])
def test_one_phase_matches_the_closed_form_and_shifts_the_neutral(street, kw, power_factor):
    va = 1e3 * complex(kw, abs(kw) * np.tan(np.arccos(power_factor)))
    own, amps = closed_form(va, (2 * Z1 + Z0) / 3)
    others = E * np.exp([-2j * np.pi / 3, 2j * np.pi / 3]) - (Z0 - Z1) / 3 * amps
    expected = np.abs([own, *others])

    flow = flow_of(street, power_factor)
    case = np.array([[kw, 0, 0]])
    result = flow.solve(case)
    assert result.volts[0, :2] == pytest.approx(expected[:2], abs=1e-4)
    assert flow.bus_volts(case)[0, street.buses.index("end")] == pytest.approx(expected, abs=1e-4)
    assert np.sign(expected[1:].mean() - E) == np.sign(kw)

    signed = np.sign(kw) * abs(amps)
    loading = dict(zip(flow.rated, result.loading[0], strict=True))
    assert loading["transformer TR1, phase A"] == pytest.approx(signed / (250e3 / 400 / 3**0.5))
    assert loading["line L2, phase A"] == pytest.approx(signed / 120)
    # L3 is written from its far end.
    assert loading["line L3, phase A"] == pytest.approx(signed / 250)
    assert loading["line L2, phase B"] == pytest.approx(0, abs=1e-6)


def test_a_three_phase_home_splits_its_power_equally(tmp_path):
    feeder = read(write(tmp_path, Loads=("corner", "end")))
    flow = PowerFlow(feeder, {"big": "cedar"})
    assert flow.terminal_homes.tolist() == [0, 0, 0]
    volts = flow.solve(np.array([[30.0]])).volts
    assert volts[0] == pytest.approx([abs(closed_form(10e3, Z1)[0])] * 3, abs=1e-4)


def test_a_case_close_to_collapse_is_still_solved(street):
    z = (2 * Z1 + Z0) / 3
    most_kw = E**2 / (2 * (abs(z) + z.real)) / 1e3
    result = PowerFlow(street, {"a": "ash"}).solve(most_kw * np.array([[0.995], [1.005]]))
    assert result.converged.tolist() == [True, False]
    assert result.volts[0, 0] == pytest.approx(abs(closed_form(995 * most_kw, z)[0]), abs=1e-3)


@pytest.mark.filterwarnings("error")
def test_a_case_without_a_solution_leaves_the_others_alone(street):
    flow = flow_of(street)
    good = np.array([[-8.0, 3.0, 12.0]])
    bad = [[value, 0, 0] for value in (np.nan, np.inf, -np.inf, 1e6, -1e6, 1e307)]
    result = flow.solve(np.vstack([good, bad, good]))
    assert result.converged.tolist() == [True, *[False] * 6, True]
    assert np.isnan(result.volts[1:-1]).all() and np.isnan(result.loading[1:-1]).all()
    assert result.volts[[0, -1]] == pytest.approx(np.tile(flow.solve(good).volts, (2, 1)))
    assert np.isnan(flow.bus_volts(np.array(bad))).all()


def test_no_cases_and_no_homes_are_solved(street):
    flow = flow_of(street)
    result = flow.solve(np.empty((0, 3)))
    assert result.volts.shape == (0, 5) and result.loading.shape == (0, len(flow.rated))
    empty = PowerFlow(street, {}).bus_volts(np.empty((2, 0)))
    assert np.isnan(empty[:, street.source_bus]).all()
    assert empty[:, 1:] == pytest.approx(E)


def test_a_home_s_voltage_is_that_of_its_phase_farthest_from_the_middle(street):
    flow = PowerFlow(street, {"big": "cedar", "small": "ash"})
    assert flow.homes == ("big", "small") and flow.terminal_homes.tolist() == [0, 0, 0, 1]
    volts = np.array([[231, 240, 225, 230], [231, 233, 220, 250], [np.nan] * 4])
    expected = [[240, 230], [220, 250], [np.nan] * 2]
    np.testing.assert_array_equal(flow.home_volts(volts, 230), expected)


def test_lines_in_series_are_rated_by_the_weakest_and_dead_ends_not_at_all(street):
    names = {name.split(",")[0] for name in flow_of(street).rated}
    assert names == {"transformer TR1", "line L2", "line L3"}


def test_a_power_flow_can_be_pickled_after_use(street):
    flow, kw = flow_of(street, 0.95), np.array([[1.0, -4.0, 6.0]])
    before = flow.solve(kw).volts, flow.bus_volts(kw)
    copy = pickle.loads(pickle.dumps(flow))
    np.testing.assert_array_equal(copy.solve(kw).volts, before[0])
    np.testing.assert_array_equal(copy.bus_volts(kw), before[1])


@pytest.mark.parametrize("seed", range(6))
def test_the_reduced_feeder_agrees_with_the_whole_one(tmp_path, seed):
    """On random feeders with loops, parallel lines, capacitance and a capacitor bank."""
    rng = np.random.default_rng(seed)
    buses = ["station", *(f"b{i}" for i in range(60))]
    ends = [(buses[rng.integers(max(0, i - 3), i)], buses[i]) for i in range(1, len(buses))]
    ends += [ends[5], *(rng.choice(buses, 2, replace=False) for _ in range(seed))]
    lines = [STREET["Lines"].splitlines()[0]]
    for i, pair in enumerate(ends):
        code = rng.choice(["main", "thin"])
        lines.append(f"L{i},{','.join(rng.permutation(pair))},ABC,{rng.uniform(1, 30)},m,{code}")
    loads = [f"h{i},{rng.choice(buses)},{rng.choice(['A', 'B', 'C', 'ABC'])}" for i in range(8)]
    folder = write(
        tmp_path,
        Lines="\n".join(lines),
        Loads="\n".join(["Name,Bus,phases", *loads]),
        LineCodes=("0,0,km", "900,500,km"),
        Buscoords=None,
    )
    feeder = replace(read(folder), shunts=(Shunt(40, 0.03j, 0.02j),))
    flow, kw = flow_of(feeder), rng.uniform(-10, 10, (1, 8))
    result = flow.solve(kw)

    data = input_data(feeder, [c.bus for c in feeder.connections])
    on_phase = np.array([[phase in c.phases for phase in "ABC"] for c in feeder.connections])
    data["asym_load"]["p_specified"] = 1e3 * kw.T * on_phase / on_phase.sum(axis=1, keepdims=True)
    whole = PowerGridModel(data).calculate_power_flow(symmetric=False)
    volts = whole["node"]["u"][[c.bus for c in feeder.connections]][on_phase]
    assert result.volts[0] == pytest.approx(volts, abs=1e-5)

    shares = {
        f"line {line.name}, phase {phase}": amps / line.rating_amps
        for line, currents in zip(feeder.branches[1:], whole["line"]["i_from"], strict=True)
        for phase, amps in zip("ABC", currents, strict=True)
    }
    assert 3 < len(flow.rated) < len(shares) * 0.7
    # They differ by the cables' charging current.
    loading = np.abs(result.loading[0, 3:])
    assert loading == pytest.approx([shares[name] for name in flow.rated[3:]], abs=5e-4)
    assert loading.max() == pytest.approx(max(shares.values()), abs=5e-4)


def test_the_published_solution_of_the_european_test_feeder_is_matched(shared):
    folder = shared / "data" / "feeder"
    feeder = read(folder)
    flow = flow_of(feeder, power_factor=0.95)
    kw = pd.read_csv(folder / "load_profiles.csv", index_col=0).loc[[566], list(flow.homes)]
    table = pd.read_excel(folder / "Snapshot_566min_On_Peak.xlsx", dtype={"Bus": str})
    published = table.set_index("Bus").filter(like="Magnitude").reindex(feeder.buses).to_numpy()

    at_homes = [published[c.bus, "ABC".index(c.phases)] for c in feeder.connections]
    assert len(at_homes) == 55
    assert flow.solve(kw.to_numpy()).volts[0] == pytest.approx(at_homes, abs=0.005)
    assert flow.bus_volts(kw.to_numpy())[0, 1:] == pytest.approx(published[1:], abs=0.005)


def test_power_grid_model_is_loaded_only_when_a_feeder_is_read():
    code = """
import sys
import gridflock.feeder.settings
assert "scipy" not in sys.modules
import gridflock.feeder.connections, gridflock.feeder.power_flow, gridflock.feeder.read
assert "power_grid_model" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)
