"""The saving, against a twin of the home that really runs in self-use, and the home's report."""

import csv
import json

import pytest

from gridflock.config.errors import InputError
from tests.broker.deployed import gridflock
from tests.gateway.rig import BATTERY, CHEAP_NOW, NIGHT
from tests.gateway.systems import Shelly

STATE = "gridflock-home/ash/"
REPLANS = "replan_minutes = 30"


class Billed(Shelly):
    """It keeps its own bill, and its battery stops at 10 %."""

    bill = seconds = 0.0

    @property
    def battery(self):
        return max(super().battery, 0) if self.soc <= 10 else super().battery

    def advance(self, seconds):
        self.bill += max(self.grid, 0) * seconds / 3.6e6 * (0.05 if self.seconds < 3600 else 0.5)
        self.seconds += seconds
        super().advance(seconds)


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture
def morning(rig):
    """Six hours, with a restart in the middle, and the saving that a twin in self-use shows."""
    home = rig(Billed(), community=None, home=f"{BATTERY}\n{CHEAP_NOW}").run(3 * 3600)
    home.reconfigure(home.system, community=None).run(3 * 3600 + 10)
    twin = Billed()
    for _ in range(6 * 360):
        twin.advance(10)
    stored_kwh = (home.system.soc - twin.soc) / 10 * 0.95
    return home, twin.bill - home.system.bill + 0.05 * stored_kwh


def test_the_saving_is_what_a_twin_in_self_use_pays_more(morning):
    home, saving = morning
    assert saving > 1
    assert float(home.last(STATE + "saving_today")) == pytest.approx(saving, abs=0.03)


def test_today_s_saving_ends_at_midnight_and_the_month_s_on_the_first(morning):
    home, _ = morning
    saving = home.last(STATE + "saving_today")
    for days, expected in ((1, ("0.00", saving)), (17, ("0.00", "0.00"))):
        home.now += days * 86400
        home.run(10)
        assert (home.last(STATE + "saving_today"), home.last(STATE + "saving_month")) == expected


def test_a_home_that_only_watches_saves_nothing_whatever_its_battery_does(rig):
    home = rig(Billed(setpoint=3000), control=False).run(1800)
    assert home.gateway.savings.totals(home.now) == (0, 0)


def test_the_ledger_s_sensor_shows_the_debt(rig):
    home = rig(
        Billed(), home=f"allowance = 24\nwillingness = 0\n{BATTERY}\ntariff.buy = 0.05", top=REPLANS
    )
    # It pays what its shadow does, and earns an allowance of 1 an hour.
    assert float(home.run(3700).last(STATE + "ledger")) == pytest.approx(-1, abs=0.1)


def test_the_report_has_the_meter_s_figures_and_opens_in_a_browser(morning, tmp_path, browser):
    home, saving = morning
    home.gateway.save(home.now)
    out = tmp_path / "report"
    for _ in range(2):
        gridflock("report", tmp_path / "agent.toml", "--out", out)
    steps, (day,) = table(out / "steps.csv"), table(out / "days.csv")
    assert (steps[0]["time"], len(steps)) == ("2026-01-14T02:00:00+01:00", 72)
    assert (steps[30]["load_kw"], steps[30]["pv_kw"], steps[30]["buy"]) == ("1.2", "0.4", "0.5")
    assert float(day["bill"]) == pytest.approx(home.system.bill, abs=0.01)
    assert float(day["saving"]) == pytest.approx(saving, abs=0.03)
    assert json.loads((out / "history.json").read_text())["format"] == 1

    browser.get((out / "report.html").as_uri())
    assert browser.get_log("browser") == []
    assert (
        f"has saved {float(day['saving']):.2f}" in browser.find_element("class name", "lead").text
    )
    paths = browser.find_elements("tag name", "path")
    assert len(paths) >= 10 and all(path.rect["width"] > 200 for path in paths)


def test_a_report_needs_a_store_and_overwrites_nothing_else(rig, tmp_path):
    home, config = rig(Billed(), now=NIGHT), tmp_path / "agent.toml"
    gridflock("report", config, "--out", tmp_path / "empty")
    assert "Nothing is measured yet" in (tmp_path / "empty/report.html").read_text()

    (tmp_path / "days.csv").write_text("mine")
    with pytest.raises(InputError, match="would be lost"):
        gridflock("report", config, "--out", tmp_path)
    home.settings.state.unlink()
    with pytest.raises(InputError, match="nothing is stored yet"):
        gridflock("report", config, "--out", tmp_path / "empty")
    assert not home.settings.state.exists()
