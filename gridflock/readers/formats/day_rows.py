"""Tables with a row for each day and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridflock.readers import limits, table, timestamps
from gridflock.readers.table import RawTable

_STEPS_PER_DAY = {24, 25, 48, 50, 96, 100, 288}
_NUMBERED = re.compile(r"(?i)(?:h|he|hr|hour|hora|ora|hh|period)?[ _]?(\d{1,3})")


def unpivot(raw: RawTable) -> RawTable:
    """The table with one row for each value. A table in another layout is returned as it is."""
    name, times = _times_of_day(raw)
    kept = [col for col in range(len(raw.names)) if col not in times]
    if not times or not any(map(_holds_dates, (raw.sample(col) for col in kept))):
        return raw
    days, steps = len(raw.rows), len(times)
    limits.check_count(raw.file, days * steps * (len(kept) + 2), limits.MAX_CELLS, "cells")
    day, step = np.divmod(np.arange(days * steps), steps)
    values = pa.chunked_array([c for col in times for c in raw.columns[col].cast("string").chunks])
    columns = [
        *(raw.columns[col].take(day) for col in kept),
        table.text_column(list(times.values())).take(step),
        values.take(step * days + day),
    ]
    names = [*(raw.names[col] for col in kept), name, "value"]
    # This layout usually holds energy. The caption causes a warning if no unit is given.
    captions = {len(names) - 1: f"energy {raw.captions.get(next(iter(times)), '')}"}
    return replace(
        raw,
        names=names,
        columns=columns,
        rows=raw.rows[day],
        captions=captions,
        value_column="value",
    )


def _times_of_day(raw: RawTable) -> tuple[str, dict[int, str]]:
    if len(raw.names) > 1500:
        return "", {}
    names = dict(enumerate(name.partition(" #")[0] for name in raw.names))
    clocks = {col: name for col, name in names.items() if timestamps.classify(name) == "clock"}
    if len(clocks) >= min(_STEPS_PER_DAY):
        if re.fullmatch("0?0:00(:00)?", clocks[max(clocks)]):
            clocks[max(clocks)] = "24:00"
        return "time", clocks
    numbers = {
        col: int(hit[1]) for col, name in names.items() if (hit := _NUMBERED.fullmatch(name))
    }
    periods = list(numbers.values())
    if len(periods) in _STEPS_PER_DAY and periods[0] < 2 and set(np.diff(periods)) == {1}:
        return "period", {col: str(number) for col, number in numbers.items()}
    return "", {}


def _holds_dates(cells: list[str]) -> bool:
    def is_date(cell: str) -> bool:
        kind = timestamps.classify(cell)
        at_midnight = kind == "stamp" and re.search(r"[ T]00:00(:00)?$", cell)
        return bool(kind == "date" or at_midnight or (kind == "compact" and len(cell) == 8))

    return sum(map(is_date, cells)) > 0.7 * len(cells) and len(cells) > 0
