"""The report in headless Chromium. A page takes seconds to draw, so tests share one."""

import json

import pytest
from selenium.webdriver.support.wait import WebDriverWait

from gridflock import Results
from tests.report.runs import ODD_COLUMN, ODD_IDS, ODD_LABEL
from tests.results.small_feeder import FAR_HOME

FEEDER = "#feeder .plot"


@pytest.fixture
def show(browser):
    """Opens a report, and checks that it logs nothing to the console and requests nothing else."""
    opened = set()

    def show(out):
        url = (out / "report.html").as_uri()
        if browser.current_url != url:
            browser.get("about:blank")
            browser.get_log("performance")
            opened.add(url)
            browser.get(url)

    yield show
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [each["params"] for each in events if each["method"] == "Network.requestWillBeSent"]
    assert {each["request"]["url"] for each in requests} - {"data:,"} == opened
    assert browser.get_log("browser") == []


def query(browser, selector, expression):
    """Evaluate a JavaScript `expression` on each element `e` that matches `selector`."""
    script = f"return [...document.querySelectorAll(arguments[0])].map((e) => {expression})"
    return browser.execute_script(script, selector)


def choose(browser, selector, index):
    query(browser, selector, f"(e.selectedIndex = {index}, e.dispatchEvent(new Event('change')))")


def wait_until(browser, selector, expression):
    return WebDriverWait(browser, 60, 0.05).until(lambda _: query(browser, selector, expression)[0])


def readout(browser, selector, x):
    """The chart's tooltip text with the pointer at `x`."""
    query(browser, selector, "e.scrollIntoView({block: 'center'})")
    [box] = query(browser, f"{selector} .nsewdrag", "e.getBoundingClientRect().toJSON()")
    [(low, high)] = query(browser, selector, "e.layout.xaxis.range")
    at = {"x": box["x"] + box["width"] * (x - low) / (high - low), "y": box["y"] + 50}
    for point, state in (({"x": 1, "y": 1}, "hidden"), (at, "hidden === false")):
        browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", **point})
        wait_until(browser, selector, f"e.nextSibling.{state}")
    return " ".join(query(browser, selector, "e.nextSibling.innerText")[0].split())


def test_every_chart_is_drawn(browser, show, market_run):
    show(market_run)
    marks = query(browser, "figure:not([hidden])", "e.querySelectorAll('.plot .trace path').length")
    assert len(marks) >= 12 and all(marks)


def test_it_fits_a_phone(browser, show, faulty_run):
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    show(faulty_run)
    assert max(query(browser, "html", "e.scrollWidth")) <= 360
    assert all(300 <= width <= 360 for width in query(browser, ".plot", "e._fullLayout.width"))


def test_ids_stay_text(browser, show, faulty_run):
    show(faulty_run)
    assert query(browser, "#home option", "e.textContent") == ODD_IDS
    for section in "#bills", "#planned-costs":
        assert set(ODD_IDS) <= set(query(browser, f"{section} td", "e.textContent"))
    assert ODD_IDS[0] in query(browser, "#faults .annotation", "e.textContent")
    assert ODD_IDS[0] in query(browser, "#warnings", "e.textContent")[0]
    pointed = [readout(browser, "#bills .plot", rank) for rank in (1, 2, 3)]
    assert all(any(text.startswith(home) for text in pointed) for home in ODD_IDS)
    assert query(browser, "img", "e.src") == []


def test_any_home_and_day_can_be_chosen(browser, show, faulty_run):
    show(faulty_run)
    actual = Results.load(faulty_run).actual
    for home, day, steps in ((1, 1, 50), (2, 0, 48)):
        choose(browser, "#home", home)
        choose(browser, "#day", day)
        rows = actual[(actual["home"] == ODD_IDS[home]) & (actual["time"].dt.day == 24 + day)]
        [grid_kw] = query(browser, "#home-grid .plot", "e.data.at(-1).y")
        [soc] = query(browser, "#home-state-0 .plot", "e.data.at(-1).y")
        assert len(rows) == steps
        assert grid_kw[:-1] == pytest.approx(list(rows["grid_kw"]), abs=0.001)
        assert soc == pytest.approx(list(100 * rows["soc"]), abs=0.01)


def test_the_repeated_hour_is_drawn_twice_in_local_time(browser, show, faulty_run):
    show(faulty_run)
    community = Results.load(faulty_run).community.set_index("time")
    twice = community.loc["2026-10-25"].at_time("02:00")
    assert len(twice) == 2
    for time, row in twice.iterrows():
        text = readout(browser, FEEDER, time.timestamp() / 60)
        assert text.startswith("25 Oct, 02:00")
        shown_kw = float(text.partition("With coordination")[2].split()[0])
        assert shown_kw == pytest.approx(row["actual_kw"], abs=0.005)
    start = twice.index[0].timestamp() / 60
    query(
        browser,
        FEEDER,
        f"void Plotly.relayout(e, {{'xaxis.range': [{start - 60}, {start + 130}]}})",
    )
    wait_until(browser, FEEDER, "e.textContent.includes('03:00')")
    assert query(browser, f"{FEEDER} .xtick", "e.textContent")[1:] == ["02:00", "02:00", "03:00"]


def test_the_legend_shows_a_hidden_line(browser, show, faulty_run):
    show(faulty_run)
    assert len(query(browser, f"{FEEDER} .trace", "1")) == 2
    query(browser, "#feeder .legend [aria-pressed=false]", "e.click()")
    assert len(query(browser, f"{FEEDER} .trace", "1")) == 3


@pytest.mark.parametrize(
    ("home", "powers", "states"),
    [
        (
            1,
            ["Car charging", "Heat pump"],
            ["Energy that the cars still need", "Indoor temperature", "Outdoor temperature"],
        ),
        (2, ["Battery, charging above zero", "Battery standby"], ["State of charge"]),
        (3, ["Heat store"], ["Heat in the upper zone", "Heat in the lower zone"]),
        (4, [ODD_LABEL, "plain_kw"], [ODD_LABEL, ODD_COLUMN, "day"]),
    ],
)
def test_a_home_shows_its_own_devices(browser, show, devices_run, home, powers, states):
    show(devices_run)
    choose(browser, "#home", home)
    assert query(browser, "#home-devices .legend button", "e.textContent")[2:] == powers
    shown = "[id^=home-state]:not([hidden])"
    assert query(browser, f"{shown} figcaption", "e.textContent") == states
    titles = query(browser, f"{shown} .ytitle", "e.textContent")
    assert all(title.startswith(state) for title, state in zip(titles, states, strict=True))
    assert query(browser, "img", "e.src") == []


def test_a_homes_temperatures_are_those_of_the_file(browser, show, devices_run):
    show(devices_run)
    choose(browser, "#home", 1)
    rows = Results.load(devices_run).actual.query("home == 'hurried'")
    drawn = query(browser, "[id^=home-state]:not([hidden]) .plot", "e.data.at(-1).y")
    for values, column in zip(drawn[1:], ("indoor_c", "outdoor_c"), strict=True):
        assert values == pytest.approx(list(rows[column]), abs=0.002)


def test_the_feeders_map_fits_a_phone_and_names_the_home_pointed_at(browser, show, collapsed_run):
    phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
    show(collapsed_run)
    assert max(query(browser, "html", "e.scrollWidth")) <= 360
    query(browser, ".map:first-child", "e.scrollIntoView({block: 'center'})")
    [ring, _] = query(browser, ".worst", "e.getBoundingClientRect().toJSON()")
    at = {"x": ring["x"] + ring["width"] / 2, "y": ring["y"] + ring["height"] / 2}
    browser.execute_cdp_cmd("Input.dispatchMouseEvent", {"type": "mouseMoved", **at})
    wait_until(browser, ".map .readout", "!e.hidden")
    rows = Results.load(collapsed_run).actual.set_index("home").loc[FAR_HOME]
    text = query(browser, ".map .readout", "e.innerText")[0]
    assert text.startswith(FAR_HOME) and "phase A, 300 m" in text
    assert f"{rows['volts'].min():.2f} to {rows['volts'].max():.2f} V" in text
    assert query(browser, "img", "e.src") == []


def test_a_homes_own_view_has_its_voltage(browser, show, collapsed_run):
    show(collapsed_run)
    choose(browser, "#home", 1)
    rows = Results.load(collapsed_run).actual.query("home == 'mid'")
    [[self_use, _, actual]] = query(browser, "#home-volts .plot", "e.data.map((each) => each.y)")
    for drawn, column in (self_use, "self_use_volts"), (actual, "volts"):
        volts = [float("nan") if each is None else each for each in drawn[:-1]]
        assert volts == pytest.approx(list(rows[column]), abs=0.01, nan_ok=True)
