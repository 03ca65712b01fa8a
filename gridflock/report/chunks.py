"""Reads result tables in chunks, so that a file of any size takes little memory.

Each row is one line, because a home's id has only printable characters. Rows are in time order.
"""

import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from csv import reader as split_rows
from datetime import datetime
from io import BytesIO
from itertools import compress, cycle
from pathlib import Path
from typing import BinaryIO

import pandas as pd
import pyarrow as pa
from pyarrow import csv

CHUNK_BYTES = 4 * 2**20
_TYPES = {
    "time": pa.timestamp("s", "UTC"),
    "day": pa.string(),
    "home": pa.dictionary(pa.int32(), pa.string()),
    "committed": pa.bool_(),
}

Period = tuple[pd.Timestamp, pd.Timestamp]
"""The start, which is included, and the end, which is not."""


def read_chunks(
    path: Path,
    columns: Sequence[str] = (),
    period: Period | None = None,
    row_mask: Sequence[bool] = (True,),
) -> Iterator[pd.DataFrame]:
    """Yield at least one frame, which may be empty. Times are in UTC, and ids as in the file.

    `row_mask` selects the rows to keep, and repeats. The other rows are not parsed.
    """
    wanted = cycle(row_mask)
    with path.open("rb") as file:
        header = file.readline()
        names = _names(header)
        start, end = len(header), file.seek(0, os.SEEK_END)
        if period:
            start, end = (_first_row_from(file, instant, len(header), end) for instant in period)
        # In a table of steps, any name but these two may be a device's column.
        typed = ("time", "home") if "time" in names else _TYPES
        types = {name: _TYPES[name] if name in typed else pa.float64() for name in names}
        convert = csv.ConvertOptions(column_types=types, include_columns=list(columns))
        file.seek(start)
        while True:
            rows = file.read(min(CHUNK_BYTES, end - file.tell()))
            rows += file.readline() if file.tell() < end else b""
            if not all(row_mask):
                rows = b"".join(compress(BytesIO(rows), wanted))
            text = pa.BufferReader(header + rows)
            table = csv.read_csv(text, csv.ReadOptions(use_threads=False), None, convert)
            yield table.to_pandas(use_threads=False)
            if file.tell() >= end:
                return


def read_header(path: Path) -> list[str]:
    with path.open("rb") as file:
        return _names(file.readline())


def _names(header: bytes) -> list[str]:
    return next(split_rows([header.decode()]))


def _first_row_from(file: BinaryIO, instant: datetime, start: int, end: int) -> int:
    """The offset of the first row at or after `instant`. Bisection avoids reading earlier days."""

    def next_row(position: int) -> int:
        file.seek(position - 1)
        file.readline()
        return file.tell()

    def reached(position: int) -> bool:
        next_row(position)
        timestamp = file.readline().partition(b",")[0].strip(b'"')
        return not timestamp or datetime.fromisoformat(timestamp.decode()) >= instant

    return next_row(bisect_left(range(end), True, start, key=reached))
