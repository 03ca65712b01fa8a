"""The papers' solvers refuse what they do not model, and report what they cannot hold."""

import numpy as np
import pytest
from pytest import approx

from gridflock import reference
from tests.simulation.reference.small_days import IDEAL, flatten, home, market, metered

BATTERIES = {
    "several batteries": [IDEAL, IDEAL],
    "charge_from_grid": IDEAL | {"charge_from_grid": False},
    "discharge_to_grid": IDEAL | {"discharge_to_grid": False},
    "min_kw": IDEAL | {"min_kw": 1},
    "taper": IDEAL | {"charge_kw": {"0": 5, "1": 1}},
}
HOMES = {words: home([1], battery=battery) for words, battery in BATTERIES.items()} | {
    "standby_kw": home([1], battery=IDEAL | {"standby_kw": 0.1}),
    "a car": home([1], battery=IDEAL, evs=[{"power_kw": 4}]),
    "a heat pump": home([1], battery=IDEAL, heat_pump={"power_kw": 3}),
    "peak_charge": metered(home([1], battery=IDEAL), charge=4),
    "netting_minutes": metered(home([1], battery=IDEAL), netting=120),
}


@pytest.mark.parametrize(
    "solver", ["competitive_swarm", "particle_swarm", "genetic", "peak_shaving", "robust_milp"]
)
def test_solver_names_what_it_does_not_model(solver):
    for words, problem in HOMES.items():
        with pytest.raises(reference.NoOptimum, match=f"h1 has .*{words}"):
            getattr(reference, solver)(market(home([1]), problem, price=[1]))


@pytest.mark.parametrize("words", BATTERIES)
def test_judge_refuses_a_battery_whose_rules_it_cannot_check(words):
    with pytest.raises(reference.NoOptimum, match=words):
        reference.judge(flatten(HOMES[words]), {"h0": np.ones(1)}, {"h0": np.zeros(1)})


def test_peak_shaving_stores_clipped_pv_first_and_reports_the_inverter():
    plan = reference.peak_shaving(
        flatten(home([0, 9], pv=[6, 0], inverter_kw=4, battery=IDEAL | {"soc_end": "free"}))
    )
    assert plan.battery_kw["h0"][0] == approx([1, -5])
    assert plan.grid_kw["h0"][0] == approx([-4, 4])
    assert plan.breaches == approx({"inverter_kw": 1})
