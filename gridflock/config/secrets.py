"""Reading a password or a token, which a config gives as text, as a file or as a variable."""

import os
from pathlib import Path

from gridflock.config.errors import InputError
from gridflock.config.text import decode


def read_secret(key: str, text: str | None, file: Path | None, variable: str | None) -> str | None:
    """The secret that `key`, `key_file` or `key_env` gives. `key` includes its table."""
    if file:
        return decode(read_head(file, f"{key}_file")).rstrip("\r\n")
    if variable and not os.environ.get(variable):
        raise InputError(
            f"{key}_env names {variable}, but that variable is not set. "
            f"Set it to the {key.rpartition('.')[2]}."
        )
    return os.environ[variable] if variable else text


def read_head(path: Path, key: str) -> bytes:
    """The first 64 KiB of the file that `key` names."""
    try:
        with path.open("rb") as file:
            return file.read(2**16)
    except OSError as error:
        raise InputError(
            f"{key}: {path}: {error.strerror}. Check the path, and that this user may read it."
        ) from None
