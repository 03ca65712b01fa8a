"""NEM12, Australia's meter data format: a 200 record names a channel, and a 300 holds one day."""

import re

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import table
from gridflock.readers.table import RawTable, Rows

_DIRECTIONS = {"E": "import", "B": "export"}


def is_nem12(head: Rows) -> bool:
    kinds = [(row[0].strip(), row[1].strip()) for row in head[:20] if len(row) > 1]
    days = any(kind == "300" and re.fullmatch(r"\d{8}", day) for kind, day in kinds)
    return days and any(kind == "200" for kind, _ in kinds)


def read(file: str, rows: Rows) -> RawTable:
    columns: dict[str, list[str]] = {
        name: [] for name in ("nmi", "channel", "unit", "start", "value")
    }
    row_numbers: list[int] = []
    channel: list[str] = []
    for number, cells in enumerate(rows, 1):
        row = [cell.strip() for cell in cells]
        if row[:1] == ["200"]:
            channel = row
        if row[:1] != ["300"]:
            continue
        minutes = int(channel[8]) if len(channel) > 8 and channel[8].isdecimal() else 0
        count = 1440 // minutes if minutes else 0
        values, quality = row[2 : 2 + count], "".join(row[2 + count : 3 + count])
        if not count or len(values) < count or quality[:1].isdigit():
            raise InputError(
                f"{file}: row {number} does not hold one value for each interval that the 200 "
                "record above it announces. Export the NEM12 file again."
            )
        suffix = channel[4].upper()
        columns["nmi"] += [channel[1]] * count
        columns["channel"] += [f"{suffix} {_DIRECTIONS.get(suffix[:1], 'reactive')}"] * count
        columns["unit"] += [channel[7]] * count
        # Market time is Brisbane's, UTC+10, all year.
        columns["start"] += [
            f"{row[1]}T{m // 60:02}{m % 60:02}+10:00" for m in range(0, count * minutes, minutes)
        ]
        columns["value"] += [""] * count if quality.upper() == "N" else values
        row_numbers += [number] * count
    raw = table.from_columns(file, columns)
    raw.rows = np.array(row_numbers)
    return raw
