"""What a `[feeder]` adds to the results, against a backward-forward sweep."""

import json
import shutil

import numpy as np
import pytest

import gridflock
from gridflock import InputError, Results
from gridflock.cli.terminal import print_summary
from gridflock.device import Column
from gridflock.results.voltage import outcome_text
from tests import scenarios
from tests.outside_devices.two_zone_store import TwoZoneStore
from tests.results import small_feeder
from tests.results.small_feeder import AMPS, FAR, FAR_HOME, HOMES, sweep

VOLTS = 0.01
MIDDLE = (216.2 + 253) / 2


class VoltmeterStore(TwoZoneStore):
    kind = "voltmeter_store"

    def declare_columns(self):
        return {"volts": Column("Cell voltage", "V")}


@pytest.fixture(scope="module")
def kept(feeder_run):
    return Results.load(feeder_run)


@pytest.fixture(scope="module")
def passed(unenforced_run):
    return Results.load(unenforced_run)


def by_home(table, column):
    return table.pivot(index="time", columns="home", values=column)


def home_volts(grid_kw):
    """For each home, steps × its own phases."""
    volts, _ = sweep(grid_kw)
    return {home: volts[bus][:, ["ABC".index(p) for p in on]] for home, (bus, on) in HOMES.items()}


def self_use_kw(results):
    """These homes have no battery, so in self-use each exports all that it does not use."""
    return by_home(results.actual, "load_kw") - by_home(results.actual, "pv_kw")


def test_each_homes_volts_are_those_of_its_phase_nearest_to_a_limit(kept):
    for table, column, grid_kw in (
        (kept.plan, "volts", by_home(kept.plan, "grid_kw")),
        (kept.actual, "volts", by_home(kept.actual, "grid_kw")),
        (kept.actual, "self_use_volts", self_use_kw(kept)),
    ):
        for home, volts in home_volts(grid_kw).items():
            worst = [max(row, key=lambda each: abs(each - MIDDLE)) for row in volts]
            assert list(by_home(table, column)[home]) == pytest.approx(worst, abs=VOLTS)
    assert kept.actual["volts"].max() < 253.3 < kept.actual["self_use_volts"].max()


def test_community_has_each_steps_extremes_and_loading(kept):
    for prefix, grid_kw, repeats in (
        ("actual", by_home(kept.actual, "grid_kw"), 1),
        ("planned", by_home(kept.plan, "grid_kw"), 2),
        ("self_use", self_use_kw(kept), 1),
    ):
        volts, (_, amps) = np.hstack(list(home_volts(grid_kw).values())), sweep(grid_kw)
        loading = np.hstack([amps[bus] for bus in small_feeder.LINES]).max(axis=1) / AMPS
        expected = {"max_volts": volts.max(1), "min_volts": volts.min(1), "loading": loading}
        for key, values in expected.items():
            found = kept.community[f"{prefix}_{key}"]
            assert list(found) == pytest.approx(values.repeat(repeats), abs=VOLTS)


def test_the_summary_adds_up_every_day(passed):
    feeder, volts = passed.summary["feeder"], home_volts(by_home(passed.actual, "grid_kw"))
    assert (feeder["min_volts"], feeder["max_volts"], feeder["enforce"]) == (235, 253, False)
    above = sum((each.max(axis=1) > 253).sum() for each in volts.values())
    below = sum((each.min(axis=1) < 235).sum() for each in volts.values())
    assert above and below
    assert feeder["cases"]["actual"] == {
        "max_volts": pytest.approx(volts[FAR_HOME].max(), abs=VOLTS),
        "max_home": FAR_HOME,
        "min_volts": pytest.approx(volts[FAR_HOME].min(), abs=VOLTS),
        "min_home": FAR_HOME,
        "step_minutes": 30,
        "home_steps_above": above,
        "home_steps_below": below,
        "homes_outside": 1,
        "max_loading": pytest.approx(passed.community["actual_loading"].max()),
        "max_loading_branch": "line -100, phase A",
        "pv_kwh": pytest.approx(2 * 4 * (2 * 3 + 3 * 7)),
        "spilled_kwh": pytest.approx(passed.actual["curtail_kw"].sum() / 2),
        "steps_not_converged": 0,
    }
    assert feeder["cases"]["coordinated"]["step_minutes"] == 60
    assert feeder["cases"].keys() == passed.summary["cases"].keys()


def test_the_feeders_tables_say_where_each_home_is_and_what_it_spilled(kept):
    homes, spilled_kwh = kept.feeder_homes, by_home(kept.actual, "curtail_kw").sum() / 2
    assert homes[["home", "connection", "bus", "phases", "distance_m"]].to_numpy().tolist() == [
        ["near", "+0", "007", "A", 0],
        ["mid", "+1", "=mid", "A", 100],
        [FAR_HOME, "+2", FAR, "A", 300],
        ["three", "+3", "NA", "ABC", 150],
    ]
    assert list(homes["distance_lines"]) == [0, 1, 2, 2]
    expected = pytest.approx(list(spilled_kwh[list(HOMES)]), abs=1e-6)
    assert list(homes["actual_spilled_kwh"]) == expected
    assert list(homes["actual_spilled_share"] * 27) == expected
    assert spilled_kwh.idxmax() == FAR_HOME
    ends = kept.feeder_branches[["to_bus", "from_bus"]].to_numpy().tolist()
    assert dict(ends) == {"007": "grid", "=mid": "007", FAR: "=mid", "NA": "=mid"}


def test_each_bus_has_its_extremes_over_all_days_and_phases(passed):
    buses, (volts, _) = passed.feeder_buses.set_index("bus"), sweep(self_use_kw(passed))
    for bus, expected in volts.items():
        found = buses.loc[bus, ["self_use_min_volts", "self_use_max_volts", "x", "y"]]
        place = small_feeder.COORDINATES[bus]
        assert list(found) == pytest.approx([expected.min(), expected.max(), *place], abs=VOLTS)
    assert buses.loc["grid"].isna().all()


def test_no_name_from_the_feeder_becomes_a_formula(feeder_run):
    for name in "homes", "buses", "branches":
        text = (feeder_run / f"feeder_{name}.csv").read_text().replace('"', "")
        assert "'=mid" in text and not any(f"{a}{b}" in text for a in ",\n" for b in "=+-")


def test_a_breach_is_warned_of_even_if_nothing_is_enforced(kept, passed):
    assert kept.summary["warnings"] == []
    for subject in "the day-ahead plan of all homes", "the day as it happened":
        for limit, hours in ("max_volts 253", "to 14:00"), ("min_volts 235", "18:00 to 24:00"):
            found = [text for text in passed.summary["warnings"] if f"{subject} passes" in text]
            found = [text for text in found if limit in text]
            assert len(found) == 2 and all(FAR_HOME in text and hours in text for text in found)


def test_the_closed_loop_warns_once_of_each_plan_and_of_the_day(tmp_path):
    out = small_feeder.simulated(tmp_path, homes={"curtail": False}, replan_minutes=360)
    subjects = [text.partition(" passes")[0] for text in Results.load(out).summary["warnings"]]
    assert sorted(subjects) == [
        f"coordinator: the {subject}" for subject in ("day as it happened", "plan", "plan in force")
    ]


def test_a_step_that_does_not_converge_is_empty_and_counted(collapsed_run):
    results = Results.load(collapsed_run)
    for table, column in (results.actual, "volts"), (results.community, "actual_max_volts"):
        assert table[column].isna().equals(table["time"].dt.hour == 18)
    figures = results.summary["feeder"]["cases"]
    assert [figures[case]["steps_not_converged"] for case in ("actual", "coordinated")] == [2, 1]
    assert figures["actual"]["max_volts"] == results.actual["volts"].max()
    start = "coordinator: the day as it happened has no voltages on 2026-04-22 from 18:00 to 19:00"
    assert any(text.startswith(start) for text in results.summary["warnings"])


def test_a_plan_alone_has_voltages_too(long_plan_run):
    results = Results.load(long_plan_run)
    far_volts = home_volts(by_home(results.plan, "alone_grid_kw"))[FAR_HOME]
    buses = results.feeder_buses.set_index("bus")
    assert buses.loc[FAR, "alone_max_volts"] == pytest.approx(far_volts.max(), abs=VOLTS)
    assert results.community["planned_max_volts"].max() == results.plan["volts"].max()
    assert results.community["actual_max_volts"].isna().all()
    assert results.feeder_homes["self_use_spilled_kwh"].isna().all()


def test_a_limit_that_varies_is_a_column_and_its_lowest_is_in_the_summary(kept, passed):
    summary, steps = passed.summary, passed.community
    assert (summary["import_limit_kw"], summary["export_limit_kw"]) == (None, 20)
    assert summary["varying_limits"] == ["export_limit_kw"]
    dimmed = steps["time"].dt.hour.isin([11, 12])
    assert steps["export_limit_kw"].notna().equals(dimmed)
    assert set(steps.loc[dimmed, "export_limit_kw"]) == {20}
    assert "import_limit_kw" not in steps and "export_limit_kw" not in kept.community
    assert "varying_limits" not in kept.summary


def test_a_later_run_without_a_feeder_leaves_nothing_of_it(feeder_run, tmp_path):
    out = shutil.copytree(feeder_run, tmp_path / "out")
    (tmp_path / "orders.csv").write_text(
        "time,kw\n" + "".join(f"2026-04-22 {hour:02}:00,{30 - hour}\n" for hour in range(24))
    )
    scenario = scenarios.street(
        tmp_path,
        homes__count=1,
        coordinator__import_limit_kw={"file": str(tmp_path / "orders.csv")},
    )
    results = gridflock.simulate(scenario, out=out, transport="memory", plan_only=True)
    assert not list(out.glob("feeder*")) and results.feeder_homes is None
    assert "feeder" not in results.summary and "volts" not in results.plan
    assert results.summary["import_limit_kw"] == 7
    assert str(tmp_path) not in json.dumps(results.summary)


def test_a_device_may_not_take_the_voltages_column(tmp_path):
    store = {"kind": VoltmeterStore.kind, "power_kw": 2, "capacity_kwh": 8, "draw": 0.5}
    with pytest.raises(InputError, match="declares the column 'volts'"):
        small_feeder.simulated(tmp_path, homes={"devices": [store]})


def test_the_terminal_sets_the_voltage_beside_self_use(kept, feeder_run, capsys):
    print_summary(kept.summary, feeder_run)
    text, rows = " ".join(capsys.readouterr().out.split()), kept.actual
    volts, self_use = kept.community["actual_max_volts"].max(), rows["self_use_volts"]
    low, spilled_kwh = self_use.min(), rows["curtail_kw"].sum() / 2
    assert f"Self-use {self_use.max():.1f} {low:.1f} {(self_use > 253).sum()} 0 0.0" in text
    assert f"With coordination {volts:.1f} {low:.1f} 0 0 {spilled_kwh:.1f}" in text
    assert "one home for 30 minutes" in text


@pytest.mark.parametrize(
    ("changes", "phrase"),
    [
        ({"max_volts": 253.004, "homes_outside": 1, "home_steps_above": 1}, "was 253.004 V"),
        ({"min_volts": 210, "homes_outside": 2, "home_steps_below": 9}, "lowest voltage was 210.0"),
        ({"max_loading": 1.2}, "line -100, phase A, reached 120.0% of its rating"),
        ({"max_volts": None, "min_volts": None}, "there are no voltages"),
    ],
)
def test_the_words_never_hide_a_breach(kept, changes, phrase):
    summary = json.loads(json.dumps(kept.summary))
    summary["feeder"]["cases"]["actual"] |= changes
    assert phrase in " ".join(outcome_text(summary).split())
