import numpy as np
import pytest
import rainflow
from pytest import approx

from gridflock.agents.devices.wear import KNOTS, Wear
from gridflock.agents.planning.milp_search import solve_milp
from gridflock.agents.planning.program import Program
from gridflock.series.time_grid import TimeGrid


def life_used_in_the_lp(wear, path):
    program = Program(TimeGrid(0, 1800, len(path) - 1))
    used = wear.add_to(program, program.variable(path[1:], path[1:]), path[0], span=1.0)
    return used.value(solve_milp(program.matrices(), used.gradient(program.size)))[0]


@pytest.mark.parametrize("seed", range(40))
def test_wear_in_the_lp_is_the_rainflow_count_on_a_curve_of_straight_segments(seed):
    rng = np.random.default_rng(seed)
    moves = rng.normal(0, rng.choice([0.02, 0.1, 0.5]), rng.integers(3, 50))
    path = (0.5 + np.cumsum(moves * (rng.random(len(moves)) < 0.8))).clip(0, 1)
    wear = Wear(price_per_kwh=1, cycles=1, exponent=rng.choice([1, 1.759, 3]))
    depths, counts = np.array([*rainflow.count_cycles(path), (0, 0)]).T
    knots = np.linspace(0, 1, KNOTS + 1) ** 1.5

    in_the_lp = life_used_in_the_lp(wear, path)
    assert in_the_lp == approx(counts @ np.interp(depths, knots, knots**wear.exponent), abs=1e-6)
    assert wear.life_used(path) == approx(counts @ depths**wear.exponent)
    assert wear.life_used(path) <= in_the_lp + 1e-9


def test_one_move_is_half_a_cycle():
    wear = Wear(price_per_kwh=1, cycles=1000, exponent=2)
    assert wear.life_used(np.array([0.2, 0.7])) == approx(0.5 * 0.25 / 1000)
