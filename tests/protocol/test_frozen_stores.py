"""Every release must resume from every earlier one's stores, so a new field needs a default."""

import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

from gridflock.protocol.store import SqliteStore
from gridflock.protocol.topics import COORDINATOR
from tests.protocol.community import END, InMemoryCommunity, at

_ONLY_IN_RECORDS = {
    "call",
    "commit",
    "dispatch",
    "grid",
    "market",
    "plan",
    "round",
    "timezone",
    "v",
}


def with_new_fields(value):
    if isinstance(value, list):
        return [with_new_fields(each) for each in value]
    if isinstance(value, dict):
        new = {"novelty": 1} if value.keys() & _ONLY_IN_RECORDS else {}
        return {key: with_new_fields(each) for key, each in value.items()} | new
    return value


def as_a_later_release_would(db):
    rows = db.execute("SELECT day, key, value FROM records").fetchall()
    for day, key, value in [*rows, (END, "novelty/1", msgpack.packb({}))]:
        data = msgpack.packb(with_new_fields(msgpack.unpackb(value)))
        db.execute("REPLACE INTO records VALUES (?, ?, ?, ?)", (day, key, data, zlib.crc32(data)))


@pytest.fixture(params=[False, True], ids=["as written", "with unknown fields and records"])
def resumed(request, tmp_path):
    def resume(moment, now):
        community = InMemoryCommunity(running="b", expected="b", now=now)
        for name in (COORDINATOR, "b"):
            with closing(sqlite3.connect(tmp_path / name)) as db, db:
                dump = Path(__file__).with_name("stores") / f"1-{moment}-{name}.sql"
                db.executescript(dump.read_text())
                if request.param:
                    as_a_later_release_would(db)
            community.stores[name] = SqliteStore(tmp_path / name, flush=False)
            community.start(name)
        return community

    return resume


def test_format_1_resumes_the_rounds(resumed):
    community = resumed("planning", "eve 23:05").run("eve 23:05")
    first = community.sent("call")[0].message
    assert (first.plan, first.round) == (at("eve 23:00"), 3)
    assert (community.agreed, community.commitment.members["b"].commit.plan) == ("b", first.plan)


def test_format_1_resumes_the_day(resumed):
    community = resumed("day", "02:42").run("02:45")
    assert (community.agreed, community.sent("call"), community.sent("ask")) == ("b", [], [])
    assert community.commitment.members["b"].commit.plan == at("02:31")
    assert community.simulated_homes["b"].aims_kw[at("02:45")] == pytest.approx(
        community.commitment.members["b"].kw[0]
    )
