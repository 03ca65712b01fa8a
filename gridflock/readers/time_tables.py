"""Turns a checked table of times, days or months into a profile."""

from collections.abc import Iterator
from itertools import product
from typing import Any

from gridflock.series.calendar_check import WHOLE_YEAR, Scope, narrowed
from gridflock.series.profile import CalendarTable, DailyTable
from gridflock.series.quantity import is_calendar, minute_of_day


def table_profile(table: dict[str, Any]) -> DailyTable | CalendarTable:
    if not is_calendar(table):
        return _daily(table)
    scopes, tables = zip(*_entries(table, WHOLE_YEAR), strict=True)
    choices = [[0] * 7 for _ in range(12)]
    for index, scope in enumerate(scopes):
        for month, day in product(scope["month"], scope["day"]):
            choices[month][day] = index
    return CalendarTable(tables, tuple(map(tuple, choices)))


def _entries(value: Any, scope: Scope) -> Iterator[tuple[Scope, DailyTable]]:
    """Each number and table of times inside `value`, with the days and months that it is for."""
    if is_calendar(value):
        for key, entry in value.items():
            yield from _entries(entry, narrowed(scope, key))
    else:
        yield scope, _daily(value if isinstance(value, dict) else {"00:00": value})


def _daily(table: dict[str, float]) -> DailyTable:
    rows = sorted((minute_of_day(clock), value) for clock, value in table.items())
    return DailyTable(*zip(*rows, strict=True))
