"""A live coordinator takes a new transformer limit, on a virtual clock."""

import json
from math import inf
from threading import Event

import pytest

from gridflock.config.errors import InputError
from gridflock.coordinator.service import live_limits, metrics
from tests.coordinator.service.scripted_community import (
    ScriptedCommunity,
    ScriptedHome,
    at,
    samples,
)

FILE = 'import_limit_kw = { file = "orders.csv" }'
TOPIC = 'import_limit_kw = { topic = "dso", max_kw = 9 }\nbroker.url = "mqtt://127.0.0.1:1"'


class Operator:
    """Two homes that want 5 kW each, and can go down to 1."""

    def __init__(self, folder, table):
        self.folder = folder
        self.edit(table)
        homes = {name: ScriptedHome(5.0, room_kw=4) for name in ("ash", "beech")}
        self.community = ScriptedCommunity(homes, at("11:58"), config=folder / "coordinator.toml")
        self.community.run(at("12:04:59"))

    def edit(self, table, top=""):
        shared = 'community = "elm"\ntimezone = "Europe/Berlin"\nbroker.url = "mqtt://x"'
        (self.folder / "coordinator.toml").write_text(f"{shared}\n{top}\n[coordinator]\n{table}")

    def send(self, payload):
        self.community.limits.on_message("dso", payload.encode())

    def next_total_kw(self):
        """What the homes draw in the step that begins in a second."""
        step = int(self.community.now) + 1
        self.community.run(step + 299)
        return round(sum(home.followed_kw[step] for home in self.community.homes.values()), 3)

    @property
    def notes(self):
        return " ".join(text for _, text in self.community.status().warnings)


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr(live_limits, "READ_WAIT_SECONDS", 60)


def test_an_edit_counts_at_once_and_a_broken_one_keeps_the_limit(tmp_path):
    operator = Operator(tmp_path, "")
    assert operator.next_total_kw() == 10
    operator.edit("import_limit_kw = 6")
    assert operator.next_total_kw() == 6
    for broken, problem in (("= -40", "must be at least 0"), ("== 4", "not valid TOML")):
        operator.edit(f"import_limit_kw {broken}")
        assert operator.next_total_kw() == 6
        assert "it keeps its limits" in operator.notes and problem in operator.notes
    operator.edit('import_limit_kw = { "12:30" = 4, "12:35" = inf }')
    assert [operator.next_total_kw() for _ in range(3)] == [10, 4, 10]
    assert operator.notes == ""


def test_other_keys_are_named_as_needing_a_restart(tmp_path):
    operator = Operator(tmp_path, "")
    operator.edit("import_limit_kw = 6\nmax_rounds = 7", top='broker.username = "new"')
    assert operator.next_total_kw() == 6
    assert "a restart for the new broker.username, coordinator.max_rounds in" in operator.notes


def test_a_files_last_good_limit_outlasts_a_broken_file_and_a_restart(tmp_path):
    with pytest.raises(InputError, match=r"coordinator\.import_limit_kw: .*orders\.csv"):
        Operator(tmp_path, FILE)
    (tmp_path / "orders.csv").write_text("time,kw\n2026-06-01 00:00,8")
    operator = Operator(tmp_path, FILE)
    (tmp_path / "orders.csv").unlink()
    operator.community.restart()
    assert operator.next_total_kw() == 8
    (tmp_path / "orders.csv").write_text("time,kw\n2026-06-01 00:00,8\n2026-06-10 12:10,3")
    assert operator.next_total_kw() == 3
    (tmp_path / "orders.csv").write_text("time,kw\n2026-06-01 00:00,-1")
    assert operator.next_total_kw() == 3
    operator.community.restart()
    assert operator.next_total_kw() == 3
    assert "keeps the limit that it had" in operator.notes and "row 2" in operator.notes


def test_a_file_that_hangs_holds_up_no_dispatch(tmp_path, monkeypatch):
    operator, released = Operator(tmp_path, "import_limit_kw = 6"), Event()
    load = live_limits.load
    monkeypatch.setattr(live_limits, "load", lambda *args: released.wait() and load(*args))
    monkeypatch.setattr(live_limits, "READ_WAIT_SECONDS", 0.01)
    operator.edit("import_limit_kw = 3.0")
    assert operator.next_total_kw() == 6
    assert "still reading" in operator.notes
    monkeypatch.setattr(live_limits, "READ_WAIT_SECONDS", 60)
    released.set()
    operator.community.limits._reader.join()
    assert operator.next_total_kw() == 3


def test_a_number_on_the_topic_holds_until_the_next_and_across_a_restart(tmp_path):
    operator = Operator(tmp_path, TOPIC)
    assert operator.next_total_kw() == 9
    operator.send("4.5")
    assert operator.next_total_kw() == 4.5
    operator.community.now = at("12:00", "2026-08-10")
    operator.community.store.prune(before=operator.community.now)
    operator.community.restart()
    operator.community.run(at("12:04:59", "2026-08-10"))
    assert operator.next_total_kw() == 4.5
    operator.edit(TOPIC.replace("9", "8.5"))
    assert operator.next_total_kw() == 4.5
    for lifting in ("inf", "null", '"none"', "[]", "500"):
        operator.send("3")
        operator.send(lifting)
        assert operator.next_total_kw() == 8.5


def test_a_message_is_stored_at_once_and_its_repeats_are_not(tmp_path):
    operator = Operator(tmp_path, TOPIC)
    operator.send("4")
    operator.community.run(operator.community.now)
    operator.community.restart()
    assert operator.community.status().limits_now_kw == {"import_limit_kw": 4}
    operator.send("4")
    assert not operator.community.limits.apply().records


def test_a_list_on_the_topic_is_a_schedule(tmp_path):
    operator = Operator(tmp_path, TOPIC.replace("max_kw = 9", 'path = "orders", scale = 0.001'))
    orders = [
        {"start": "2026-06-10T12:10", "kw": 8000},
        {"start": "2026-06-10T10:17Z", "end": at("12:20"), "kw": 3000},
        {"start": "2026-06-10T12:25", "kw": None},
    ]
    operator.send(json.dumps({"orders": orders}))
    assert [operator.next_total_kw() for _ in range(5)] == [10, 8, 3, 8, 10]


def test_a_bad_payload_warns_and_changes_nothing(tmp_path):
    operator = Operator(tmp_path, TOPIC)
    operator.send("4")
    payloads = ["", "-1", "-inf", "NaN", "true", "unavailable", "[3]", '{"kw": 3}']
    payloads += ['[{"start": "soon", "kw": 3}]', '[{"start": 9, "end": 8, "kw": 3}]']
    for payload in payloads:
        operator.send(payload)
    assert operator.next_total_kw() == 4
    assert operator.notes.count("it keeps its import_limit_kw, because dso") == len(payloads)


def test_a_topic_needs_a_broker(tmp_path):
    with pytest.raises(InputError, match=r"no \[coordinator.broker\]"):
        Operator(tmp_path, 'export_limit_kw = { topic = "dso" }')


def test_the_past_keeps_the_limits_that_were_in_force(tmp_path):
    operator = Operator(tmp_path, "import_limit_kw = 6")
    operator.next_total_kw()
    operator.edit("import_limit_kw = 7.5")
    operator.community.restart()
    status = operator.community.status()
    assert status.today.limits.import_limit_kw[143:147].tolist() == [inf, 6, 6, 7.5]
    found = samples(metrics.render(status).decode())
    assert found["gridflock_import_limit_kw"] == 7.5 and "gridflock_export_limit_kw" not in found
    operator.next_total_kw()
    assert "metered" not in operator.notes


def test_a_limit_out_of_reach_gets_one_warning_for_each_episode(tmp_path):
    operator = Operator(tmp_path, TOPIC)
    community = operator.community
    community.homes["beech"].off_kw = 1
    for payload, until in (("1", "12:19"), ("9", "12:29"), ("0.5", "12:39")):
        operator.send(payload)
        community.run(at(f"{until}:59"))
        community.restart()
    found = samples(metrics.render(community.status()).decode())
    assert found["gridflock_limit_passed", "import_limit_kw"] == 1
    for payload, until in (("9", "13:19"), ("2", "13:29")):
        operator.send(payload)
        community.run(at(f"{until}:59"))
    assert len([text for text in community.warnings if "metered total" in text]) == 2
    second, first = (text for _, text in community.status().warnings if "metered" in text)
    assert first == (
        "the metered total passed import_limit_kw 0.5 by up to 2.5 kW on 2026-06-10 from 12:05 "
        "to 12:35. Most was drawn by beech, ash."
    )
    assert "2 by up to 1.0 kW on 2026-06-10 from 13:20 to 13:25" in second
