"""`gridflock report` for a coordinator."""

import csv

from gridflock.protocol.store import SqliteStore
from tests.broker.deployed import gridflock
from tests.coordinator.service.scripted_community import ScriptedCommunity, ScriptedHome, at

ODD_ID = "=1+1 <img src=x>"


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_it_has_the_steps_days_and_homes_while_the_store_is_open(tmp_path, browser):
    homes = {"ash": ScriptedHome(2.0, off_kw=1.0), ODD_ID: ScriptedHome(1.0)}
    community = ScriptedCommunity(homes, at("05:59"))
    community.store = SqliteStore(tmp_path / "state.sqlite", flush=False)
    community.run(at("11:01"))
    community.cut_off.add(ODD_ID)
    community.run(at("12:01"))
    config, out = tmp_path / "coordinator.toml", tmp_path / "out"
    config.write_text('community = "elm"\ntimezone = "Europe/Berlin"\nbroker.url = "mqtt://x"')
    gridflock("report", config, "--out", out)

    step = next(row for row in table(out / "steps.csv") if row["time"].endswith("08:00:00+02:00"))
    assert (step["committed_kw"], step["actual_kw"], step["homes_heard"]) == ("3", "4", "2")
    (day,) = table(out / "days.csv")
    assert (day["homes"], day["peak_import_kw"], day["missed_kwh"]) == ("2", "4", "6")
    odd = table(out / "homes.csv")[0]
    assert (odd["home"], odd["steps_planned"], odd["steps_missed"]) == (f"'{ODD_ID}", "73", "12")

    browser.get((out / "report.html").as_uri())
    assert ODD_ID in browser.find_element("tag name", "main").text
    assert browser.execute_script("return document.images.length") == 0
    assert "at most 4.0 kW, and was 6.00 kWh off" in browser.find_element("class name", "lead").text
