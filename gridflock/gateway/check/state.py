"""Checks that the agent could write its store."""

import os
import tempfile
from pathlib import Path

from gridflock.gateway.check.result import CheckResult
from gridflock.gateway.store_lock import lock_path
from gridflock.protocol.ownership import wrong_owner

_NEEDED_BYTES = 4 * 2**20


def check_state(state: Path) -> CheckResult:
    for path in (state, lock_path(state)):
        if problem := wrong_owner(path):
            return CheckResult("FAIL", "state", problem)
    folder = next(path for path in state.absolute().parents if os.path.exists(path))  # noqa: PTH110
    if not os.access(folder, os.W_OK) or (state.exists() and not os.access(state, os.W_OK)):
        return CheckResult("FAIL", "state", f"this user may not write {state}. Change `state`.")
    # Only a write tells, since a quota or a reserve for root does not show as used space.
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(_NEEDED_BYTES))
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        text = f"{folder} cannot take {_NEEDED_BYTES // 2**20} MiB ({error.strerror})."
        return CheckResult("FAIL", "state", f"{text} Free some disk space.")
    return CheckResult("ok", "state", f"{state} can be written.")
