"""Tables with a row for each day and a column for each time of day."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from gridflock.readers import limits, table, timestamps
from gridflock.readers.table import RawTable

_STEPS_A_DAY = {24, 25, 48, 50, 96, 100, 288}
_NUMBERED = re.compile(r"(?i)(?:h|he|hr|hour|hora|ora|hh|period)?[ _]?(\d{1,3})")


def unfolded(found: RawTable) -> RawTable:
    """The table with a row for each value, or the table itself if it has that already."""
    name, times = _times_of_day(found)
    kept = [at for at in range(len(found.names)) if at not in times]
    if not times or not any(map(_holds_days, (found.sample(at) for at in kept))):
        return found
    days, steps = len(found.rows), len(times)
    limits.at_most(found.file, days * steps * (len(kept) + 2), limits.MAX_CELLS, "cells")
    day, step = np.divmod(np.arange(days * steps), steps)
    values = pa.chunked_array([c for at in times for c in found.columns[at].cast("string").chunks])
    columns = [
        *(found.columns[at].take(day) for at in kept),
        table.text_column(list(times.values())).take(step),
        values.take(step * days + day),
    ]
    names = [*(found.names[at] for at in kept), name, "value"]
    # Meters that write days as rows count energy, which is worth a warning if no unit is given.
    captions = {len(names) - 1: f"energy {found.captions.get(next(iter(times)), '')}"}
    return replace(
        found, names=names, columns=columns, rows=found.rows[day], captions=captions, main="value"
    )


def _times_of_day(found: RawTable) -> tuple[str, dict[int, str]]:
    if len(found.names) > 1500:
        return "", {}
    names = dict(enumerate(name.partition(" #")[0] for name in found.names))
    clocks = {at: name for at, name in names.items() if timestamps.form(name) == "clock"}
    if len(clocks) >= min(_STEPS_A_DAY):
        if re.fullmatch("0?0:00(:00)?", clocks[max(clocks)]):
            clocks[max(clocks)] = "24:00"
        return "time", clocks
    numbers = {at: int(hit[1]) for at, name in names.items() if (hit := _NUMBERED.fullmatch(name))}
    counted = list(numbers.values())
    if len(counted) in _STEPS_A_DAY and counted[0] < 2 and set(np.diff(counted)) == {1}:
        return "period", {at: str(number) for at, number in numbers.items()}
    return "", {}


def _holds_days(cells: list[str]) -> bool:
    def is_day(cell: str) -> bool:
        kind = timestamps.form(cell)
        whole = kind == "stamp" and re.search(r"[ T]00:00(:00)?$", cell)
        return bool(kind == "date" or whole or (kind == "compact" and len(cell) == 8))

    return sum(map(is_day, cells)) > 0.7 * len(cells) and len(cells) > 0
