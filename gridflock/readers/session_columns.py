"""Finds the columns of a file of charging sessions, and parses their times and energies."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from gridflock.config.errors import InputError
from gridflock.readers import numbers, table, timestamps, units, vocabulary
from gridflock.readers.table import RawTable
from gridflock.readers.timestamps import Timestamps
from gridflock.readers.vocabulary import Vocabulary
from gridflock.series.time_grid import Array

TIME_EXAMPLE = "2026-06-21 18:30"

_NAMES = {
    "arrive": "arriv(e|al)(_time)?(_utc)?",
    "depart": "depart(ure)?(_time)?(_utc)?",
    "energy_kwh": "energy_kwh",
    "home": "home(_id)?",
}
KNOWN_NAMES = Vocabulary(" ".join(_NAMES.values()))


class SessionColumns(NamedTuple):
    """The index of each column in its table."""

    arrive: int
    depart: int
    energy_kwh: int
    home: int | None


def holds_sessions(raw: RawTable) -> bool:
    words = (Vocabulary(_NAMES[name]) for name in ("arrive", "depart", "energy_kwh"))
    return all(any(map(each.fullmatch, raw.names)) for each in words)


def find_columns(raw: RawTable) -> SessionColumns:
    """Raises `InputError` for each column that is missing or comes twice."""
    found, problems = {}, []
    for name, pattern in _NAMES.items():
        words = Vocabulary(pattern)
        columns = [
            col
            for col, written in enumerate(raw.names)
            if words.fullmatch(written) or words.fullmatch(raw.heading(col))
        ]
        if len(columns) > 1:
            problems.append(f"{raw.file}: it has {len(columns)} columns for {name}. Keep one.")
        elif columns:
            found[name] = columns[0]
        elif name != "home":
            problems.append(
                f"{raw.file}: it has no column {name}, only {vocabulary.join_names(raw.names)}. "
                "Name the columns arrive, depart and energy_kwh in a row above the sessions."
            )
    if problems:
        raise InputError(*problems)
    return SessionColumns(found["arrive"], found["depart"], found["energy_kwh"], found.get("home"))


def parse_times(raw: RawTable, columns: SessionColumns, order: str | None) -> Timestamps:
    """The times, with the arrivals at index 0 and the departures at index 1."""
    pair, size = (columns.arrive, columns.depart), len(raw.rows)
    kinds = [_kind(raw, col) for col in pair]
    wall, offset = np.full((2, 2, size), np.nan)
    # Parsed together, the columns get the same order of day and month, and either can settle it.
    for kind in dict.fromkeys(kinds) if size else ():
        sides = [side for side in (0, 1) if kinds[side] == kind]
        texts = [raw.columns[pair[side]].cast(pa.string()).fill_null("") for side in sides]
        cells = pa.chunked_array([chunk for text in texts for chunk in text.chunks])
        try:
            stamps, _ = timestamps.parse(cells, kind, order)
        except timestamps.AmbiguousDateError as error:
            raise table.ambiguous_date_error(raw, error.row % size) from None
        wall[sides], offset[sides] = stamps.wall.reshape(-1, size), stamps.offset.reshape(-1, size)
    return Timestamps(wall, offset)


def parse_kwh(raw: RawTable, column: int, decimal: str | None) -> Array:
    """A column's energies, and NaN for whatever is not one."""
    if not len(raw.rows):
        return np.empty(0)
    if (unit := units.unit_in(raw.captions.get(column, ""))) and unit != units.KWH:
        raise InputError(
            f"{raw.file}: the column {raw.names[column]} is marked as {unit.name}. Give it in kWh."
        )
    cells, sample = raw.columns[column], raw.sample(column)
    decimal = decimal or numbers.decimal_mark(sample)
    try:
        if numbers.suffix_of(sample).lower().endswith("wh"):
            return numbers.to_floats_in("kWh", cells, decimal, raw.delimiter)
        return numbers.to_floats(cells, decimal, raw.delimiter)
    except numbers.AmbiguousNumberError as error:
        raise table.ambiguous_number_error(raw, column, error.row) from None


def _kind(raw: RawTable, column: int) -> str:
    kinds = Counter(filter(None, map(timestamps.classify, raw.sample(column))))
    # Spreadsheets leave out the time at midnight, but no car always comes or goes then.
    if kinds.keys() == {"date"}:
        raise InputError(
            f"{raw.file}: the column {raw.names[column]} has dates but no times of day. "
            f"Put both in one cell, like {TIME_EXAMPLE}."
        )
    commonest = max(kinds, key=kinds.__getitem__, default="stamp")
    return commonest if commonest in ("epoch", "serial") else "stamp"
