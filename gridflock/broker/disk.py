"""Atomic file writes, with the ownership and permissions that each party needs."""

import fcntl
import os
import pwd
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gridflock.config.errors import InputError

SECRET_MODE = 0o600


def service_account() -> pwd.struct_passwd:
    """The account that runs the broker and the coordinator: this user, unless that is root."""
    if uid := os.geteuid():
        with suppress(KeyError):
            return pwd.getpwuid(uid)
        return pwd.struct_passwd((str(uid), "", uid, os.getegid(), "", "", ""))
    with suppress(KeyError):
        return pwd.getpwnam("gridflock")
    return pwd.getpwnam("nobody")


def write(path: Path, content: str | bytes, mode: int = 0o644) -> None:
    """Write a file atomically."""
    descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f".{path.name}-")
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            os.fchmod(descriptor, mode)
            _inherit_owner(descriptor, path.parent)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)


def make_folder(path: Path, owner: pwd.struct_passwd | None = None) -> Path:
    """Make a folder that only its owner can open."""
    path.mkdir(mode=0o700, exist_ok=True)
    if owner and os.geteuid() == 0:
        os.chown(path, owner.pw_uid, owner.pw_gid)
    else:
        _inherit_owner(path, path.parent)
    return path


def _inherit_owner(target: int | Path, folder: Path) -> None:
    # What root writes into a party's folder must stay readable by that party.
    if os.geteuid() == 0:
        os.chown(target, folder.stat().st_uid, folder.stat().st_gid)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder, whose entries move into `folder` only if the block succeeds."""
    with tempfile.TemporaryDirectory(dir=folder, prefix=".unfinished-") as name:
        _inherit_owner(Path(name), folder)
        yield Path(name)
        for entry in list(Path(name).iterdir()):
            entry.rename(folder / entry.name)


@contextmanager
def created(folder: Path) -> Iterator[None]:
    """Make a folder and its parents if they are missing, and remove them if the block fails."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"{folder}: {error.strerror}. Choose another folder.") from None
        yield
    except BaseException:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Lock a folder. Without this, two commands at once could lose a revocation."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
