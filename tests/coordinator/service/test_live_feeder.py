"""A live coordinator on a feeder: its config, warnings, metrics, page and report."""

import csv
from math import sqrt

import pytest

from gridflock.config.errors import InputError
from gridflock.coordinator.service import metrics, page
from gridflock.coordinator.service.web import serving
from gridflock.protocol.store import SqliteStore
from tests.broker.deployed import gridflock
from tests.coordinator.service.scripted_community import (
    ScriptedCommunity,
    ScriptedHome,
    at,
    samples,
    write_feeder,
)
from tests.coordinator.service.test_page import box, text

FAR = "=<img src=x>"
FEEDER = {"file": "feeder", "connections": {FAR: "LOAD2", "ash": "LOAD1"}}


def far_volts(kw):
    """The voltage of one load behind 1.5 ohms, from V (240 - V) = R P."""
    return (240 + sqrt(240**2 - 4 * 1.5 * 1000 * kw)) / 2


def on_feeder(folder, homes, feeder=FEEDER, **tables):
    write_feeder(folder)
    return ScriptedCommunity(homes, at("11:58"), folder, feeder=feeder, **tables)


@pytest.fixture(scope="module")
def community(tmp_path_factory):
    """The far home plans to export 1 kW. It exports 3 kW for a while, and later draws 2."""
    homes = {"ash": ScriptedHome(0.0), FAR: ScriptedHome(-1.0), "cedar": ScriptedHome(4.0)}
    folder, feeder = tmp_path_factory.mktemp("feeder"), FEEDER | {"ratings_amps": {"LINE2": 10}}
    community = on_feeder(folder, homes, feeder, coordinator={"import_limit_kw": 7})
    community.store = SqliteStore(folder / "state.sqlite", flush=False)
    for off_kw, until in ((0, "12:31"), (-2, "13:01"), (3, "13:31")):
        homes[FAR].off_kw = off_kw
        community.run(at(until))
    return community


def test_the_metrics_have_the_voltages_that_ohms_law_gives(community):
    found = samples(metrics.render(community.status()).decode())
    for name, period, kw in (
        ("max", "plan_today", -1),
        ("max", "today", -3),
        ("min", "today", 2),
        ("min", "last_step", 2),
    ):
        assert found[f"gridflock_{name}_volts", period] == pytest.approx(far_volts(kw), abs=0.2)
        assert ("gridflock_voltage_home", FAR, period, name) in found
    amps = 3000 / far_volts(-3)
    assert found["gridflock_max_loading_ratio", "today"] == pytest.approx(amps / 10, abs=0.01)
    assert found["gridflock_limit_volts", "max"] == 253
    assert found["gridflock_limit_passed", "max_volts"] == 0


def test_a_home_without_a_connection_is_named_once_and_counts_in_the_total(community):
    [warning] = [text for text in community.warnings if "feeder.connections" in text]
    assert "lacks the home cedar." in warning
    assert samples(metrics.render(community.status()).decode())["gridflock_actual_kw"] == 6


def test_a_breach_is_logged_once_and_shown_with_its_homes_and_hours(community):
    assert len([text for text in community.warnings if "from the meters" in text]) == 2
    notes = " ".join(text for _, text in community.status().warnings)
    hours = "on 2026-06-10 from 12:30 to 13:00"
    assert f"passed max_volts 253 by up to {far_volts(-3) - 253:.1f} V at {FAR} {hours}" in notes
    assert f"{hours}, in line LINE2, phase A." in notes


def test_readings_that_no_power_flow_fits_get_a_warning(tmp_path):
    community = on_feeder(tmp_path, {FAR: ScriptedHome(1.0, off_kw=99)})
    status = community.run(at("12:21"))
    [warning] = [text for text in community.warnings if "meters' readings" in text]
    assert f"100.0 kW. Check the meters of {FAR}." in warning and status.last_voltage is None


def test_the_objective_limits_moves_only_the_home_that_passes_a_limit(tmp_path):
    homes = {"ash": ScriptedHome(0.0, 1.0), FAR: ScriptedHome(-4.0, 1.0)}
    status = on_feeder(tmp_path, homes, coordinator={"objective": "limits"}).run(at("12:06"))
    near_kw, far_kw = (home.power_kw(int(at("12:05"))) for home in homes.values())
    assert 252.4 < far_volts(far_kw) < 253.1 and abs(near_kw) < 0.2
    assert b"The kW past a limit in each round" in page.render(status)


@pytest.mark.parametrize(
    ("change", "problem"),
    [
        ({"connections": {}}, r"feeder\.connections names no home"),
        ({"connections": {"ash": "LOAD9"}}, "no connection 'LOAD9', which is given for ash"),
        ({"connections": {"ash": "LOAD1", "elm": "LOAD1"}}, "is given for ash and elm"),
        ({"file": "missing"}, r"\[feeder\]: .*missing"),
    ],
)
def test_a_bad_feeder_stops_the_start(tmp_path, change, problem):
    with pytest.raises(InputError, match=problem):
        on_feeder(tmp_path, {}, FEEDER | change)


def test_a_connection_for_a_home_that_is_not_enrolled_gets_a_warning(tmp_path):
    (tmp_path / "roster.toml").write_text('homes = ["ash"]')
    status = on_feeder(tmp_path, {}, roster="roster.toml").run(at("11:59"))
    assert f"has the home {FAR}, which the roster lacks" in status.warnings[0][1]


def test_the_page_shows_the_voltages_and_draws_the_limits(browser, community):
    with serving(("127.0.0.1", 0), community.status, lambda: None) as url:
        browser.get(url)
    assert f"{far_volts(2):.1f} V at {FAR}" in text(browser, "#min-volts")
    assert f"{far_volts(-3):.1f} {FAR} {far_volts(2):.1f} {FAR}" in text(browser, "#voltage")
    assert "not measured" in text(browser, "#voltage")
    assert "7.0 kW" in text(browser, "#import-limit")
    six, eight = (box(browser, "#today .down", mark)["y"] for mark in "68")
    assert box(browser, "#today path.limit")["y"] == pytest.approx((six + eight) / 2, abs=3)
    assert browser.execute_script("return document.images.length") == 0


def test_the_report_has_the_voltages_and_the_limits_without_the_feeders_files(community, tmp_path):
    config, out = tmp_path / "coordinator.toml", tmp_path / "out"
    shared = 'community = "elm"\ntimezone = "Europe/Berlin"\nbroker.url = "mqtt://x"'
    config.write_text(f'{shared}\nstate = "{community.settings.state}"')
    gridflock("report", config, "--out", out)
    steps, [day] = (
        list(csv.DictReader((out / f"{name}.csv").read_text().splitlines()))
        for name in ("steps", "days")
    )
    [step] = [row for row in steps if "T12:30" in row["time"]]
    assert (step["import_limit_kw"], step["max_limit_volts"]) == ("7", "253")
    for row in (step, day):
        assert float(row["max_volts"]) == pytest.approx(far_volts(-3), abs=0.2)
        assert row["max_home"] == f"'{FAR}"
    assert float(day["min_volts"]) == pytest.approx(far_volts(2), abs=0.2)
    html = (out / "report.html").read_text()
    assert f"{far_volts(-3):.1f} V" in html and "<img" not in html
