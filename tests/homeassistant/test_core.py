"""The agent against real Home Assistant Core and Mosquitto. `make test-homeassistant` runs it."""

import csv
import json
import re
import subprocess
import tarfile
import time
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

import pytest

from gridflock.broker.servers import free_port
from tests.broker.deployed import init, mosquitto, until
from tests.gateway.real_broker import started
from tests.homeassistant.agent import GRIDFLOCK, MANUAL, Agent, write_config
from tests.homeassistant.conftest import RECORDED_LOAD_KW

pytestmark = [pytest.mark.homeassistant, pytest.mark.timeout(1500)]

STATUS, OPT_OUT = "sensor.gridflock_status", "input_boolean.gridflock_opt_out"
CONTROL = "control = false", "control = true"
QUICK = "timezone =", "plan_minutes = 5\nreplan_minutes = 5\ncontrol_minutes = 1\ntimezone ="
REPLAN_SECONDS = 400


def exports(house):
    return house.is_forced and abs(house.grid + 2000) < 100


def stays(condition, seconds):
    for _ in range(5 * seconds):
        assert condition()
        time.sleep(0.2)


@pytest.fixture
def controlling(home, tmp_path):
    config = write_config(tmp_path, home, CONTROL, QUICK)
    home.house.soc = 90.0
    with started(Agent(tmp_path, "agent", config)) as agent:
        until(lambda: exports(home.house), "it exports", 120)
        yield agent
    until(lambda: not home.house.is_forced, "it has released the battery", 5)
    assert home.core.token not in agent.log and "Traceback" not in agent.log


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            ("sensor.grid_power", "sensor.grid_pwer"),
            "grid_pwer does not exist.*sensor.grid_power =",
        ),
        (("sensor.solar_power", "sensor.roof"), "roof does not exist.*sensor.solar_power ="),
        (('"sensor.grid_power"', '"sensor.battery_level"'), "is in '%'.*sensor.grid_power ="),
        (('"sensor.battery_level"', '"sensor.grid_power"'), "not in %.*sensor.battery_level ="),
        (("invert = true", 'invert = true, unit = "W"'), "is in kW, but its `unit` is W"),
        (("invert = true", "invert = false"), "battery has the wrong sign"),
        (
            ('"sensor.grid_power"', '{ entity = "sensor.grid_power", invert = true }'),
            "grid has the",
        ),
        (('"Self-use"', '"Selfuse"'), "no option 'Selfuse'.*It has 'Self-use', 'Manual'"),
        (("number.battery_power", "number.power"), "does not exist.*number.battery_power ="),
        (("sensor.spot_price", "sensor.spot"), "spot does not exist.*sensor.spot_price ="),
        (('token_file = "token.txt"', 'token = "mistaken"'), "refuses the token"),
    ],
)
def test_the_check_names_a_mistake_and_lists_what_it_found(home, tmp_path, change, complaint):
    command = [*GRIDFLOCK, "agent", write_config(tmp_path, home, change), "--check"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and re.search(f"FAIL.*{complaint}", done.stdout), done
    assert "mistaken" not in done.stdout + done.stderr


def test_the_manual_s_config_passes_and_plans_on_the_recorder_s_history(home, tmp_path):
    core, config = home.core, write_config(tmp_path, home)
    subprocess.run([*GRIDFLOCK, "agent", config, "--check"], check=True)
    with started(Agent(tmp_path, "agent", config)):
        plans = until(
            lambda: core.entity("sensor.gridflock_plan")["attributes"].get("today"), "plan"
        )
        assert core.state(STATUS) == "watching" and not home.house.is_forced
    load_w = plans["grid_w"][-1] - plans["battery_w"][-1]
    assert load_w == pytest.approx(1000 * RECORDED_LOAD_KW, abs=120), "with no history it is 500"


def test_it_holds_the_grid_through_a_kettle_and_shows_its_saving(
    home, controlling, tmp_path, browser
):
    house, core = home.house, home.core
    for load in (2500, 500):
        stays(lambda: exports(house), 20)
        house.load = load
        assert not exports(house)
        until(lambda: exports(house), "the battery has taken it up", 25)
    stays(lambda: exports(house), 20)

    # Each minute it sells 2 kW at 0.65, from a store that is worth 0.10.
    until(lambda: float(core.state("sensor.gridflock_saving_today")) >= 0.03, "it saves", 150)
    assert float(core.state("sensor.gridflock_saving_month")) > 0

    out = tmp_path / "report"
    subprocess.run([*GRIDFLOCK, "report", tmp_path / "agent.toml", "--out", out], check=True)
    with (out / "days.csv").open() as file:
        today = list(csv.DictReader(file))[-1]
    per_hour = float(today["saving"]) / float(today["measured_hours"])
    assert per_hour == pytest.approx(2 * (0.65 - 0.10), rel=0.3)
    browser.get((out / "report.html").as_uri())
    assert (
        f"has saved {float(today['saving']):.2f}" in browser.find_element("tag name", "body").text
    )
    browser.save_screenshot(str(out / "report.png"))


def test_an_opt_out_releases_and_outlasts_a_crash_of_both(home, controlling):
    house, core = home.house, home.core
    core.switch(OPT_OUT, "on")
    until(lambda: not house.is_forced and core.state(STATUS) == "opted out", "it obeys", 5)

    controlling.stop(crash=True)
    core.stop(crash=True)
    core.start()
    assert core.state(OPT_OUT) == "off", "Home Assistant had not saved it"
    controlling.start()
    until(lambda: core.state(STATUS) == "opted out" and core.state(OPT_OUT) == "on", "it is back")
    stays(lambda: not house.is_forced, 65)

    core.switch(OPT_OUT, "off")
    until(lambda: exports(house), "it controls again", REPLAN_SECONDS)


def test_a_restart_of_home_assistant_releases_the_battery_meanwhile(home, controlling):
    home.core.stop()
    stays(lambda: not home.house.is_forced, 5)
    home.core.start()
    until(lambda: exports(home.house), "it controls again", REPLAN_SECONDS)


def test_the_watchdog_releases_the_battery_of_an_agent_that_is_killed(home, controlling):
    house, core = home.house, home.core
    controlling.stop(crash=True)
    stays(lambda: house.is_forced, 20)
    until(lambda: not house.is_forced, "the watchdog acts", 90)

    controlling.start()
    until(lambda: exports(house), "it controls again", REPLAN_SECONDS)
    controlling.stop(crash=True)
    core.stop(crash=True)
    assert house.is_forced
    core.start()
    until(lambda: not house.is_forced, "the watchdog acts at the start", 30)


def test_a_start_without_control_releases_what_a_crash_left_and_removes_the_watchdog(
    home, controlling, tmp_path
):
    controlling.stop(crash=True)
    write_config(tmp_path, home, QUICK)
    controlling.start()
    until(lambda: not home.house.is_forced, "it has released the battery", 20)
    until(lambda: not home.core.state("automation.gridflock_watchdog"), "the watchdog is gone")


def test_without_its_watchdog_it_does_not_control(home, controlling):
    home.core.switch("automation.gridflock_watchdog", "off")
    until(lambda: not home.house.is_forced, "it has released the battery", 5)
    assert "does not run" in str(home.core.entity(STATUS)["attributes"]["faults"])
    home.core.switch("automation.gridflock_watchdog", "on")


def test_it_joins_a_community_and_outlasts_a_restart_of_each_mosquitto(
    home, controlling, tmp_path, program
):
    house, core = home.house, home.core
    street = init(tmp_path / "street", "ash", "--trial", "--timezone", home.zone)
    with tarfile.open(tmp_path / "ash.tar", "w") as tar:
        tar.add(street / "homes/ash", ".")
    page = f"127.0.0.1:{free_port()}"
    config = street / "coordinator/coordinator.toml"

    def helps():
        with urlopen(f"http://{page}/metrics") as answer:
            return 'homes_online{participation="helps"} 1' in answer.read().decode()

    with started(Agent(street, "coordinator", config, "--listen", page)), ExitStack() as broker:
        broker.enter_context(mosquitto(program, street))
        assert controlling.stop() == 0
        write_config(
            tmp_path, home, CONTROL, ("timezone =", 'community_file = "ash.tar"\ntimezone =')
        )
        controlling.start()
        time.sleep(10)
        until(helps, "it helps", 120)
        until(lambda: core.state(STATUS) == "controlling", "it controls", 120)

        broker.close()
        stays(lambda: core.state(STATUS) == "controlling", 100)
        assert not helps()
        broker.enter_context(mosquitto(program, street))
        until(helps, "it helps again", 180)

    home.broker.stop()
    until(lambda: core.state(STATUS) in ("no connection", "no readings"), "it notices")
    home.broker.start()
    until(lambda: core.state(STATUS) == "controlling" and house.is_forced, "it is back", 180)


def test_the_add_on_runs_from_its_options_and_serves_its_report(home, tmp_path):
    options = {
        "grid_power": "sensor.grid_power",
        "solar_power": "",
        "battery_power": "sensor.battery_discharge",
        "battery_positive_on_discharge": True,
        "battery_level": "sensor.battery_level",
        "battery_kwh": 10,
        "battery_kw": 5,
        "buy_price": "sensor.spot_price",
        "sell_price": "0.08",
        "control": True,
        "setpoint_entity": "number.battery_power",
        "mode_entity": "select.battery_mode",
        "mode_controlled": "Manual",
        "mode_self_use": "Self-use",
    }
    (tmp_path / "options.json").write_text(json.dumps(options))
    port, folders = str(free_port()), ("--data", tmp_path, "--config", tmp_path)
    words = "addon", *folders, "--url", home.core.url, "--port", port
    with started(Agent(tmp_path, *words, SUPERVISOR_TOKEN=home.core.token)) as addon:
        until(lambda: home.house.is_forced and home.house.setpoint == -500, "it controls", 120)
        assert "Day by day" in urlopen(f"http://127.0.0.1:{port}/").read().decode()
    assert "ok   history" in addon.log and "FAIL" not in addon.log
    until(lambda: not home.house.is_forced, "it has released the battery", 5)


def test_g5_the_mqtt_preset_s_automations_release_when_home_assistant_stops(home, tmp_path):
    house, core = home.house, home.core
    manual = (Path(__file__).parents[2] / "docs/gateway.md").read_text(encoding="utf-8")
    core.stop()
    automations = re.search(r"```yaml\n(.*?)```", manual, re.DOTALL)[1]
    (core.folder / "automations.yaml").write_text(automations.replace("/ash/", "/home/"))
    core.start()
    connection = re.search(r"(?m)^homeassistant = .*", MANUAL)[0]
    connection = connection.replace("http://homeassistant.local:8123", core.url)
    config = write_config(
        tmp_path,
        home,
        CONTROL,
        QUICK,
        (connection, f'name = "ha"\nbroker.url = "{home.broker.endpoint}"'),
    )
    text = config.read_text().partition("[device.setpoints")[0]
    prices = '{ topic = "house/prices", path = "raw_today", scale = 0.01'
    config.write_text(
        re.sub(r'({ entity = )?"sensor.spot_price"', prices, text).replace("0.01\n", "0.01 }\n")
    )
    house.soc, house.load = 90.0, 510.0
    with started(Agent(tmp_path, "agent", config)):
        for load in (520.0, 500.0):  # statestream sends only what changes.
            time.sleep(3)
            house.load = load
        until(lambda: exports(house), "it exports", 180)
        assert core.state("sensor.gridflock_home_status") == "controlling"
        core.stop()
        stays(lambda: not house.is_forced, 25)
        core.start()
        until(lambda: exports(house), "it controls again", REPLAN_SECONDS)
