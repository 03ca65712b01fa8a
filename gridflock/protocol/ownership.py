"""Keeps a party's files usable by its own user, even if root runs one of its commands."""

import os
import shlex
from contextlib import suppress
from pathlib import Path


def create_file(path: Path) -> None:
    """Create an empty, private file and its folders, unless it exists."""
    create_folder(path.parent)
    with suppress(FileExistsError):
        path.touch(mode=0o600, exist_ok=False)
        _give_to_folder_owner(path)


def create_folder(path: Path) -> None:
    if not path.exists():
        create_folder(path.parent)
        path.mkdir(exist_ok=True)
        _give_to_folder_owner(path)


def replace_file(path: Path, content: bytes) -> None:
    """Write a private file atomically."""
    draft = path.with_name(f"{path.name}.new")
    draft.unlink(missing_ok=True)
    create_file(draft)
    draft.write_bytes(content)
    draft.replace(path)


def wrong_owner(path: Path) -> str | None:
    """If `path` is closed to this user because it is another's: that, and the remedy."""
    if os.name != "posix" or not os.path.exists(path) or os.access(path, os.R_OK | os.W_OK):  # noqa: PTH110
        return None
    if (owner := path.stat().st_uid) == os.geteuid():
        return None
    return (
        f"{path} belongs to {_user_name(owner)}. Run this as that user, or hand the files over: "
        f"sudo chown {_user_name(os.geteuid())} {shlex.quote(str(path).removesuffix('.lock'))}*"
    )


def _give_to_folder_owner(path: Path) -> None:
    if os.name == "posix" and os.geteuid() == 0:
        folder = path.parent.stat()
        with suppress(PermissionError):  # A container's root may lack the capability.
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)


def _user_name(uid: int) -> str:
    import pwd

    with suppress(KeyError):
        return pwd.getpwuid(uid).pw_name
    return str(uid)
