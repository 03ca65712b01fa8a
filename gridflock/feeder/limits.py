"""The largest feeder that is read."""

from pathlib import Path

from gridflock.config.text import decode
from gridflock.feeder.findings import Findings

MAX_FILE_BYTES = 50_000_000
MAX_BUSES = 20_000
MAX_CONNECTIONS = 1_000
MAX_LOOPS = 500
"""Each loop fills in the power flow's sparse matrix."""
MAX_ROWS = 100_000
"""In any one table, out-of-service elements included."""


def check_size(count: int, most: int, things: str, findings: Findings) -> None:
    if count > most:
        raise findings.refusal(
            f"there are {count:,} {things}, but the limit is {most:,}. Keep only the network "
            "behind the community's transformer."
        )


def read_text(path: Path, findings: Findings) -> str:
    """The text of a file that is within the size limit."""
    try:
        if not path.is_file():
            raise findings.refusal(f"{path.name} is not a file.")
        check_size(path.stat().st_size, MAX_FILE_BYTES, f"bytes in {path.name}", findings)
        return decode(path.read_bytes())
    except OSError as error:
        raise findings.refusal(f"{path.name} cannot be read: {error.strerror}.") from None
