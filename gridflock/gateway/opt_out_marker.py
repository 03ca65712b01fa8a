"""A second record of the opt-out, which a full disk cannot lose: an empty file needs no space."""

import os
from contextlib import suppress
from pathlib import Path

from gridflock.protocol.ownership import create_file


def marker_path(state: Path) -> Path:
    return state.with_name(f"{state.name}.opt-out")


def mark(state: Path, *, opted_out: bool) -> None:
    with suppress(OSError):
        if opted_out:
            create_file(marker_path(state))
        else:
            marker_path(state).unlink(missing_ok=True)
        folder = os.open(state.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
