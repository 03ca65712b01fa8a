import numpy as np
import pandas as pd
import pytest
from pytest import approx

import gridflock
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.studies.measures.hosting import capacity, hosted
from gridflock.studies.measures.variants import one_block_per_home, sample_homes, scale_pv
from gridflock.studies.study import run_study
from gridflock.studies.sweep import run_sweep
from gridflock.studies.trial import Trial
from gridflock.studies.workers import Workers
from tests.simulation.reference.resistive_lane import far_kw, far_volts, write_lane

FAR_HOME = """
timezone = "UTC"
start = 2026-06-01
plan_minutes = 240
control_minutes = 60
tariff = { buy = 0.3, sell = 0.1 }
feeder = { file = "lane" }
[[homes]]
load = 0
pv = { "00:00" = 0, "12:00" = 5, "16:00" = 0 }
curtail = true
"""
LEGAL_KW = -far_kw(253)


@pytest.fixture
def far_home(tmp_path):
    write_lane(tmp_path / "lane")
    (tmp_path / "far.toml").write_text(FAR_HOME)
    return tmp_path / "far.toml"


def loaded(source, changes=None):
    return one_block_per_home(Neighbourhood(gridflock.Scenario.load(source, changes)))


def test_the_study_finds_the_most_room_under_gridflock(far_home):
    far_home.write_text(FAR_HOME + "battery = { capacity_kwh = 8, power_kw = 2, soc_min = 0 }")
    out = far_home.parent / "out"
    run_study("hosting", out, Workers(1), quick=True, source=str(far_home))
    hosts_kw = pd.read_csv(out / "capacity.csv").set_index("control")["pv_kw"]
    # The battery takes about 2 kW through the four hours of sun.
    assert LEGAL_KW < hosts_kw["gridflock"] <= (LEGAL_KW + 2) / 0.95
    assert hosts_kw["Self-use"] <= hosts_kw["Fixed export limit"] <= hosts_kw["gridflock"]
    assert len(pd.read_csv(out / "rising_pv.csv")) == 6
    assert "Highest voltage" in (out / "report.html").read_text()


def test_a_capacity_ends_at_the_voltage_or_at_the_allowed_spill(far_home):
    alone = capacity(loaded(far_home), control="self_use", precision=0.005)
    assert (alone["pv_kw"], alone["limited_by"]) == (approx(LEGAL_KW, rel=0.005), "Voltage")
    fixed = capacity(loaded(far_home), control="export_limit", precision=0.005)
    assert (fixed["pv_kw"], fixed["limited_by"]) == (approx(LEGAL_KW / 0.95, rel=0.005), "Spill")
    rated = loaded(far_home, {"feeder.ratings_amps": {"wire": 8}})
    by_amps = capacity(rated, control="self_use", precision=0.005)
    assert (by_amps["pv_kw"], by_amps["limited_by"]) == (approx(8 * 0.248, rel=0.005), "Rating")


@pytest.mark.parametrize(("max_volts", "multiple"), [(239, 0), (999, 16)])
def test_the_search_ends_where_nothing_or_everything_fits(far_home, max_volts, multiple):
    scenario = loaded(far_home, {"feeder.max_volts": max_volts})
    assert capacity(scenario, control="self_use", precision=0.1)["multiple"] == multiple


def test_the_fixed_limit_is_the_highest_legal_one(far_home):
    alone = hosted(loaded(far_home), control="self_use", multiple=2)
    assert (alone["max_volts"], alone["home_steps_above"]) == (approx(far_volts(-10), abs=0.01), 4)
    fixed = hosted(loaded(far_home), control="export_limit", multiple=2)
    limit_kw = fixed["export_limit_kw"]
    assert limit_kw == approx(LEGAL_KW, abs=0.01) and not fixed["breaks"]
    assert (fixed["spilled_kwh"], fixed["cost"]) == approx((4 * (10 - limit_kw), -0.4 * limit_kw))


def test_every_form_of_pv_is_scaled_with_its_forecast(tmp_path):
    times = pd.date_range("2026-06-01", periods=48, freq="h")
    pd.DataFrame({"time": times, "pv_kw": times.hour / 10}).to_csv(tmp_path / "pv.csv", index=False)
    (tmp_path / "mixed.toml").write_text(
        'timezone = "Europe/Lisbon"\nstart = 2026-06-01\nhomes = [{}, { pv_kwp = 3 },\n'
        '{ load = 1, pv = [{ file = "pv.csv", offset = 1 }, { weekdays = 1, weekend = 2 }] },\n'
        "{ load = 1, pv = 1, pv_forecast = { p50 = 2 } }, { load = 1 }]"
    )
    scenario = loaded(tmp_path / "mixed.toml")
    before, after = Neighbourhood(scenario), Neighbourhood(scale_pv(scenario, 3))
    day = before.days[0]
    for old, new in zip(before.homes.values(), after.homes.values(), strict=True):
        assert new.actual["pv"].over(day) == approx(3 * old.actual["pv"].over(day))
        forecasts = (home.forecast(day, day.start)["pv"].median for home in (old, new))
        assert np.allclose(3 * next(forecasts), next(forecasts))


@pytest.mark.parametrize(
    ("cut", "complaint"),
    [('feeder = { file = "lane" }', r"needs a \[feeder\]"), ("pv = {", "Give some a pv")],
)
def test_a_scenario_without_a_feeder_or_pv_is_refused(far_home, cut, complaint):
    far_home.write_text(FAR_HOME.replace(cut, "# "))
    with pytest.raises(gridflock.InputError, match=complaint):
        run_study("hosting", far_home.parent / "out", Workers(1), source=str(far_home))


def test_an_edited_feeder_is_not_taken_from_the_cache(far_home):
    before = Trial({}, hosted, loaded(far_home)).key
    (far_home.parent / "lane" / "Loads.csv").write_text("Name,Bus,phases\nfar,end,B\nx,end,A\n")
    assert Trial({}, hosted, loaded(far_home)).key != before


def test_a_sweep_gives_the_voltage_and_the_spill(far_home):
    out, changes = far_home.parent / "out", {"coordinator.objective": "limits"}
    changes |= {"homes.willingness": float("inf")}
    run_sweep(str(far_home), {"feeder.max_volts": [253, 270]}, out, Workers(1), changes=changes)
    table = pd.read_csv(out / "sweep.csv")
    assert list(table["max_volts_actual"]) == approx([253, far_volts(-5)], abs=0.3)
    assert list(table["spilled_kwh"]) == approx([4 * (5 - LEGAL_KW), 0], abs=0.3)


def test_a_sample_of_homes_keeps_their_connections():
    homes = sample_homes(loaded("feeder"), 3).homes
    assert [home.connections for home in homes] == [("LOAD1",), ("LOAD7",), ("LOAD13",)]
