"""The add-on's manifest and options, and the distribution that it installs."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest
import yaml

from gridflock.config.errors import InputError
from gridflock.gateway.addon.options import AddonOptions
from gridflock.gateway.addon.run import read_options
from gridflock.gateway.settings import GatewaySettings

ROOT = Path(__file__).parents[3]
MANIFEST = yaml.safe_load((ROOT / "config.yaml").read_text())
FILLED_IN = MANIFEST["options"] | {
    "grid_power": "sensor.l1, sensor.l2",
    "battery_power": "sensor.battery",
    "battery_level": " sensor.soc ",
    "battery_kwh": 10.0,
    "battery_kw": 5.0,
    "buy_price": "0,30",
}
CONTROL = {"setpoint_entity": "number.power", "mode_entity": "select.mode", "control": True}
CONTROL |= {"mode_controlled": "Manual", "mode_self_use": "Auto"}


def project(folder):
    return tomllib.loads((ROOT / folder / "pyproject.toml").read_text())["project"]


def settings(folder, **options):
    (folder / "options.json").write_text(json.dumps(FILLED_IN | options))
    tables = read_options(folder / "options.json").tables() | {"timezone": "UTC"}
    tables["device"]["homeassistant"] = {"url": "http://supervisor/core", "token": "t"}
    return GatewaySettings.from_tables(tables, folder / "options")


def test_the_manifest_the_code_and_the_manual_have_the_same_options():
    names = set(AddonOptions.model_fields)
    labels = yaml.safe_load((ROOT / "translations/en.yaml").read_text())["configuration"]
    assert set(MANIFEST["schema"]) == set(labels) == names
    assert names <= set(re.findall(r"`(\w+)`", (ROOT / "DOCS.md").read_text()))
    required = {name for name, kind in MANIFEST["schema"].items() if not kind.endswith("?")}
    assert required <= set(MANIFEST["options"])
    assert all((ROOT / f"Dockerfile.{arch}").is_file() for arch in MANIFEST["arch"])
    assert MANIFEST["version"] == project("agent")["version"] == project(".")["version"]


@pytest.mark.parametrize(
    ("text", "price"),
    [
        ("0,30", 0.3),
        ("07:00=0.30, 22:00 = 0,2", {"07:00": 0.3, "22:00": 0.2}),
        ("7:00=0.3,22:00=0.2", {"7:00": 0.3, "22:00": 0.2}),
    ],
)
def test_the_few_options_make_a_home_that_watches_alone(tmp_path, text, price):
    found = settings(tmp_path, buy_price=text)
    assert found.home.tariff.buy == price and found.home.battery.soc_min == 0.1
    assert [part.entity for part in found.device.readings.grid] == ["sensor.l1", "sensor.l2"]
    assert (found.broker, found.device.control, found.replan_minutes) == (None, False, 30)


def test_a_battery_with_two_numbers_gets_zero_on_the_other(tmp_path):
    found = settings(tmp_path, **CONTROL, discharge_setpoint_entity="number.out")
    steps = (("number.power", 0), ("number.out", "{power}"), ("select.mode", "Manual"))
    assert found.setpoints["battery"].discharge == steps


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"buy_price": "30 cents"}, "buy_price is '30 cents', but it is a price per kWh like"),
        ({"grid_power": "Grid Power"}, "grid_power[0] is 'Grid', but an entity is like"),
        ({"battery_level": ""}, "battery_level is missing"),
        ({"buy_surcharge": 0.1}, "buy_surcharge is for a price entity"),
        (CONTROL | {"mode_self_use": ""}, "needs mode_self_use too, to hand the battery back"),
    ],
)
def test_a_mistake_is_named_by_its_option(tmp_path, options, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        settings(tmp_path, **options)


def names(requirements):
    needed = (each for each in requirements if "extra ==" not in each)
    return {re.match(r"[\w.-]+", each)[0].lower().replace("_", "-") for each in needed}


def test_the_agent_s_own_distribution_has_all_that_its_commands_import():
    declared = project("agent")["dependencies"]
    assert set(declared) <= set(project(".")["dependencies"])
    installed, new = set(), names(declared)
    while new:
        installed |= new
        present = new & names(sum(packages_distributions().values(), []))  # noqa: RUF017
        new = {each for name in present for each in names(requires(name) or ())} - installed
    absent = [top for top, each in packages_distributions().items() if not names(each) & installed]
    code = f"""
import pkgutil, importlib, sys
sys.modules.update(dict.fromkeys(set({absent}) - {{"gridflock", *sys.stdlib_module_names}}))
import gridflock.agents, gridflock.gateway, gridflock.cli.app
for package in (gridflock.agents, gridflock.gateway):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        importlib.import_module(module.name)
"""
    assert {"pandas", "pyarrow", "cvxpy", "plotly"} <= set(absent)
    subprocess.run([sys.executable, "-c", code], check=True)
