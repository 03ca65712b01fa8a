"""The table that every format is turned into, and how to find it among titles and notes."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from gridflock.config.errors import InputError
from gridflock.readers import limits, numbers, timestamps, units, vocabulary

Indices = NDArray[np.int64]
Rows = Sequence[Sequence[str]]

HEAD_ROWS = 200
"""The table must begin within this many rows."""
_HEADER_ROWS = 10
_SAMPLE_ROWS = 16
_NO_NAME = re.compile(r"(?i)\W*|-?\d+[.,]\d+|analog|counter")


@dataclass
class RawTable:
    """Columns of text (or of floats) in Arrow arrays, with whatever the file says around them."""

    file: str
    names: list[str]
    columns: list[Any]
    rows: Indices
    """The number by which a user finds each row in the file."""
    captions: dict[int, str] = field(default_factory=dict)
    """For a column, its cells in the other header rows."""
    notes: list[str] = field(default_factory=list)
    delimiter: str = ""
    warnings: list[str] = field(default_factory=list)
    main: str | None = None
    """The only column of values, if the layout settles that."""
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def heading(self, column: int) -> str:
        return f"{self.names[column]} {self.captions.get(column, '')}".strip()

    def cell(self, column: int, row: int) -> str:
        return cell_text(self.columns[column][int(row)].as_py()).strip(numbers.PADDING)

    def sample(self, column: int) -> list[str]:
        """Some cells that are not blank, from the start, the middle and the end."""
        if column not in self._samples:
            cells, size = self.columns[column], len(self.rows)
            places = range(0, size, max(_SAMPLE_ROWS, (size - _SAMPLE_ROWS) // 2))
            found = _filled([c for at in places for c in cells.slice(at, _SAMPLE_ROWS).to_pylist()])
            if len(found) < _SAMPLE_ROWS < size / 3:
                found += _filled(pc.unique(cells).slice(0, _SAMPLE_ROWS).to_pylist())
            self._samples[column] = found
        return self._samples[column]


class Header(NamedTuple):
    first_row: int
    """Where the data begin, counted from 0."""
    names: list[str]
    captions: dict[int, str]
    notes: list[str]


def cell_text(value: object) -> str:
    """A typed cell as text in which no decimal point can be taken for a thousands point."""
    if isinstance(value, float):
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).removesuffix(".0")
    return "" if value is None else str(value)


def text_column(cells: Sequence[str]) -> Any:
    return pa.chunked_array([pa.array(cells, pa.string())])


def from_columns(file: str, columns: dict[str, list[str]], notes: Sequence[str] = ()) -> RawTable:
    limits.at_most(file, len(columns), limits.MAX_COLUMNS, "columns")
    cells = [text_column(column) for column in columns.values()]
    if not cells or not len(cells[0]):
        raise no_table(file)
    return RawTable(file, list(columns), cells, np.arange(len(cells[0])) + 1, notes=list(notes))


def from_rows(file: str, rows: Rows) -> RawTable | None:
    header = find_header(file, rows[:HEAD_ROWS])
    if header is None:
        return None
    body, width = rows[header.first_row :], len(header.names)
    limits.at_most(file, len(body) * width, limits.MAX_DOCUMENT_CELLS, "cells")
    columns = [
        text_column([row[at] if at < len(row) else "" for row in body]) for at in range(width)
    ]
    numbered = np.arange(len(body)) + header.first_row + 1
    return RawTable(file, header.names, columns, numbered, header.captions, header.notes)


def no_table(file: str) -> InputError:
    return InputError(
        f"{file}: it has no rows with a date and a value. Each row needs a time, like "
        "2026-06-21T12:00+02:00, and a number."
    )


def dated_rows(head: Rows) -> tuple[int, list[int]]:
    """The column that most often holds a date, and the rows in which it does."""
    found: dict[tuple[int, int], list[int]] = {}
    for number, row in enumerate(head):
        # Times stand near either end of a row, however wide it is.
        for at in {*range(len(row))[:24], *range(len(row))[-4:]} if len(row) > 1 else ():
            if likeness := timestamps.likeness(row[at]):
                found.setdefault((likeness, at), []).append(number)
    if not found:
        return 0, []
    best = max(found, key=lambda key: (len(found[key]) * key[0], key[0], -key[1]))
    return best[1], found[best]


def find_header(file: str, head: Rows) -> Header | None:
    limits.at_most(file, max(map(len, head), default=0), limits.MAX_COLUMNS, "columns")
    clock, dated = dated_rows(head)
    if not dated:
        return None

    def has_number(number: int) -> bool:
        return any(numbers.is_number(c) for at, c in enumerate(head[number]) if at != clock)

    # A date among the notes, like "Exported,2026-06-21", has a header between it and the numbers.
    first = next(filter(has_number, dated), dated[0])
    while (above := _filled_row_above(head, first)) in dated:
        first = above
    width = max(_width(head[number]) for number in dated if number >= first)
    block = _header_rows(head, first, width)
    if not block:
        return Header(first, _distinct([""] * width, []), {}, _lines(head[:first]))

    named = max(block, key=lambda number: (_merit_as_names(head[number], clock), number))
    first = next((n for n in block if n > named and has_number(n)), first)
    others = [head[n] for n in block if n != named and n < first and _is_caption(head, n, named)]
    names = [_tidy(cell) for cell in head[named][: _width(head[named])]]
    headed = max(_width(head[number]) for number in block)
    if headed < width and _decimal_commas_split(head, dated, headed):
        raise too_many_cells(file, first + 1)
    names += [""] * (width - len(names))
    captions = {
        at: " ".join(filter(None, map(_tidy, cells)))
        for at, cells in enumerate(zip_longest(*others, fillvalue=""))
    }
    groups = head[named - 1] if named - 1 in block else []
    return Header(first, _distinct(names, groups), captions, _lines(head[:named]))


def too_many_cells(file: str, row: int) -> InputError:
    return InputError(
        f"{file}: row {row} has more cells than the header has names. If its numbers hold "
        "commas, put them in quotes, or save the file with semicolons between the cells."
    )


def _decimal_commas_split(head: Rows, dated: list[int], named: int) -> bool:
    return any(cell.strip()[:1].isdigit() for n in dated[-20:] for cell in head[n][named:])


def _header_rows(head: Rows, first: int, width: int) -> list[int]:
    """The unbroken run of rows above the data that are no wider than the table."""
    last = _filled_row_above(head, first)
    if last < 0 or _width(head[last]) < 2:
        return []
    # A row of units that leaves the first cell empty has the names above it.
    top = last - (last > 0 and not head[last][0].strip() and _width(head[last - 1]) > 1)
    width = max(width, _width(head[last]), _width(head[top]))
    while top > max(0, last - _HEADER_ROWS) and 1 < _width(head[top - 1]) <= width:
        if any(timestamps.form(cell) in ("date", "stamp") for cell in head[top - 1][:60]):
            break  # A note on the export.
        top -= 1
    return list(range(top, last + 1))


def _is_caption(head: Rows, number: int, named: int) -> bool:
    """Above the names, a row like "Capacity,5 kW" is a note on the file and not on a column."""
    return number > named or not head[number][0].strip() or _width(head[number]) > 2


def _merit_as_names(row: Sequence[str], clock: int) -> tuple[bool, int]:
    """Whether a row names the time and something else, and how many different names it has."""
    cells = {_tidy(cell) for at, cell in enumerate(row[:60]) if at != clock}
    count = sum(not (_is_unit(cell) or _NO_NAME.fullmatch(cell)) for cell in cells)
    time = "".join(row[clock : clock + 1])
    return count > 0 and vocabulary.TIME.within(time) and not vocabulary.ZONE.within(time), count


def _is_unit(cell: str) -> bool:
    bare = len(cell.split()) == 1 and "_" not in cell and "(" not in cell and len(cell) < 9
    return bool(re.fullmatch(r"[\[(].*[\])]", cell) or (bare and units.unit_in(cell)))


def _distinct(names: list[str], groups: Sequence[str]) -> list[str]:
    """Names that repeat get their group's name, or else a number."""
    counts, group, grouped = Counter(names), "", []
    for at, name in enumerate(names):
        group = (_tidy(groups[at]) if at < len(groups) else "") or group
        grouped.append(f"{group} {name}".strip() if name and counts[name] > 1 else name)
    counts = Counter(grouped)
    return [
        f"column {at + 1}" if not name else f"{name} #{at + 1}" if counts[long] > 1 else long
        for at, (name, long) in enumerate(zip(names, grouped, strict=True))
    ]


def _filled_row_above(head: Rows, number: int) -> int:
    return next((above for above in reversed(range(number)) if _width(head[above])), -1)


def _width(row: Sequence[str]) -> int:
    return next((at + 1 for at in reversed(range(len(row))) if row[at].strip()), 0)


def _tidy(cell: str) -> str:
    return " ".join(cell.strip(numbers.PADDING).split())


def _lines(rows: Rows) -> list[str]:
    return [", ".join(filter(None, map(_tidy, row[:60]))) for row in rows if _width(row)]


def _filled(cells: list[object]) -> list[str]:
    texts = (cell_text(cell).strip(numbers.PADDING) for cell in cells)
    return [text for text in texts if text.lower() not in numbers.BLANKS]
