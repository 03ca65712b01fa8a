from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from gridflock.config.errors import InputError
from gridflock.config.toml import load
from gridflock.protocol.settings import PartySettings
from tests.broker.deployed import init

TLS = 'url = "mqtts://localhost"\n'


@pytest.fixture
def read(tmp_path):
    def read_settings(top="", broker=TLS):
        path = tmp_path / "party.toml"
        path.write_text(f'community = "a"\ntimezone = "Asia/Tokyo"\n{top}\n[broker]\n{broker}')
        return load(PartySettings, path)

    return read_settings


@pytest.mark.parametrize(
    ("line", "hour"), [("", 23), ('plan_at = "9:00"', 9), ("plan_at = 14:00:00", 14)]
)
def test_tomorrow_is_planned_at_the_set_local_hour(read, line, hour):
    timetable, tokyo = read(line).timetable(), ZoneInfo("Asia/Tokyo")
    opens = timetable.next_opening(datetime(2026, 6, 1, 3, tzinfo=tokyo).timestamp())
    assert opens == datetime(2026, 6, 1, hour, tzinfo=tokyo).timestamp()


@pytest.mark.parametrize(
    ("top", "broker", "message"),
    [
        ("plan_minutes = 45", TLS, "does not divide an hour"),
        ("control_minutes = 7", TLS, "does not divide plan_minutes"),
        ('plan_at = "11pm"', TLS, "plan_at has '11pm'"),
        ("", 'url = "http://me:hush@host"', "broker.url is 'host'"),
        ("", TLS + 'password = "hush"', "no username"),
        ("", TLS + 'username = "u"\npassword = "hush"\npassword_env = "P"', "Keep one"),
        ("", TLS + 'username = "u"\npassword_env = "UNSET_PASSWORD"', "variable is not set"),
        ("", TLS + 'username = "u"\npassword_file = "gone"', "broker.password_file: .*gone"),
        ("", TLS + 'key_file = "k"', "no cert_file"),
        ("", TLS + 'ca_file = "party.toml"', "holds no certificate"),
        ("", 'url = "mqtt://localhost"\nca_file = "c"', "not TLS"),
    ],
)
def test_a_mistake_is_named_and_no_password_is_shown(read, top, broker, message):
    with pytest.raises(InputError, match=message) as raised:
        read(top, broker).broker.endpoint()
    assert "hush" not in str(raised.value)


def test_another_homes_key_is_named_before_any_connection(read, tmp_path):
    init(tmp_path / "s")
    files = 'cert_file = "s/homes/ash/home.crt"\nkey_file = "s/homes/beech/home.key"'
    with pytest.raises(InputError, match="not a certificate and its own key"):
        read(broker=TLS + files).broker.endpoint()


def test_the_environment_can_name_the_broker(read, monkeypatch):
    monkeypatch.setenv("GRIDFLOCK_BROKER_URL", "mqtts://broker:9000")
    assert str(read().broker.endpoint()) == "mqtts://broker:9000"


def test_a_damaged_store_beside_the_config_is_set_aside_with_a_warning(read, tmp_path, caplog):
    (tmp_path / "state.sqlite").write_bytes(b"not a database" * 100)
    read().open_store().close()
    assert "is kept as state.sqlite.damaged-1" in caplog.text
