import numpy as np
from pytest import approx

from gridflock.results.indices import energies, shares


def test_neighbours_surplus_counts_for_the_community_only():
    load_kw, pv_kw = np.array([[1.0, 2], [3, 1]]), np.array([[4.0, 0], [0, 0]])
    found = energies(load_kw, pv_kw, load_kw - pv_kw, 0.5)
    assert found["imported_kwh"] == approx([1, 2, 1.5])
    assert found["exported_kwh"] == approx([1.5, 0, 0])
    assert found["net_kwh"] == approx([0.5, -2, -1.5])
    assert found["interchanged_kwh"] == approx([2.5, 2, 1.5])
    assert shares(found)["self_consumption"] == approx([1 / 4, np.nan, 1], nan_ok=True)
    assert shares(found)["self_sufficiency"] == approx([1 / 3, 0, 4 / 7])


def test_matched_energy_is_the_lesser_of_modified_demand_and_generation():
    load_kw, pv_kw, battery_kw = np.random.default_rng(0).random((3, 4, 24))
    modified_kw = load_kw + 4 * (battery_kw - 0.5)
    matched_kwh = energies(load_kw, pv_kw, modified_kw - pv_kw, 1)["matched_kwh"]
    assert matched_kwh[:-1] == approx(np.minimum(modified_kw, pv_kw).sum(axis=1))
    assert matched_kwh[-1] == approx(np.minimum(modified_kw.sum(0), pv_kw.sum(0)).sum())


def test_pv_left_in_the_battery_lifts_self_sufficiency_past_one():
    found = energies(np.array([[1.0]]), np.array([[3.0]]), np.array([[-1.0]]), 1)
    assert shares(found)["self_sufficiency"] == approx([2, 2])


def test_home_with_no_load_and_no_pv_has_no_shares():
    found = shares(energies(*np.zeros((3, 1, 4)), 1))
    assert np.isnan([found["self_consumption"], found["self_sufficiency"]]).all()
