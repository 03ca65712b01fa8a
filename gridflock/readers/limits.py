"""How large a data file may be."""

import numpy as np
from numpy.typing import NDArray

from gridflock.config.errors import InputError
from gridflock.series.time_grid import Array

MAX_BYTES = 2 * 2**30
MAX_DOCUMENT_BYTES = 256 * 2**20
"""For JSON, XML and an unpacked workbook, which take many times their size in memory."""
MAX_CELLS = 400_000_000
MAX_DOCUMENT_CELLS = 20_000_000
MAX_COLUMNS = 50_000
MAX_DAYS = 20_000


def check_count(file: str, count: float, limit: int, what: str) -> None:
    """Raises `InputError` if `count` is over `limit`. `what` names the thing counted."""
    if count > limit:
        raise InputError(
            f"{file}: it has {count:,.0f} {what}, and the limit is {limit:,}. "
            "Split it, or export less."
        )


def check_days(file: str, seconds: Array, rows: NDArray[np.int64]) -> None:
    """Raises `InputError` if the times span too many days. `rows` has each time's row number."""
    if (days := (np.nanmax(seconds) - np.nanmin(seconds)) / 86400) > MAX_DAYS:
        first, last = rows[[np.nanargmin(seconds), np.nanargmax(seconds)]]
        raise InputError(
            f"{file}: from row {first} to row {last} it spans {days:,.0f} days, and the "
            f"limit is {MAX_DAYS:,}. Check those dates, or export less."
        )


def check_bytes(file: str, size: int, limit: int) -> None:
    check_count(file, -(-size // 2**20), limit // 2**20, "MiB of data")
