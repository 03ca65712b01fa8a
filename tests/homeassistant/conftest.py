import os
import time
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from gridflock.broker.servers import MosquittoBroker
from tests.broker.deployed import until
from tests.gateway.real_broker import started
from tests.homeassistant.core import Core
from tests.homeassistant.house import House

RECORDED_LOAD_KW = 0.8


@pytest.fixture(scope="module")
def home(program, tmp_path_factory):
    """Home Assistant, the home's Mosquitto, and a house whose last two weeks are recorded."""
    program("mosquitto")
    # A zone where it is 21:00, so that it is dark, and no day ends or is planned meanwhile.
    behind = (time.gmtime().tm_hour - 21 + 11) % 24 - 11
    zone, folder = f"Etc/GMT{behind:+d}", tmp_path_factory.mktemp("home") / "homeassistant"
    core = Core(program(os.environ.get("GRIDFLOCK_HASS", "hass")), folder, zone, -15 * behind)
    with started(MosquittoBroker()) as broker, started(core):
        house = House(broker.endpoint)
        try:
            core.add_mqtt(broker.endpoint)
            until(lambda: core.state("sensor.battery_discharge") == "0.5", "it has the house")
            record_two_weeks(core)
            yield SimpleNamespace(core=core, house=house, broker=broker, zone=zone)
        finally:
            house.stop()


def record_two_weeks(core):
    """The battery gives 0.3 kW for 12 hours, and takes as much for 12."""
    hours = range(int(time.time()) // 3600 - 14 * 24, int(time.time()) // 3600)
    discharge_kw = {hour: 0.3 if hour % 24 < 12 else -0.3 for hour in hours}
    means = {
        ("grid_power", "W"): {h: 1000 * (RECORDED_LOAD_KW - kw) for h, kw in discharge_kw.items()},
        ("solar_power", "W"): dict.fromkeys(hours, 0),
        ("battery_discharge", "kW"): discharge_kw,
        ("battery_level", "%"): {hour: 50 + 3 * abs(hour % 24 - 11.5) for hour in hours},
    }
    for (name, unit), by_hour in means.items():
        metadata = {"statistic_id": f"sensor.{name}", "source": "recorder", "name": None}
        metadata |= {"unit_of_measurement": unit, "mean_type": 1, "has_sum": False}
        metadata["unit_class"] = "unitless" if unit == "%" else "power"
        stats = [
            {"start": datetime.fromtimestamp(3600 * hour, UTC).isoformat(), "mean": mean}
            for hour, mean in by_hour.items()
        ]
        core.command("recorder/import_statistics", metadata=metadata, stats=stats)
    until(lambda: len(core.command("recorder/get_statistics_metadata")) >= 4, "they are stored")
