"""The page and its server, in headless Chromium."""

from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import urlopen

import pytest

from gridflock.coordinator.service import page
from gridflock.coordinator.service.web import serving
from gridflock.protocol.messages import Goodbye, Range
from tests.broker.deployed import until
from tests.coordinator.service.scripted_community import (
    ScriptedCommunity,
    ScriptedHome,
    at,
    samples,
)

ODD_ID = '<img src=x onerror="document.title=1"> \\ {{7*7}}\n&amp;'


@pytest.fixture
def community():
    homes = {"ash": ScriptedHome(2.0, off_kw=1.0), "beech": ScriptedHome(1.0)}
    community = ScriptedCommunity(homes | {ODD_ID: ScriptedHome(1.0)}, at("05:59"))
    community.run(at("12:01"))
    return community


def served(community, port=0):
    return serving(("127.0.0.1", port), community.status, lambda: None)


def text(browser, selector):
    script = "return document.querySelector(arguments[0]).innerText"
    return " ".join(browser.execute_script(script, selector).split())


def box(browser, selector, holding=""):
    script = """return [...document.querySelectorAll(arguments[0])]
        .find(e => e.textContent.includes(arguments[1])).getBoundingClientRect()"""
    found = browser.execute_script(script, selector, holding)
    return found | {axis: found[axis] + found[size] / 2 for axis, size in _CENTRES}


_CENTRES = ("x", "width"), ("y", "height")


def test_it_shows_the_commitment_against_the_actual_power(browser, community):
    with served(community) as url:
        browser.get(url)
        assert browser.get_log("browser") == []
    assert "4.0 kW" in text(browser, "#committed")
    assert "5.0 kW against 4.0 kW from 11:55" in text(browser, "#actual")
    assert "6.00 kWh 25.0 %" in text(browser, "#missed")
    assert "3 of 3" in text(browser, "#online")
    assert "was committed" in text(browser, "#convergence")
    committed, actual = box(browser, "#today path.committed"), box(browser, "#today path.actual")
    assert committed["y"] == pytest.approx(box(browser, "#today .down", "4")["y"], abs=3)
    assert actual["y"] == pytest.approx(box(browser, "#today .down", "5")["y"], abs=3)
    assert actual["right"] == pytest.approx(box(browser, "#today .across", "12:00")["x"], abs=3)
    assert committed["right"] == pytest.approx(box(browser, "#today .across", "24:00")["x"], abs=3)


def test_a_homes_id_stays_text_in_the_page_and_the_metrics(browser, community):
    with served(community) as url:
        browser.get(url)
        assert samples(urlopen(url + "metrics").read().decode())["gridflock_home_online", ODD_ID]
    assert text(browser, "#homes td.id") == " ".join(ODD_ID.split())
    assert browser.execute_script("return document.images.length") == 0


def test_it_shows_when_the_coordinator_is_down_and_recovers_with_it(browser, community):
    def is_lost():
        return browser.execute_script("return !document.getElementById('lost').hidden")

    with served(community) as url:
        browser.get(url)
        browser.find_element("tag name", "summary").click()
        assert not is_lost()
    until(is_lost, "the page says that there is no answer")
    community.send("beech", Goodbye())
    with served(community, urlsplit(url).port):
        until(lambda: not is_lost(), "the page has an answer again")
    assert text(browser, "#homes tr:nth-child(2)").startswith("beech disconnected")
    assert "Residuals" in text(browser, "#rounds")


def test_it_fits_a_phone(browser, community):
    phone = {"width": 375, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    try:
        with served(community) as url:
            browser.get(url)
        assert browser.execute_script("return document.documentElement.scrollWidth") <= 375
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def test_before_any_plan_it_says_what_it_waits_for():
    shown = page.render(ScriptedCommunity({}, at("08:00")).run(at("08:01"))).decode()
    assert "The first round for 2026-06-10 is waiting for the homes." in shown


@pytest.mark.parametrize(("path", "data", "code"), [("", b"x", 501), ("page.html", None, 404)])
def test_it_takes_no_writes_and_serves_no_other_files(path, data, code):
    with served(ScriptedCommunity({}, at("08:00"))) as url, pytest.raises(HTTPError) as raised:
        urlopen(url + path, data)
    assert raised.value.code == code


def test_g20_it_shows_who_helps_who_has_opted_out_and_who_is_silent(browser, community):
    step = {"at": int(at("12:15")), "low": 1.0, "best": 1.0, "high": 1.0}
    community.cut_off.add(ODD_ID)
    community.run(at("12:14"))
    community.send("beech", Range(**step, monitor_only=True, opted_out=True))
    with served(community) as url:
        browser.get(url)
        metrics = samples(urlopen(url + "metrics").read().decode())
    rows = [text(browser, f"#homes tr:nth-child({n})") for n in (2, 3, 4)]
    assert " silent " in rows[0] and rows[0].endswith("–")
    assert (rows[1].split()[0], rows[2].split()[0]) == ("beech", "ash")
    assert rows[1].endswith("opted out") and rows[2].endswith("helps")
    assert text(browser, "#participation") == "helping: 1 · opted out: 1 · silent or away: 1"
    assert metrics["gridflock_homes_online", "opted_out"] == 1
