"""The lock that keeps a second agent, or a check, off a running agent's store."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.protocol.ownership import create_file, wrong_owner


class StoreLockedError(InputError):
    """Another process holds the store."""


def lock_path(state: Path) -> Path:
    return state.with_name(f"{state.name}.lock")


@contextmanager
def lock_store(state: Path) -> Iterator[None]:
    """Raises StoreLockedError if an agent runs on this store. The lock ends with its process."""
    path = lock_path(state)
    if problem := wrong_owner(path):
        raise InputError(problem)
    try:
        create_file(path)
        # SQLite's file lock works on every operating system.
        lock = sqlite3.connect(path, timeout=0.2)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: {error}. Check that this user may write there.") from None
    with closing(lock):
        try:
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise InputError(f"{path}: {error}. Check that this user may write it.") from None
            raise StoreLockedError(
                f"{state} is in use by another agent or check. Stop that, or give this home its "
                "own `state`."
            ) from None
        yield
