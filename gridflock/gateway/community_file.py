"""Reads the file that a community hands to a home: its folder, as it is or in a tar or zip."""

import tarfile
import tomllib
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import Any

from gridflock.config.errors import InputError
from gridflock.config.secrets import read_head
from gridflock.config.text import decode
from gridflock.protocol.ownership import replace_file
from gridflock.protocol.settings import PartySettings

_CERTIFICATES = {"ca_file": "ca.crt", "cert_file": "home.crt", "key_file": "home.key"}
_NAMES = "agent.toml", *_CERTIFICATES.values()
_MAX_BYTES = 2**16
_MAX_ARCHIVE_BYTES, _MAX_ENTRIES = 64 * 2**20, 200
SHARED_KEYS = {"id", *PartySettings.model_fields} - {"state", "broker"}


def community_tables(path: Path, state: Path) -> dict[str, Any]:
    """The community's keys. The certificates are unpacked beside the store `state`."""
    files = _read(path)
    # A renewed certificate comes by itself, since the operator need not keep the home's key.
    if path.is_file() and (renewed := path.with_name("home.crt")).is_file():
        files["home.crt"] = read_head(renewed, "community_file")
    try:
        tables = tomllib.loads(decode(files["agent.toml"]))
        url = tables["broker"]["url"]
    except (tomllib.TOMLDecodeError, KeyError, TypeError):
        raise InputError(f"community_file: the agent.toml in {path} is damaged.") from None
    broker = {"url": url}
    for key, name in _CERTIFICATES.items():
        target = state.with_name(f"{state.name}.{name}").absolute()
        try:
            if not target.exists() or target.read_bytes() != files[name]:
                replace_file(target, files[name])
        except OSError as error:
            raise InputError(f"community_file: {target}: {error.strerror}.") from None
        broker[key] = str(target)
    return {key: tables[key] for key in SHARED_KEYS & tables.keys()} | {"broker": broker}


def _read(path: Path) -> dict[str, bytes]:
    try:
        found = list(_entries(path))
    except (
        OSError,
        EOFError,
        RuntimeError,
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = getattr(error, "strerror", None) or "it is no tar or zip file that can be read"
        raise InputError(f"community_file: {path}: {cause}. Check the path.") from None
    files = dict(found)
    if len(found) > len(files):
        raise InputError(f"community_file: {path} holds several homes. Ask for this home's alone.")
    if missing := [name for name in _NAMES if name not in files]:
        raise InputError(
            f"community_file: {path} has no {', '.join(missing)}. Ask the operator for the "
            "home's whole folder."
        )
    return files


def _entries(path: Path) -> Iterator[tuple[str, bytes]]:
    """The wanted files. Nothing is ever written under a name that the archive gives."""
    if path.is_dir():
        for name in _NAMES:
            if (path / name).is_file():
                yield name, read_head(path / name, "community_file")
    elif path.stat().st_size > _MAX_ARCHIVE_BYTES:
        raise InputError(f"community_file: {path} is over {_MAX_ARCHIVE_BYTES // 2**20} MiB.")
    elif zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for entry in archive.namelist()[:_MAX_ENTRIES]:
                if (name := PurePosixPath(entry.replace("\\", "/")).name) in _NAMES:
                    with archive.open(entry) as file:
                        yield name, file.read(_MAX_BYTES)
    else:
        with tarfile.open(path) as tar:
            for member in islice(tar, _MAX_ENTRIES):
                name = PurePosixPath(member.name).name
                if name in _NAMES and member.isfile() and (content := tar.extractfile(member)):
                    yield name, content.read(_MAX_BYTES)
