"""Result tables a piece at a time, so that a file of any size takes little memory.

A row is one line, because a home's id is printable. Rows are in the order of time.
"""

import os
from bisect import bisect_left
from collections.abc import Iterator, Sequence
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
"""From the first instant up to the second."""


def read_chunks(
    path: Path,
    columns: Sequence[str] = (),
    period: Period | None = None,
    pattern: Sequence[bool] = (True,),
) -> Iterator[pd.DataFrame]:
    """At least one frame, which may be empty. Times are in UTC, and ids as the file has them.

    `pattern` says which rows to keep, and repeats. The others are not even parsed.
    """
    wanted = cycle(pattern)
    with path.open("rb") as file:
        header = file.readline()
        names = header.decode().strip().split(",")
        start, end = len(header), file.seek(0, os.SEEK_END)
        if period:
            start, end = (_first_row_from(file, instant, len(header), end) for instant in period)
        types = {name: _TYPES.get(name, pa.float64()) for name in names}
        convert = csv.ConvertOptions(column_types=types, include_columns=list(columns))
        file.seek(start)
        while True:
            rows = file.read(min(CHUNK_BYTES, end - file.tell()))
            rows += file.readline() if file.tell() < end else b""
            if not all(pattern):
                rows = b"".join(compress(BytesIO(rows), wanted))
            text = pa.BufferReader(header + rows)
            table = csv.read_csv(text, csv.ReadOptions(use_threads=False), None, convert)
            yield table.to_pandas(use_threads=False)
            if file.tell() >= end:
                return


def _first_row_from(file: BinaryIO, instant: datetime, start: int, end: int) -> int:
    """Found by bisection, so a day of a long run is read without the days before it."""

    def next_row(position: int) -> int:
        file.seek(position - 1)
        file.readline()
        return file.tell()

    def reached(position: int) -> bool:
        next_row(position)
        stamp = file.readline().partition(b",")[0].strip(b'"')
        return not stamp or datetime.fromisoformat(stamp.decode()) >= instant

    return next_row(bisect_left(range(end), True, start, key=reached))
