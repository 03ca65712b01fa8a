"""Converts local clock times to instants, across both daylight saving changes."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.readers import vocabulary
from gridflock.readers.table import RawTable
from gridflock.readers.timestamps import DAY
from gridflock.readers.vendors import VendorDefaults
from gridflock.series.time_grid import Array

_QUARTER = 900
_EPOCH = datetime(1970, 1, 1)
_ABBREVIATIONS = {
    "cet|cest|mez|mesz": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "wet ?/ ?west": "Europe/Lisbon",
    "gmt ?/ ?bst": "Europe/London",
}


def stated_zone(
    table: RawTable, time_column: int, defaults: VendorDefaults
) -> tuple[tzinfo | None, bool]:
    """The zone that a file names, and whether it is certain enough to override `timezone`."""
    if defaults.zone:
        return defaults.zone, defaults.zone_is_certain
    heading = table.heading(time_column)
    if zone := _zone_in(heading):
        return zone, zone is UTC and "utc" in heading.lower()
    columns = [col for col, name in enumerate(table.names[:50]) if vocabulary.ZONE.fullmatch(name)]
    texts = [cell for col in columns for cell in table.sample(col)[:1]]
    for note, below in pairwise([*table.notes, ""]):
        if vocabulary.ZONE.found_in(note):
            texts += [re.sub(r"(?i)utc.offset", "", note), *[below] * (":" not in note + below)]
        # "Export time: 12:00 UTC" says nothing about the rows.
        elif vocabulary.TIMES.found_in(note) and not re.search(r"\d[-/.:]\d\d", note):
            texts.append(note)
    return next(filter(None, map(_zone_in, texts)), None), False


def _zone_in(text: str) -> tzinfo | None:
    for name in re.findall(r"\b[A-Z][a-z]+(?:/[A-Z][A-Za-z_-]{1,30}){1,2}", text[:500]):
        try:
            return ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            continue
    text = re.sub(r"(?<=[a-z])(?=UTC|Utc|CET)|_", " ", text).lower()
    for abbreviations, name in _ABBREVIATIONS.items():
        if re.search(rf"\b({abbreviations})\b", text):
            return ZoneInfo(name)
    if fixed := re.search(r"\b(?:utc|gmt)\b(?: ?([-+])(1[0-4]|0?\d)(?::?([0-5]\d))?)?", text):
        ahead = timedelta(hours=int(fixed[2] or 0), minutes=int(fixed[3] or 0))
        return timezone(-ahead if fixed[1] == "-" else ahead) if ahead else UTC
    return None


def instants(wall: Array, zone: tzinfo) -> Array:
    """Instants for clock times in the order they were written; NaN where the clock skips one."""
    first, second = offsets(wall, zone)
    result = np.where(first < second, np.nan, wall - first)
    repeated = np.flatnonzero(first > second)
    steps = np.sign(np.diff(wall))
    if steps.sum() < 0:  # Newest first.
        repeated = repeated[::-1]
    change = (wall[repeated] + DAY / 2) // DAY
    for day in np.unique(change):
        rows = repeated[change == day]
        later = rows[_is_second_occurrence(wall[rows])]
        result[later] = wall[later] - second[later]
    return result


def _is_second_occurrence(wall: Array) -> np.typing.NDArray[np.bool_]:
    """The repeated hour comes either as two runs, or sorted by the clock with each time twice."""
    back = np.flatnonzero(np.diff(wall) < 0)
    if len(back) == 1:
        return np.asarray(np.arange(len(wall)) > back[0])
    order = np.argsort(wall, kind="stable")
    first, after = (np.searchsorted(wall[order], wall, side) for side in ("left", "right"))
    return np.asarray(2 * (np.argsort(order) - first) >= after - first)


def offsets(wall: Array, zone: tzinfo) -> tuple[Array, Array]:
    """Seconds ahead of UTC before and after a clock change, which differ only during one."""

    def look_up(times: Array, fold: int) -> Array:
        moments = ((_EPOCH + timedelta(seconds=time)).replace(fold=fold) for time in times.tolist())
        return np.array([(zone.utcoffset(time) or timedelta()).total_seconds() for time in moments])

    days, day = np.unique(wall // DAY * DAY, return_inverse=True)
    first, second = look_up(days, 0)[day], look_up(days + DAY, 1)[day]
    changing = first != second
    quarters, quarter = np.unique(wall[changing] // _QUARTER * _QUARTER, return_inverse=True)
    first[changing], second[changing] = (look_up(quarters, fold)[quarter] for fold in (0, 1))
    return first, second
