"""The report's text and charts, checked against the files that it is made from."""

import json
import shutil

import pandas as pd
import pytest

from gridflock import Results
from gridflock.report import chunks, run_data
from gridflock.report.run_report import write_report
from gridflock.report.sections import home_days
from tests.report.runs import body, chart, home_data, lead, simulated, visible_text

FEEDER = "Power on the feeder, as planned a day ahead"
OUTCOME = "Power on the feeder, as it happened"


@pytest.fixture
def out(plain_run, tmp_path):
    return shutil.copytree(plain_run, tmp_path / "copy")


def rewrite(out, cases=(), without=(), **changes):
    summary = json.loads((out / "summary.json").read_text()) | changes
    summary["cases"] = {
        name: each for name, each in summary["cases"].items() if name not in without
    }
    for name, (import_kw, export_kw) in dict(cases).items():
        summary["cases"][name] |= {"peak_import_kw": import_kw, "peak_export_kw": export_kw}
    (out / "summary.json").write_text(json.dumps(summary))
    write_report(out)


def test_it_leads_with_what_happened_against_self_use(faulty_run):
    results = Results.load(faulty_run)
    before_kw, after_kw = results.community[["self_use_kw", "actual_kw"]].max()
    costs = results.costs.set_index("home")
    over = costs.eval("actual_cost - actual_stored_value - self_use_cost + self_use_stored_value")
    text = lead(faulty_run)
    assert text.startswith("As it happened, against self-use, coordination ")
    assert f"peak import from {before_kw:.1f} kW to {after_kw:.1f} kW" in text
    assert f"the average home paid {abs(over.mean()):.2f} a day" in text
    assert f"the worst {abs(over.groupby('home').mean().max()):.2f} a day" in text
    page = visible_text(faulty_run)
    assert page.index("Each home's bill per day") < page.index("These are plans on forecasts")


@pytest.mark.parametrize(
    ("actual", "phrases"),
    [
        (
            (108, 133),
            ["raised peak import from 91.0 kW to 108 kW", "worse than self-use on peak i"],
        ),
        ((74, 180), ["cut peak import from 91.0 kW to 74.0 kW", "worse than self-use on peak e"]),
        ((91, 174), ["left peak import at 91.0 kW, left peak export at 174 kW"]),
    ],
)
def test_the_lead_says_when_coordination_did_worse(out, actual, phrases):
    rewrite(out, {"self_use": (91, 174), "actual": actual})
    assert all(phrase in lead(out) for phrase in phrases)


def test_the_first_chart_is_what_happened(plain_run):
    results, traces = Results.load(plain_run), chart(plain_run, OUTCOME)
    actual_kw = results.actual.groupby("time")["grid_kw"].sum()
    for name, kw in ("With coordination", actual_kw), ("Self-use", results.community.self_use_kw):
        assert traces[name]["y"][:-1] == pytest.approx(list(kw), abs=1e-4)
    assert body(plain_run).index(OUTCOME) < body(plain_run).index(FEEDER)


def test_the_plans_give_the_fall_of_the_peak_and_its_cost(faulty_run):
    results = Results.load(faulty_run)
    total = results.plan.groupby("time")[["alone_grid_kw", "grid_kw"]].sum().max()
    extra = results.costs.eval(
        "planned_cost - planned_stored_value - alone_cost + alone_stored_value"
    ).mean()
    assert "Planning together cut the feeder's peak import by" in visible_text(faulty_run)
    assert (
        f"from {total['alone_grid_kw']:.1f} kW with each home alone to {total['grid_kw']:.1f} kW, "
        f"at a cost of {extra:.2f} per home per day."
    ) in visible_text(faulty_run)


@pytest.mark.parametrize(
    ("alone", "coordinated", "actual", "phrase"),
    [
        ((200, 9), (150, 9), (150, 9), "cut the feeder's peak import by 25%, from 200 kW"),
        ((10, 9), (12, 9), (12, 9), "raised the feeder's peak import by 20%, from 10.0 kW"),
        ((10, 9), (10, 9), (10, 9), "left the feeder's peak import at 10.0 kW"),
        ((0, 0), (0, 0), (0, 0), "left the feeder's peak import at 0.0 kW"),
        ((0, 0), (2, 0), (2, 0), "raised the feeder's peak import from 0.0 kW"),
        ((5, 40), (5, 10), (5, 10), "cut the feeder's peak export by 75%"),
        ((10, 2), (4, 8), (4, 8), "Peak export is higher than that: 8.0 kW, against 2.0 kW"),
        ((10, 2), (4, 2), (11, 2), "As it happened, import peaked at 11.0 kW."),
    ],
)
def test_results_without_self_use_lead_with_the_plan(out, alone, coordinated, actual, phrase):
    peaks = {"alone": alone, "coordinated": coordinated, "actual": actual}
    rewrite(out, peaks, without=["self_use", "alone_actual"])
    assert phrase in lead(out)


def test_timings_do_not_change_the_report(out, plain_run):
    rewrite(out, plan_seconds=12345.678)
    assert (out / "report.html").read_bytes() == (plain_run / "report.html").read_bytes()


def test_the_chunk_size_changes_nothing(faulty_run, tmp_path, monkeypatch):
    out = shutil.copytree(faulty_run, tmp_path / "copy")
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 2000)
    write_report(out)
    assert body(out) == body(faulty_run)


def test_the_feeder_chart_is_the_sum_of_the_plans(plain_run):
    total = Results.load(plain_run).plan.groupby("time")[["alone_grid_kw", "grid_kw"]].sum()
    traces = chart(plain_run, FEEDER)
    for name, column in (("Each home alone", "alone_grid_kw"), ("Coordinated", "grid_kw")):
        assert traces[name]["y"][:-1:2] == pytest.approx(list(total[column]), abs=1e-4)
        assert traces[name]["x"][-1] - traces[name]["x"][0] == 24 * 60


def test_a_plan_over_its_cap_is_named(out):
    assert "No plan went over." in visible_text(out)
    costs = pd.read_csv(out / "costs.csv")
    costs.loc[1, "cap_cost"] = costs.loc[1, "planned_cost"] - 0.1
    costs.to_csv(out / "costs.csv", index=False)
    write_report(out)
    assert "The plans of 1 home went over." in visible_text(out)


def test_a_market_run_leads_with_the_market_cost(market_run):
    results = Results.load(market_run)
    expected = f"{results.summary['expected_cost']:.2f}".replace("-", "−")
    assert "the market cost" in lead(market_run).split(", ")[2]
    assert "Bidding together" in visible_text(market_run)
    assert f"The bid was expected to cost {expected}" in visible_text(market_run)
    bid_kw = chart(market_run, "The bid")["Bid"]["y"][:-1]
    assert bid_kw == pytest.approx(list(results.bid["bid_kw"]), abs=1e-4)


def test_outages_are_drawn_at_their_times(faulty_run):
    def minutes(*stamps):
        return [pd.Timestamp(stamp).timestamp() / 60 for stamp in stamps]

    traces = chart(faulty_run, "Outages")
    assert traces["Cut off"]["x"][:2] == minutes("2026-10-24T08:00Z", "2026-10-24T10:00Z")
    assert traces["Crashed"]["x"][:2] == minutes("2026-10-25T16:00Z", "2026-10-25T18:00Z")


def test_one_home_with_no_battery_no_tariff_and_only_a_plan(tmp_path):
    out = simulated(tmp_path, plan_only=True, homes=[{"load": 1.5}], tariff={}, forecast={})
    assert "left the feeder's peak import at 1.5 kW" in lead(out)
    assert "it was not run in real time" in lead(out)
    for phrase in ("1 home, 22 Apr 2026", "No home has a battery.", "Every plan costs nothing"):
        assert phrase in visible_text(out)
    assert "Real time" not in visible_text(out)


def test_a_coordinator_that_never_answers_is_reported(tmp_path):
    outage = {"who": ["coordinator"], "kind": "crash", "from": "round 0"}
    out = simulated(tmp_path, homes__count=1, faults__outages=[outage])
    assert "No plan was agreed" in visible_text(out)
    assert set(chart(out, "Homes that the coordinator heard")["Homes heard"]["y"]) == {0}


def test_thousands_of_warnings_are_counted_and_the_first_listed(out):
    rewrite(out, warnings=[f"Warning {number}." for number in range(1, 9001)])
    text = visible_text(out)
    assert "9,000 warnings" in text and "Shows the first 500. summary.json has all." in text
    assert "Warning 500." in text and "Warning 501." not in text


def test_a_long_run_shows_every_day_and_the_week_of_its_peak(tmp_path):
    times = pd.date_range("2026-03-20", "2026-04-05", freq="h", tz="Europe/Berlin")
    load_kw = pd.Series(1.0, times.rename("time"), name="load_kw")
    load_kw["2026-03-29 18:00"] = 4
    load_kw.to_csv(tmp_path / "load.csv")
    homes = [{"load": {"file": str(tmp_path / "load.csv")}}]
    changes = {"start": "2026-03-20", "days": 15, "control_minutes": 60, "forecast": {}}
    out = simulated(tmp_path, homes=homes, **changes)
    for trace in chart(out, "Peak import, day by day").values():
        assert trace["y"] == [1] * 9 + [4] + [1] * 5
    assert "Shows 26 Mar to 1 Apr 2026, around the highest peak" in visible_text(out)
    week_kw = chart(out, FEEDER)["Coordinated"]["y"][:-1]
    assert week_kw == list(load_kw["2026-03-26":"2026-04-01"])
    assert len(week_kw) == 7 * 24 - 1


def test_a_sample_of_the_homes_keeps_both_extremes(out, plain_run, monkeypatch):
    monkeypatch.setattr(run_data, "MAX_HOMES", 2)
    write_report(out)
    costs = Results.load(out).costs.set_index("home")
    extra = costs.eval("actual_cost - actual_stored_value - self_use_cost + self_use_stored_value")
    some, every = home_data(out), home_data(plain_run)
    assert set(some["homes"]) == {extra.idxmin(), extra.idxmax()}
    assert "Shows 2 of the 3 homes" in visible_text(out)
    loads = every["tables"]["actual"]["columns"]["load_kw"]
    by_home = dict(zip(every["homes"], loads, strict=True))
    assert some["tables"]["actual"]["columns"]["load_kw"] == [by_home[h] for h in some["homes"]]


def test_fine_steps_are_averaged_to_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(home_days, "MAX_ROWS", 48)
    homes = [{"load": {"00:00": 1, "12:00": 5, "12:15": 1}}]
    out = simulated(tmp_path, homes=homes, control_minutes=15)
    assert "averaged over 30 minutes" in visible_text(out)
    [[unit_kw, _]] = home_data(out)["tables"]["actual"]["columns"]["load_kw"]
    assert unit_kw * 32767 == pytest.approx(3, rel=1e-4)
