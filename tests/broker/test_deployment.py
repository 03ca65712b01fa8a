"""What `gridflock init`, `enrol`, `revoke` and `renew` leave on disk."""

import errno
import os
import shutil
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from cryptography import x509

from gridflock.broker import authority, disk
from gridflock.config.errors import InputError
from gridflock.config.toml import load
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.roster import Roster
from tests.broker.deployed import coordinator_settings, gridflock, init

YEAR = 365 * 86400


@pytest.fixture
def street(tmp_path):
    return init(tmp_path / "street")


def contents(folder):
    return {p.relative_to(folder): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


def roster(folder):
    return load(Roster, folder / "coordinator/roster.toml")


def fail_at(monkeypatch, ending):
    write = disk.write

    def failing(path, *rest):
        if str(path).endswith(ending):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, *rest)

    monkeypatch.setattr(disk, "write", failing)


@pytest.fixture
def openssl_accepts(program):
    def accepts(folder, certificate, *options, after_seconds=0):
        trust = "-CAfile", folder / "broker/ca.crt", "-CRLfile", folder / "broker/crl.pem"
        checks = "-x509_strict", "-crl_check", "-attime", str(int(time.time() + after_seconds))
        command = [program("openssl"), "verify", *trust, *checks, *options, folder / certificate]
        return subprocess.run(command).returncode == 0

    return accepts


@pytest.mark.parametrize(("options", "control_minutes"), [([], 5), (["--trial"], 1)])
def test_every_config_loads_and_all_keep_one_timetable(tmp_path, options, control_minutes):
    street = init(tmp_path / "street", "ash, 007,no,broker", *options)
    coordinator = coordinator_settings(street)
    assert (coordinator.control_minutes, coordinator.replan_minutes) == (control_minutes, 30)
    assert roster(street).homes == ("007", "ash", "broker", "no")
    for home in roster(street).homes:
        agent = GatewaySettings.read(street / "homes" / home / "agent.toml")
        assert (agent.id, agent.topics) == (home, coordinator.topics)
        assert agent.timetable() == coordinator.timetable()
        assert agent.device.control is ("--trial" in options)
        assert str(agent.broker.endpoint()) == str(coordinator.broker.endpoint())


def test_the_commented_keys_of_the_coordinators_config_are_real(street):
    path = street / "coordinator/coordinator.toml"
    text = path.read_text()
    for start in ("import_limit_kw", "export_limit_kw", "[market]", "price"):
        text = text.replace(f"\n# {start}", f"\n{start}")
    path.write_text(text)
    settings = coordinator_settings(street)
    assert settings.coordinator.export_limit_kw == 150
    assert settings.market.price.file == street / "coordinator/prices.csv"


def test_keys_are_for_their_owner_only_whatever_the_umask(tmp_path):
    before = os.umask(0)
    try:
        street = init(tmp_path / "street")
        gridflock("enrol", street, "--homes", "cedar")
    finally:
        os.umask(before)
    keys = [street / path for path, data in contents(street).items() if data and b"PRIVATE" in data]
    assert len({key.read_bytes() for key in keys}) == len(keys) == 6
    for key in keys:
        assert stat.S_IMODE(key.stat().st_mode) == 0o600
        assert key.stat().st_uid == key.parent.stat().st_uid
    owner = (street / "broker/broker.key").stat()
    assert owner.st_uid != 0
    assert f'user: "{owner.st_uid}:{owner.st_gid}"' in (street / "docker-compose.yml").read_text()


def test_the_broker_stays_on_loopback_unless_it_is_given_a_host(tmp_path, openssl_accepts):
    local = init(tmp_path / "local", "ash", "--port", 8883)
    assert "\nlistener 8883 127.0.0.1\n" in (local / "broker/mosquitto.conf").read_text()
    assert '["127.0.0.1:8883:8883"]' in (local / "docker-compose.yml").read_text()
    hosts = "--host", "Flock.example.org", "--host", "2001:db8::7"
    public = init(tmp_path / "public", "ash", "--port", 8883, *hosts)
    assert "\nlistener 8883\n" in (public / "broker/mosquitto.conf").read_text()
    assert '["8883:8883"]' in (public / "docker-compose.yml").read_text()
    agent = GatewaySettings.read(public / "homes/ash/agent.toml")
    assert agent.broker.url == "mqtts://flock.example.org:8883"
    for name in (("-verify_hostname", "flock.example.org"), ("-verify_ip", "2001:db8::7")):
        assert openssl_accepts(public, "broker/broker.crt", "-purpose", "sslserver", *name)
        assert not openssl_accepts(local, "broker/broker.crt", *name)


def test_a_homes_certificate_cannot_stand_in_for_the_brokers(street, openssl_accepts):
    assert openssl_accepts(street, "homes/ash/home.crt", "-purpose", "sslclient")
    assert not openssl_accepts(street, "homes/ash/home.crt", "-purpose", "sslserver")


def test_certificates_hold_from_a_slow_clock_to_their_end_and_the_list_longer(
    street, openssl_accepts
):
    for years, valid in ((-0.002, True), (4.99, True), (5.01, False)):
        assert openssl_accepts(street, "homes/ash/home.crt", after_seconds=years * YEAR) is valid
    revocations = x509.load_pem_x509_crl((street / "broker/crl.pem").read_bytes())
    root = x509.load_pem_x509_certificate((street / "broker/ca.crt").read_bytes())
    assert revocations.next_update_utc == root.not_valid_after_utc


def test_renewing_needs_no_homes_key_and_changes_no_config(tmp_path, monkeypatch, openssl_accepts):
    with monkeypatch.context() as patch:
        patch.setattr(authority, "CERTIFICATE_LIFETIME", timedelta(days=10))
        street = init(tmp_path / "street")
    handed_over = shutil.move(street / "homes/ash", tmp_path / "gateway")
    before, first_end = contents(street), roster(street).expires["homes/ash"]
    gridflock("renew", street)
    changed = {path.name for path, data in before.items() if contents(street)[path] != data}
    assert changed == {"broker.crt", "coordinator.crt", "home.crt", "crl.pem", "roster.toml"}
    assert (roster(street).expires["homes/ash"] - first_end).days >= 5 * 365 - 10
    assert openssl_accepts(street, "homes/ash/home.crt", after_seconds=4 * YEAR)
    shutil.copy(street / "homes/ash/home.crt", handed_over)
    assert GatewaySettings.read(handed_over / "agent.toml").broker.endpoint().tls


def test_a_new_home_gets_the_timetable_as_it_was_edited(street):
    path = street / "coordinator/coordinator.toml"
    path.write_text(path.read_text().replace('"23:00"', "11:30:00").replace("s = 30\n", "s = 15\n"))
    gridflock("enrol", street, "--homes", "cedar", "--homes", "damson")
    timetable = GatewaySettings.read(street / "homes/damson/agent.toml").timetable()
    assert (timetable.plan_minutes, str(timetable.plan_at)) == (15, "11:30:00")
    assert roster(street).homes == ("ash", "beech", "cedar", "damson")


def test_a_revoked_homes_folder_is_kept_and_it_is_not_renewed(street):
    folder = contents(street / "homes/ash")
    for command in (["revoke", "--homes", "ash"], ["revoke", "--homes", "ash"], ["renew"]):
        gridflock(*command, street)
    assert contents(street / "revoked/ash.1") == folder
    assert roster(street).homes == ("beech",)
    assert not (street / "homes/ash").exists()


def test_no_revocation_is_lost_among_several_at_once(tmp_path):
    homes = [f"h{n}" for n in range(8)]
    street = init(tmp_path / "street", ",".join(homes))
    with ThreadPoolExecutor(len(homes)) as pool:
        list(pool.map(lambda home: gridflock("revoke", street, "--homes", home), homes))
    assert len(x509.load_pem_x509_crl((street / "broker/crl.pem").read_bytes())) == len(homes)


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["init", "--homes", "x", "--timezone", "UTC"], "never overwritten"),
        (["enrol", "--homes", "cedar,ASH"], "ash is enrolled already"),
        (["revoke", "--homes", "ash,beach"], "'beach' is not enrolled .* Did you mean beech"),
        (["revoke", "--homes", "coordinator"], "not enrolled"),
    ],
)
def test_a_refused_command_changes_nothing(street, words, complaint):
    before = contents(street)
    with pytest.raises(InputError, match=complaint):
        gridflock(*words, street)
    assert contents(street) == before


@pytest.mark.parametrize(
    ("homes", "options", "complaint"),
    [
        *[(bad, [], "plain letters") for bad in ("a/b", "../a", "a+", "#", "å", "a b", "x" * 65)],
        ("Coordinator", [], "coordinator's name"),
        ("a,A", [], "a is given twice"),
        (" , ", [], "--homes is empty"),
        pytest.param(",".join(map(str, range(10_001))), [], "at most 10,000", id="many"),
        *[("a", ["--host", bad], "--host is") for bad in ("h:8883", "0.0.0.0", "1.2.3", "a\nb")],
        ("a", ["--timezone", "Europe/Berln"], "Did you mean Europe/Berlin"),
        ("a", ["--community", "a/b"], "--community is"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, homes, options, complaint):
    with pytest.raises(InputError, match=complaint):
        init(tmp_path / "new/street", homes, *options)
    assert not contents(tmp_path)


def test_a_folder_with_other_files_is_left_alone(tmp_path):
    (tmp_path / "notes.txt").touch()
    with pytest.raises(InputError, match=r"not empty: it holds notes\.txt"):
        init(tmp_path)
    with pytest.raises(InputError, match="Choose another folder"):
        init(tmp_path / "notes.txt")
    with pytest.raises(InputError, match=r"holds no deployment\.toml"):
        gridflock("renew", tmp_path)


@pytest.mark.parametrize("ending", ["acl", "ca.key", "beech/agent.toml", "roster.toml"])
def test_a_full_disk_leaves_no_half_of_a_deployment(tmp_path, monkeypatch, ending):
    fail_at(monkeypatch, ending)
    with pytest.raises(OSError, match="No space"):
        init(tmp_path / "new/street")
    assert not contents(tmp_path)


def test_a_failed_enrolment_can_be_repeated(street, monkeypatch):
    before = contents(street / "homes")
    with monkeypatch.context() as patch:
        fail_at(patch, "damson/agent.toml")
        with pytest.raises(OSError, match="No space"):
            gridflock("enrol", street, "--homes", "cedar,damson")
    assert contents(street / "homes") == before
    gridflock("enrol", street, "--homes", "cedar,damson")
    assert roster(street).homes == ("ash", "beech", "cedar", "damson")


def test_a_damaged_authority_is_named(street):
    (street / "authority/ca.key").write_text("")
    with pytest.raises(InputError, match=r"ca\.key: it is damaged"):
        gridflock("renew", street)


def test_the_name_and_time_zone_come_from_the_folder_and_the_machine(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "Australia/Sydney")
    gridflock("init", tmp_path / "Elm Street (north)", "--homes", "a")
    settings = coordinator_settings(tmp_path / "Elm Street (north)")
    assert (settings.community, settings.timezone) == ("Elm-Street-north", "Australia/Sydney")


def test_systemd_accepts_the_units_in_a_folder_with_an_awkward_name(program, tmp_path):
    program("mosquitto")
    street = init(tmp_path / "100% Elm Street", "ash")
    agent = street / "homes/ash/gridflock-agent.service"
    agent.write_text(agent.read_text().replace("/opt/gridflock/bin/gridflock", sys.executable))
    units = list(street.rglob("*.service"))
    result = subprocess.run([program("systemd-analyze"), "verify", *units], capture_output=True)
    lines = result.stderr.decode().splitlines()
    # systemd warns about `nobody`, which is used when there is no gridflock account.
    complaints = [line for line in lines if "gridflock-" in line and "nobody" not in line]
    assert (len(units), result.returncode, complaints) == (3, 0, [])


def test_g18_only_the_broker_s_user_can_read_the_acl_also_of_an_older_deployment(tmp_path):
    folder = init(tmp_path / "street")
    acl = folder / "broker/acl"
    assert stat.S_IMODE(acl.stat().st_mode) == 0o600
    assert acl.stat().st_uid == (folder / "broker/broker.key").stat().st_uid
    acl.chmod(0o644)
    gridflock("renew", folder)
    assert stat.S_IMODE(acl.stat().st_mode) == 0o600
