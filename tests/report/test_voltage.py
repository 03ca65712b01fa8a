"""The report of a run on a feeder, checked against the files that it is made from."""

import json
import re
import shutil
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from gridflock import Results
from gridflock.report import bus_positions
from gridflock.report.bus_positions import BusTree
from gridflock.report.feeder_map import VoltageScale
from gridflock.report.run_report import write_report
from tests import scenarios
from tests.report.runs import body, chart, lead, simulated, visible_text
from tests.results.small_feeder import FAR_HOME

STEPS = "The highest and lowest voltage at any home"


def drawn(out, kind):
    """For each of the two maps: each point at which a line or a home starts, with its label."""
    labels = dict(re.findall(r'background: (#\w+)"></span>([^<]*)', body(out)))
    return [
        {
            (int(x), int(y)): labels[colour]
            for colour, path in re.findall(rf'class="{kind}[^"]*" stroke="(#\w+)" d="(.*?)"', svg)
            for x, y in re.findall(r"M(\d+) (\d+)", path)
        }
        for svg in re.findall("<svg.*?</svg>", body(out), re.DOTALL)
    ]


def test_it_leads_with_the_voltage_and_what_was_spilled(feeder_run):
    actual, text = Results.load(feeder_run).actual, lead(feeder_run)
    after, before = actual[["volts", "self_use_volts"]].max()
    assert f"the highest voltage was {after:.1f} V, against {before:.1f} V in self-use." in text
    assert f"The homes spilled {actual['curtail_kw'].sum() / 2:.1f} kWh" in text
    assert "flatness" not in text


def test_the_map_is_to_scale_and_colours_each_home_by_its_worst_voltage(feeder_run):
    after, before = drawn(feeder_run, "home")
    near, three, mid, far = sorted(before)
    assert (far[0] - near[0], mid[1] - three[1]) == pytest.approx((1000, 1000 / 6), abs=1)
    volts = Results.load(feeder_run).actual.groupby("home")[["volts", "self_use_volts"]].max()
    assert 248 < volts.loc[FAR_HOME, "volts"] <= 253 < volts.loc[FAR_HOME, "self_use_volts"] < 258
    assert (after[far], before[far]) == ("248 to 253 V", "253 to 258 V")
    assert before[near] == "226.2 to 243 V"
    assert [lines[mid] for lines in drawn(feeder_run, "line")] == [after[far], before[far]]


@pytest.mark.parametrize(
    ("low", "high", "label"),
    [
        (230, 253, "248 to 253 V"),
        (230, 253.001, "253 to 258 V"),
        (216.2, 240, "216.2 to 221.2 V"),
        (200, 255, "Under 211.2 V"),
        (215, 270, "Over 258 V"),
        (np.nan, np.nan, "No voltage"),
    ],
)
def test_the_colour_is_that_of_the_side_nearest_to_its_limit(low, high, label):
    scale = VoltageScale(216.2, 253)
    assert scale.label(scale.classes(np.array([low]), np.array([high]))[0]) == label


def test_a_feeder_without_coordinates_or_lengths_is_a_diagram(feeder_run, tmp_path):
    out = shutil.copytree(feeder_run, tmp_path / "out")
    for name, columns in ("buses", "x y"), ("branches", "length_m"), ("homes", "distance_m"):
        path = out / f"feeder_{name}.csv"
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        table.assign(**dict.fromkeys(columns.split(), "")).to_csv(path, index=False)
    write_report(out)
    near, mid, *ends = sorted(drawn(out, "home")[0])
    assert near[0] < mid[0] < ends[0][0] == ends[1][0] and len(ends) == 2
    assert "this is a diagram" in visible_text(out)
    assert "2 lines from the transformer" in visible_text(out)


def test_no_lines_of_a_diagram_cross():
    rng, buses = np.random.default_rng(0), 150
    parents = [rng.integers(max(0, bus - 8), bus) for bus in range(1, buses)]
    tree = BusTree.of(buses, np.column_stack([parents, range(1, buses)]), 0)
    lengths = rng.uniform(1, 20, buses)
    points = bus_positions.in_diagram(tree, lengths)
    starts = points[tree.parents]
    scales = (points - starts)[1:, 0] / lengths[1:]
    assert scales == pytest.approx(scales[0])
    for a, b in combinations(range(1, buses), 2):
        for one, other in (a, b), (b, a):
            on_x = starts[other, 0] < starts[one, 0] < points[other, 0]
            low, high = sorted([starts[one, 1], points[one, 1]])
            assert not (on_x and low <= points[other, 1] <= high)


def test_buses_without_coordinates_go_on_a_neighbour_and_degrees_keep_their_shape():
    tree = BusTree.of(5, np.array([[0, 1], [1, 2], [2, 3], [3, 4]]), 0)
    # At 60° north, a degree of longitude is half as long as one of latitude.
    degrees = np.array([[np.nan] * 2, [10, 60], [10.002, 60], [np.nan] * 2, [10.002, 60.001]])
    expected = [[0, 1000], [0, 1000], [1000, 1000], [1000, 1000], [1000, 0]]
    assert bus_positions.on_map(tree, degrees) == pytest.approx(np.array(expected), abs=1)


def test_the_chart_sets_the_voltage_beside_self_use(feeder_run):
    traces, actual = chart(feeder_run, STEPS), Results.load(feeder_run).actual
    far = actual[actual["home"] == FAR_HOME]
    sunny = (far["pv_kw"] > 0).to_numpy()
    for name, column in ("With coordination", "volts"), ("Self-use", "self_use_volts"):
        highest = np.array(traces[f"{name}, highest"]["y"][:-1])
        assert highest[sunny] == pytest.approx(far[column][sunny], abs=0.001)
    assert '"levels":[{"name":"Limit, 253 V","y":253.0}' in body(feeder_run)


def test_a_long_run_shows_every_day_and_the_week_of_the_worst_voltage(long_plan_run, tmp_path):
    out = shutil.copytree(long_plan_run, tmp_path / "out")
    steps = pd.read_csv(out / "community.csv")
    steps.loc[len(steps) - 20, "planned_max_volts"] = 270
    steps.to_csv(out / "community.csv", index=False)
    write_report(out)
    daily = chart(out, "The highest and lowest voltage, day by day")["Coordinated, highest"]["y"]
    assert len(daily) == 9 and daily[-1] == 270 > max(daily[:-1])
    assert 270 in chart(out, STEPS)["Coordinated, highest"]["y"]
    assert "Shows 24 Apr to 30 Apr 2026, around the worst voltage" in visible_text(out)


def test_steps_without_a_solution_are_gaps_and_are_named(collapsed_run):
    highest = chart(collapsed_run, STEPS)["With coordination, highest"]["y"]
    assert [at for at, volts in enumerate(highest) if volts is None] == [36, 37]
    assert "no solution in 2 steps, which is far past any limit" in lead(collapsed_run)


def test_it_says_who_spilled_how_much_by_distance(feeder_run):
    kwh = Results.load(feeder_run).actual.groupby("home")["curtail_kw"].sum() / 2
    points = chart(feeder_run, "What each home spilled")["Phase A"]
    assert dict(zip(points["labels"], points["x"], strict=True))[FAR_HOME] == 300
    assert points["y"] == pytest.approx(list(kwh[points["labels"]]), abs=0.001)
    most = f"{kwh.max():.1f} kWh, or {kwh.max() / 27:.0%} of its solar"
    assert f"at {FAR_HOME}, 300 m from the transformer: {most}" in visible_text(feeder_run)


def test_a_limit_that_varies_is_drawn_while_it_holds(unenforced_run):
    limit = chart(unenforced_run, "Power on the feeder, as it happened")["Export limit"]
    held = [(x - limit["x"][0], y) for x, y in zip(limit["x"], limit["y"], strict=True) if y]
    assert held == [(day + x, -20) for day in (0, 1440) for x in range(11 * 60, 13 * 60 + 1, 30)]
    assert "Export limit, 20 kW" not in body(unenforced_run)
    # 4 homes export 6.5 kW each.
    assert "self-use passed them by up to 6.0 kW" in lead(unenforced_run)


def test_under_limits_the_rounds_show_the_excess_and_no_objective(feeder_run):
    rounds, traces = (
        Results.load(feeder_run).rounds,
        chart(feeder_run, "Over the network&#39;s limits"),
    )
    assert traces["22 Apr 2026"]["y"] == pytest.approx(list(rounds["excess_kw"]), abs=1e-4)
    assert traces["Committed"]["x"] == list(rounds.loc[rounds["committed"], "round"])
    assert "What each round reached" not in body(feeder_run)


def test_under_limits_with_none_to_keep_it_says_so(tmp_path):
    changes = {"homes__count": 1, "coordinator__objective": "limits"}
    out = simulated(tmp_path, scenarios.street, plan_only=True, **changes)
    assert lead(out).startswith("The scenario sets no limit")
    assert "asked for no change" in visible_text(out) and "<svg" not in body(out)


def test_the_verdict_names_the_voltage_if_self_use_kept_it_better(feeder_run, tmp_path):
    out = shutil.copytree(feeder_run, tmp_path / "out")
    summary = json.loads((out / "summary.json").read_text())
    summary["feeder"]["cases"]["actual"] |= {"home_steps_below": 7, "homes_outside": 1}
    (out / "summary.json").write_text(json.dumps(summary))
    write_report(out)
    assert "worse than self-use on the voltage" in lead(out)
    assert "on the voltage" not in lead(feeder_run)
