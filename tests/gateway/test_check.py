"""`gridflock agent --check` against a deployment's own Mosquitto and coordinator."""

import asyncio
import shutil
import time
from contextlib import asynccontextmanager, closing
from datetime import timedelta

import pytest
from typer.testing import CliRunner

from gridflock.broker import authority
from gridflock.broker.servers import EmbeddedBroker, free_port
from gridflock.cli.app import app
from gridflock.coordinator.service.run import CoordinatorService as Coordinator
from gridflock.gateway.check import tls
from gridflock.gateway.check.run import check
from gridflock.gateway.check.sensors import SensorCheck
from gridflock.gateway.coordinator_liveness import CoordinatorLiveness
from gridflock.gateway.heartbeat import Heartbeat
from gridflock.gateway.service import GatewayService
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.store_lock import StoreLockedError, lock_store
from gridflock.protocol.messages import Dispatch, encode
from gridflock.protocol.store import InMemoryStore
from tests.broker.deployed import coordinator_settings, gridflock, init, mosquitto
from tests.gateway.real_broker import connected, started, until
from tests.gateway.rig import write_config
from tests.gateway.systems import Evcc, Shelly, Tasmota, Victron


@pytest.fixture(scope="module")
def deployment(tmp_path_factory, program):
    folder = init(tmp_path_factory.mktemp("check") / "street", "ash,beech,elm")
    shutil.copytree(folder / "homes/elm", folder / "kept")
    gridflock("revoke", folder, "--homes", "elm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(authority, "CERTIFICATE_LIFETIME", timedelta(hours=-1))
        gridflock("enrol", folder, "--homes", "oak")
    init(folder / "other", "ash")
    with mosquitto(program, folder):
        yield folder


@pytest.fixture(autouse=True)
def short_rejection_wait(monkeypatch):
    monkeypatch.setattr(tls, "REJECTION_WAIT_SECONDS", 0.5)


def home_settings(deployment, name="homes/ash", change=None, **broker):
    settings = GatewaySettings.read(deployment / name / "agent.toml")
    return settings.model_copy(
        update={"broker": settings.broker.model_copy(update=broker), **(change or {})}
    )


def failures(results):
    return [f"{r.subject}: {r.text}" for r in results if r.grade == "FAIL"]


@asynccontextmanager
async def in_background(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=3)


@asynccontextmanager
async def running_coordinator(deployment):
    settings = coordinator_settings(deployment)
    quick = settings.coordinator.model_copy(update={"round_seconds": 0.3})
    coordinator = Coordinator(settings.model_copy(update={"coordinator": quick}), InMemoryStore())
    async with in_background(coordinator.work()):
        await until(lambda: coordinator.trouble() is None)
        await asyncio.sleep(0.3)
        yield


def run_check(deployment, settings, wait=10, clock=time.time):
    async def main():
        async with running_coordinator(deployment):
            return await asyncio.to_thread(lambda: list(check(settings, wait, clock)))

    return asyncio.run(main())


def test_a_home_as_init_wrote_it_passes_and_leaves_no_file(deployment):
    before = set((deployment / "homes/ash").iterdir())
    results = run_check(deployment, home_settings(deployment))
    assert not failures(results)
    passed = {result.subject for result in results if result.grade == "ok"}
    assert passed >= {"certificate", "connection", "permissions", "clock", "prices"}
    assert set((deployment / "homes/ash").iterdir()) == before


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (lambda s: home_settings(s, cert_file=s / "lost.crt"), "certificate: broker.cert_file"),
        (lambda s: home_settings(s, cert_file=None, key_file=None), "certificate: it is missing"),
        (lambda s: home_settings(s, "kept"), "certificate: the broker says that it is revoked"),
        (lambda s: home_settings(s, "homes/oak"), "certificate: home.crt expired on"),
        (lambda s: home_settings(s, change={"id": "beech"}), "is for 'ash', but id is 'beech'"),
        (
            lambda s: home_settings(s, ca_file=s / "other/homes/ash/ca.crt"),
            "certificate: the broker's is from another authority",
        ),
        (
            lambda s: home_settings(
                s, "other/homes/ash", ca_file=s / "kept/ca.crt", url=home_settings(s).broker.url
            ),
            "certificate: it is from another authority",
        ),
        (lambda s: home_settings(s, url=f"mqtts://127.0.0.1:{free_port()}"), "cannot be reached"),
    ],
    ids=["no file", "none", "revoked", "expired", "id", "broker's ca", "home's ca", "port"],
)
def test_a_connection_or_certificate_fault_is_named(deployment, settings, complaint):
    assert complaint in failures(check(settings(deployment), 1))[0]


def test_topics_that_the_broker_silently_forbids_are_detected(deployment):
    (failure,) = failures(
        run_check(deployment, home_settings(deployment, change={"community": "road"}), wait=1)
    )
    assert failure.startswith("permissions: ")
    assert "gridflock/road/up/ash" in failure


def test_a_clock_that_is_behind_and_another_timetable_are_named(deployment):
    settings = home_settings(deployment, change={"plan_minutes": 15})
    now = time.time()
    if now - settings.timetable().day_of(now).start < 300:
        pytest.skip("that clock would be in another day")
    timetable, clock = failures(run_check(deployment, settings, clock=lambda: time.time() - 200))
    assert "plan_minutes is 15, but the coordinator has 30" in timetable
    assert "behind the coordinator" in clock


@pytest.mark.parametrize(("late", "side"), [(-8, "behind"), (200, "ahead of"), (20, None)])
def test_a_running_agent_notices_a_wrong_clock(late, side):
    warnings = []
    monitor = CoordinatorLiveness(300, warnings.append)
    for at in range(3000, 3900, 300):
        monitor.receive(at + late, None, encode(Dispatch(at=at, mu=0.0)))
    assert [side in warning for warning in warnings] == ([True] if side else [])


def test_a_check_leaves_a_running_agent_connected(deployment, tmp_path, caplog):
    settings = home_settings(deployment, change={"state": tmp_path / "state.sqlite"})

    async def main(store):
        agent = GatewayService(settings, store, tick_seconds=0.05)
        async with running_coordinator(deployment), in_background(agent.run()):
            await until(lambda: (beat := Heartbeat.read(settings.state)) and beat.committed, 90)
            return await asyncio.to_thread(lambda: list(check(settings, 1)))

    with lock_store(settings.state), closing(settings.open_store()) as store:
        results = asyncio.run(main(store))
        with (
            pytest.raises(StoreLockedError, match="in use by another agent"),
            lock_store(settings.state),
        ):
            pass
    assert not failures(results)
    assert "agent" in {result.subject for result in results}
    assert "no connection" not in caplog.text


def run_sensor_check(folder, system, wait=10):
    async def main(local):
        settings = GatewaySettings.read(write_config(folder, system.device, local=local))
        async with connected(local, system, time.time) as (_, seen):
            check = SensorCheck(settings, time.time).check
            return await asyncio.to_thread(lambda: list(check(wait))), seen

    with started(EmbeddedBroker()) as server:
        return asyncio.run(main(server.endpoint))


def test_sensors_are_shown_in_words_and_no_setpoint_is_touched(tmp_path):
    results, seen = run_sensor_check(tmp_path, Victron())
    assert not failures(results)
    assert "battery gives 0.80 kW at 20%, so the home uses 1.20 kW" in str(results)
    assert {topic[0] for topic, _ in seen} == {"R", "N"}


def test_a_wrong_sign_and_a_silent_topic_are_named(tmp_path):
    system = Evcc(load=3000)
    system.device = 'preset = "evcc"\nreadings.battery.invert = false'
    assert "A sign is wrong" in failures(run_sensor_check(tmp_path, system)[0])[0]
    system.device = 'preset = "evcc"\nreadings.soc = "bms/soc"'
    (failure,) = failures(run_sensor_check(tmp_path, system, 1)[0])
    assert "soc: bms/soc has said nothing. It heard 'evcc/site/battery/soc' = 20;" in failure


def test_the_command_exits_with_one_if_anything_fails(tmp_path):
    closed = {key: f"mqtt://127.0.0.1:{free_port()}" for key in ("local", "community")}
    path = write_config(tmp_path, Evcc.device, **closed)
    result = CliRunner().invoke(app, ["agent", str(path), "--check"])
    assert result.exit_code == 1
    assert "FAIL home broker" in result.output
    assert "2 to mend" in result.output


def test_g19_it_lists_what_a_meter_sends_in_place_of_the_preset_s_names(tmp_path):
    class Monophase(Shelly):
        def meter(self):
            return "shellypro3em-34987a/status/em1:0", '{"id": 0, "act_power": 321, "voltage": 230}'

    class SmartMeterReader(Tasmota):
        def meter(self):
            return "tele/meter/SENSOR", '{"SML": {"Total_in": 812.4, "Power_curr": 321}}'

    for system, heard in (
        (Monophase(), "'shellypro3em-34987a/status/em1:0' with path 'act_power' = 321"),
        (SmartMeterReader(), "'tele/meter/SENSOR' with path 'SML.Power_curr' = 321"),
    ):
        (failure,) = failures(run_sensor_check(tmp_path, system, 1)[0])
        assert f"It heard {heard};" in failure


@pytest.mark.parametrize(("sell", "failed"), [(8, 1), (0.6, 0)])
def test_a_sell_price_in_cents_is_named_and_a_generous_one_is_not(tmp_path, sell, failed):
    home = f"tariff = {{ buy = 0.3, sell = {sell} }}"
    path = write_config(tmp_path, 'preset = "simulated"', home=home, local=None, community=None)
    assert ["in cents" in each for each in failures(check(GatewaySettings.read(path), 1))] == [
        True
    ] * failed
