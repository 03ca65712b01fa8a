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
from gridflock.gateway.coordinator_monitor import CoordinatorMonitor
from gridflock.gateway.heartbeat import Heartbeat
from gridflock.gateway.service import GatewayService
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.store_lock import StoreLockedError, lock_store
from gridflock.protocol.messages import Dispatch, encode
from gridflock.protocol.store import InMemoryStore
from tests.broker.deployed import coordinator_settings, gridflock, init, mosquitto
from tests.gateway.rig import write_config
from tests.gateway.systems import Evcc, Victron
from tests.gateway.wire import attached, started, until


@pytest.fixture(scope="module")
def street(tmp_path_factory, program):
    folder = init(tmp_path_factory.mktemp("check") / "street", "ash,beech,elm")
    shutil.copytree(folder / "homes/elm", folder / "kept")
    gridflock("revoke", folder, "--homes", "elm")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(authority, "CERTIFICATE_LASTS", timedelta(hours=-1))
        gridflock("enrol", folder, "--homes", "oak")
    init(folder / "other", "ash")
    with mosquitto(program, folder):
        yield folder


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(tls, "VERDICT_SECONDS", 0.5)


def home(street, name="homes/ash", change=None, **broker):
    settings = GatewaySettings.read(street / name / "agent.toml")
    return settings.model_copy(
        update={"broker": settings.broker.model_copy(update=broker), **(change or {})}
    )


def failures(findings):
    return [f"{f.subject}: {f.text}" for f in findings if f.grade == "FAIL"]


@asynccontextmanager
async def working(work):
    task = asyncio.create_task(work)
    try:
        yield
    finally:
        while task.cancel():
            await asyncio.wait([task], timeout=3)


@asynccontextmanager
async def coordinating(street):
    settings = coordinator_settings(street)
    quick = settings.coordinator.model_copy(update={"round_seconds": 0.3})
    coordinator = Coordinator(settings.model_copy(update={"coordinator": quick}), InMemoryStore())
    async with working(coordinator.work()):
        await until(lambda: coordinator.trouble() is None)
        await asyncio.sleep(0.3)
        yield


def checked(street, settings, wait=10, clock=time.time):
    async def story():
        async with coordinating(street):
            return await asyncio.to_thread(lambda: list(check(settings, wait, clock)))

    return asyncio.run(story())


def test_a_home_as_init_wrote_it_passes_and_leaves_no_file(street):
    before = set((street / "homes/ash").iterdir())
    findings = checked(street, home(street))
    assert not failures(findings)
    passed = {finding.subject for finding in findings if finding.grade == "ok"}
    assert passed >= {"certificate", "connection", "permissions", "clock", "prices"}
    assert set((street / "homes/ash").iterdir()) == before


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (lambda s: home(s, cert_file=s / "lost.crt"), "certificate: broker.cert_file"),
        (lambda s: home(s, cert_file=None, key_file=None), "certificate: it is missing"),
        (lambda s: home(s, "kept"), "certificate: the broker says that it is revoked"),
        (lambda s: home(s, "homes/oak"), "certificate: home.crt expired on"),
        (lambda s: home(s, change={"id": "beech"}), "is for 'ash', but id is 'beech'"),
        (
            lambda s: home(s, ca_file=s / "other/homes/ash/ca.crt"),
            "certificate: the broker's is from another authority",
        ),
        (
            lambda s: home(s, "other/homes/ash", ca_file=s / "kept/ca.crt", url=home(s).broker.url),
            "certificate: it is from another authority",
        ),
        (lambda s: home(s, url=f"mqtts://127.0.0.1:{free_port()}"), "cannot be reached"),
    ],
    ids=["no file", "none", "revoked", "expired", "id", "broker's ca", "home's ca", "port"],
)
def test_a_fault_on_the_way_in_is_named(street, settings, complaint):
    assert complaint in failures(check(settings(street), 1))[0]


def test_topics_that_the_broker_silently_forbids_are_found_out(street):
    (failure,) = failures(checked(street, home(street, change={"community": "road"}), wait=1))
    assert failure.startswith("permissions: ")
    assert "gridflock/road/up/ash" in failure


def test_a_clock_that_is_behind_and_another_timetable_are_named(street):
    settings = home(street, change={"plan_minutes": 15})
    now = time.time()
    if now - settings.timetable().day_of(now).start < 300:
        pytest.skip("that clock would be in another day")
    timetable, clock = failures(checked(street, settings, clock=lambda: time.time() - 200))
    assert "plan_minutes is 15, but the coordinator has 30" in timetable
    assert "behind the coordinator" in clock


@pytest.mark.parametrize(("late", "side"), [(-8, "behind"), (200, "ahead of"), (20, None)])
def test_a_running_agent_notices_a_wrong_clock(late, side):
    warnings = []
    contact = CoordinatorMonitor(300, warnings.append)
    for at in range(3000, 3900, 300):
        contact.receive(at + late, None, encode(Dispatch(at=at, mu=0.0)))
    assert [side in warning for warning in warnings] == ([True] if side else [])


def test_a_check_leaves_a_running_agent_connected(street, tmp_path, caplog):
    settings = home(street, change={"state": tmp_path / "state.sqlite"})

    async def story(store):
        agent = GatewayService(settings, store, tick_seconds=0.05)
        async with coordinating(street), working(agent.run()):
            await until(lambda: (pulse := Heartbeat.read(settings.state)) and pulse.committed, 90)
            return await asyncio.to_thread(lambda: list(check(settings, 1)))

    with lock_store(settings.state), closing(settings.open_store()) as store:
        findings = asyncio.run(story(store))
        with (
            pytest.raises(StoreLockedError, match="in use by another agent"),
            lock_store(settings.state),
        ):
            pass
    assert not failures(findings)
    assert "agent" in {finding.subject for finding in findings}
    assert "no connection" not in caplog.text


def sensed(folder, house, wait=10):
    async def story(local):
        settings = GatewaySettings.read(write_config(folder, house.device, local=local))
        async with attached(local, house, time.time) as (_, seen):
            check = SensorCheck(settings, time.time).check
            return await asyncio.to_thread(lambda: list(check(wait))), seen

    with started(EmbeddedBroker()) as server:
        return asyncio.run(story(server.endpoint))


def test_sensors_are_shown_in_words_and_no_setpoint_is_touched(tmp_path):
    findings, seen = sensed(tmp_path, Victron())
    assert not failures(findings)
    assert "battery gives 0.80 kW at 20%, so the home uses 1.20 kW" in str(findings)
    assert {topic[0] for topic, _ in seen} == {"R", "N"}


def test_a_wrong_sign_and_a_silent_topic_are_named(tmp_path):
    house = Evcc(load=3000)
    house.device = 'preset = "evcc"\nreadings.battery.invert = false'
    assert "A sign is wrong" in failures(sensed(tmp_path, house)[0])[0]
    house.device = 'preset = "evcc"\nreadings.soc = "bms/soc"'
    assert "sensors: soc: bms/soc has said nothing." in failures(sensed(tmp_path, house, 1)[0])


def test_the_command_exits_with_one_if_anything_fails(tmp_path):
    closed = {key: f"mqtt://127.0.0.1:{free_port()}" for key in ("local", "community")}
    path = write_config(tmp_path, Evcc.device, **closed)
    result = CliRunner().invoke(app, ["agent", str(path), "--check"])
    assert result.exit_code == 1
    assert "FAIL home broker" in result.output
    assert "2 to mend" in result.output
