import signal
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from gridflock.config.errors import InputError
from gridflock.protocol.messages import CommitRequest
from gridflock.protocol.party import StoreWrite
from gridflock.protocol.store import InMemoryStore, SqliteStore, load_record


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "state.sqlite"
    with closing(SqliteStore(path, flush=False)) as store:
        store.write(StoreWrite(day, "ask", CommitRequest(end=day)) for day in range(300))
    return path


def execute(path, statement):
    with closing(sqlite3.connect(path)) as db, db:
        db.execute(statement)


@pytest.mark.parametrize("store", [InMemoryStore, lambda: SqliteStore(None)])
def test_records_are_replaced_forgotten_and_pruned_by_day(store):
    store = store()
    store.write(StoreWrite(day, key, CommitRequest(end=0)) for day in (1, 2, 3) for key in "xy")
    store.write([StoreWrite(2, "x", CommitRequest(end=9)), StoreWrite(3, "y", None)])
    assert set(store.read(since=3)) == {(3, "x")}
    store.prune(before=2)
    assert set(store.read(since=0)) == {(2, "x"), (2, "y"), (3, "x")}
    assert load_record(store.read(since=0), CommitRequest, 2, "x") == CommitRequest(end=9)


DAMAGE = {
    "junk": lambda path: path.write_bytes(b"not a database" * 100),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[:9000]),
    "a page of zeros": lambda path: path.write_bytes(
        path.read_bytes()[:4096] + bytes(4096) + path.read_bytes()[8192:]
    ),
    "a byte of a value": lambda path: path.write_bytes(path.read_bytes().replace(b"lost", b"lust")),
    "no table": lambda path: execute(path, "ALTER TABLE records RENAME TO other"),
    "another program's": lambda path: execute(path, "PRAGMA application_id = 1"),
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
def test_a_damaged_store_is_set_aside_and_never_overwritten(path, damage):
    earlier = path.with_name("state.sqlite.damaged-1")
    earlier.write_bytes(b"earlier")
    damage(path)
    damaged = path.read_bytes()
    with closing(SqliteStore(path, flush=False)) as store:
        assert f"{path} is damaged" in store.notice
        assert "kept as state.sqlite.damaged-2" in store.notice
        store.write([StoreWrite(1, "ask", CommitRequest(end=1))])
        assert list(store.read(since=0)) == [(1, "ask")]
    assert path.with_name("state.sqlite.damaged-2").read_bytes() == damaged
    assert earlier.read_bytes() == b"earlier"


def test_a_store_from_a_later_release_is_refused_and_left_alone(path):
    execute(path, "PRAGMA user_version = 2")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"has format 2.*Upgrade gridflock"):
        SqliteStore(path)
    assert [each.read_bytes() for each in path.parent.iterdir()] == [before]


def test_a_store_that_is_locked_is_not_taken_for_damaged(path):
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN EXCLUSIVE")
        with pytest.raises(InputError, match="no other process uses this file"):
            SqliteStore(path)
    assert list(path.parent.iterdir()) == [path]


DIES_WRITING = """
import os, pathlib, signal, sys
from gridflock.protocol.messages import Dispatch
from gridflock.protocol.party import Record
from gridflock.protocol.store import SqliteStore

def records():
    for day in range(300):
        yield Record(day, "ask", Dispatch(at=0, mu=0, missed=("x" * 20_000,)))
    os.kill(os.getpid(), signal.SIGKILL)

SqliteStore(pathlib.Path(sys.argv[1])).write(records())
"""


def test_a_kill_in_the_middle_of_a_write_leaves_the_store_as_it_was(path):
    size = path.stat().st_size
    assert subprocess.run([sys.executable, "-c", DIES_WRITING, path]).returncode == -signal.SIGKILL
    assert path.stat().st_size > size, "the write must have reached the file"
    with closing(SqliteStore(path)) as store:
        assert store.notice is None
        assert [value["end"] for value in store.read(since=0).values()] == list(range(300))
