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
from gridflock.readers.vocabulary import Vocabulary

Indices = NDArray[np.int64]
Rows = Sequence[Sequence[str]]

HEAD_ROWS = 200
"""The table must begin within this many rows."""
_MAX_HEADER_ROWS = 10
_SAMPLE_ROWS = 16
_NO_NAME = re.compile(r"(?i)\W*|-?\d+[.,]\d+|analog|counter")


@dataclass
class RawTable:
    """Columns of text (or of floats) in Arrow arrays, with the file's captions and notes."""

    file: str
    names: list[str]
    columns: list[Any]
    rows: Indices
    """Each row's number in the file, for messages."""
    captions: dict[int, str] = field(default_factory=dict)
    """For a column, its cells in the other header rows."""
    notes: list[str] = field(default_factory=list)
    delimiter: str = ""
    warnings: list[str] = field(default_factory=list)
    value_column: str | None = None
    """The name of the only value column, if the layout determines it."""
    _samples: dict[int, list[str]] = field(default_factory=dict, init=False)

    def heading(self, column: int) -> str:
        return f"{self.names[column]} {self.captions.get(column, '')}".strip()

    def cell(self, column: int, row: int) -> str:
        return cell_text(self.columns[column][int(row)].as_py()).strip(numbers.PADDING)

    def sample(self, column: int) -> list[str]:
        """Some cells that are not blank, from the start, the middle and the end."""
        if column not in self._samples:
            cells, size = self.columns[column], len(self.rows)
            starts = range(0, size, max(_SAMPLE_ROWS, (size - _SAMPLE_ROWS) // 2))
            texts = _non_blank(
                [c for i in starts for c in cells.slice(i, _SAMPLE_ROWS).to_pylist()]
            )
            if len(texts) < _SAMPLE_ROWS < size / 3:
                texts += _non_blank(pc.unique(cells).slice(0, _SAMPLE_ROWS).to_pylist())
            self._samples[column] = texts
        return self._samples[column]


class Header(NamedTuple):
    """What stands above a table's data: column names, captions and notes."""

    first_row: int
    """Where the data begin, counted from 0."""
    names: list[str]
    captions: dict[int, str]
    notes: list[str]


def cell_text(value: object) -> str:
    """A typed cell as text, padded so that a decimal point cannot be read as a thousands mark."""
    if isinstance(value, float):
        return re.sub(r"\.\d{3}$", r"\g<0>0", repr(value)).removesuffix(".0")
    return "" if value is None else str(value)


def text_column(cells: Sequence[str]) -> Any:
    return pa.chunked_array([pa.array(cells, pa.string())])


def from_columns(file: str, columns: dict[str, list[str]], notes: Sequence[str] = ()) -> RawTable:
    limits.check_count(file, len(columns), limits.MAX_COLUMNS, "columns")
    cells = [text_column(column) for column in columns.values()]
    if not cells or not len(cells[0]):
        raise no_table_error(file)
    return RawTable(file, list(columns), cells, np.arange(len(cells[0])) + 1, notes=list(notes))


def from_rows(file: str, rows: Rows, known: Vocabulary | None = None) -> RawTable | None:
    head = rows[:HEAD_ROWS]
    header = named_header(head, known) or find_header(file, head)
    if header is None:
        return None
    body, width = rows[header.first_row :], len(header.names)
    limits.check_count(file, len(body) * width, limits.MAX_DOCUMENT_CELLS, "cells")
    columns = [
        text_column([row[col] if col < len(row) else "" for row in body]) for col in range(width)
    ]
    row_numbers = np.arange(len(body)) + header.first_row + 1
    return RawTable(file, header.names, columns, row_numbers, header.captions, header.notes)


def no_table_error(file: str) -> InputError:
    return InputError(
        f"{file}: it has no rows with a date and a value. Each row needs a time, like "
        "2026-06-21T12:00+02:00, and a number."
    )


def ambiguous_date_error(raw: RawTable, row: int) -> InputError:
    return InputError(
        f"{raw.file}: the date in row {raw.rows[row]} may have the day or the month "
        'first, and no other row settles it. Set `dates` to "dmy" or "mdy".'
    )


def ambiguous_number_error(raw: RawTable, column: int, row: int) -> InputError:
    return InputError(
        f"{raw.file}: {raw.cell(column, row)} in row {raw.rows[row]} may have a decimal mark or "
        'a thousands separator. Set `decimal` to "." or ",".'
    )


def dated_rows(head: Rows) -> tuple[int, list[int]]:
    """The column that most often holds a date, and the rows in which it does."""
    rows_by_key: dict[tuple[int, int], list[int]] = {}
    for number, row in enumerate(head):
        # Times stand near either end of a row, however wide it is.
        for col in {*range(len(row))[:24], *range(len(row))[-4:]} if len(row) > 1 else ():
            if score := timestamps.date_score(row[col]):
                rows_by_key.setdefault((score, col), []).append(number)
    if not rows_by_key:
        return 0, []
    best = max(rows_by_key, key=lambda key: (len(rows_by_key[key]) * key[0], key[0], -key[1]))
    return best[1], rows_by_key[best]


def named_header(head: Rows, known: Vocabulary | None) -> Header | None:
    """The first row with two of the `known` column names, which needs no valid rows below it."""
    if known is None:
        return None
    for number, row in enumerate(head):
        if sum(map(known.fullmatch, row)) >= 2:
            first = number + 1
            while first < len(head) and all(map(_is_unit, filter(None, map(_tidy, head[first])))):
                first += 1
            below = zip_longest(*head[number + 1 : first], fillvalue="")
            captions = {col: _tidy(" ".join(cells)) for col, cells in enumerate(below)}
            names = [_tidy(cell) or f"column {i + 1}" for i, cell in enumerate(row[: _width(row)])]
            return Header(first, names, captions, _lines(head[:number]))
    return None


def find_header(file: str, head: Rows) -> Header | None:
    """Finds where the data begin and what the columns are called. None if no row has a date."""
    limits.check_count(file, max(map(len, head), default=0), limits.MAX_COLUMNS, "columns")
    time_col, dated = dated_rows(head)
    if not dated:
        return None

    def has_number(number: int) -> bool:
        return any(numbers.is_number(c) for col, c in enumerate(head[number]) if col != time_col)

    # Start from a dated row with numbers, to skip dated notes like "Exported,2026-06-21".
    first = next(filter(has_number, dated), dated[0])
    while (above := _non_blank_row_above(head, first)) in dated:
        first = above
    width = max(_width(head[number]) for number in dated if number >= first)
    block = _header_rows(head, first, width)
    if not block:
        return Header(first, _unique_names([""] * width, []), {}, _lines(head[:first]))

    name_row = max(block, key=lambda number: (_header_score(head[number], time_col), number))
    first = next((n for n in block if n > name_row and has_number(n)), first)
    others = [
        head[n] for n in block if n != name_row and n < first and _is_caption(head, n, name_row)
    ]
    names = [_tidy(cell) for cell in head[name_row][: _width(head[name_row])]]
    header_width = max(_width(head[number]) for number in block)
    if header_width < width and _decimal_commas_split(head, dated, header_width):
        raise too_many_cells_error(file, first + 1)
    names += [""] * (width - len(names))
    captions = {
        col: " ".join(filter(None, map(_tidy, cells)))
        for col, cells in enumerate(zip_longest(*others, fillvalue=""))
    }
    groups = head[name_row - 1] if name_row - 1 in block else []
    return Header(first, _unique_names(names, groups), captions, _lines(head[:name_row]))


def too_many_cells_error(file: str, row: int) -> InputError:
    return InputError(
        f"{file}: row {row} has more cells than the header has names. If its numbers hold "
        "commas, put them in quotes, or save the file with semicolons between the cells."
    )


def _decimal_commas_split(head: Rows, dated: list[int], header_width: int) -> bool:
    return any(cell.strip()[:1].isdigit() for n in dated[-20:] for cell in head[n][header_width:])


def _header_rows(head: Rows, first: int, width: int) -> list[int]:
    """The unbroken run of rows above the data that are no wider than the table."""
    last = _non_blank_row_above(head, first)
    if last < 0 or _width(head[last]) < 2:
        return []
    # A row of units that leaves the first cell empty has the names above it.
    top = last - (last > 0 and not head[last][0].strip() and _width(head[last - 1]) > 1)
    width = max(width, _width(head[last]), _width(head[top]))
    while top > max(0, last - _MAX_HEADER_ROWS) and 1 < _width(head[top - 1]) <= width:
        if any(timestamps.classify(cell) in ("date", "stamp") for cell in head[top - 1][:60]):
            break  # A note on the export.
        top -= 1
    return list(range(top, last + 1))


def _is_caption(head: Rows, number: int, name_row: int) -> bool:
    """Above the names, a row like "Capacity,5 kW" is a note on the file and not on a column."""
    return number > name_row or not head[number][0].strip() or _width(head[number]) > 2


def _header_score(row: Sequence[str], time_col: int) -> tuple[bool, int]:
    """Whether a row names the time and something else, and how many different names it has."""
    cells = {_tidy(cell) for col, cell in enumerate(row[:60]) if col != time_col}
    count = sum(not (_is_unit(cell) or _NO_NAME.fullmatch(cell)) for cell in cells)
    time = "".join(row[time_col : time_col + 1])
    return count > 0 and vocabulary.TIME.found_in(time) and not vocabulary.ZONE.found_in(
        time
    ), count


def _is_unit(cell: str) -> bool:
    bare = len(cell.split()) == 1 and "_" not in cell and "(" not in cell and len(cell) < 9
    return bool(re.fullmatch(r"[\[(].*[\])]", cell) or (bare and units.unit_in(cell)))


def _unique_names(names: list[str], groups: Sequence[str]) -> list[str]:
    """Names that repeat get their group's name, or else a number."""
    counts, group, grouped = Counter(names), "", []
    for col, name in enumerate(names):
        group = (_tidy(groups[col]) if col < len(groups) else "") or group
        grouped.append(f"{group} {name}".strip() if name and counts[name] > 1 else name)
    counts = Counter(grouped)
    return [
        f"column {col + 1}" if not name else f"{name} #{col + 1}" if counts[full] > 1 else full
        for col, (name, full) in enumerate(zip(names, grouped, strict=True))
    ]


def _non_blank_row_above(head: Rows, number: int) -> int:
    return next((above for above in reversed(range(number)) if _width(head[above])), -1)


def _width(row: Sequence[str]) -> int:
    return next((col + 1 for col in reversed(range(len(row))) if row[col].strip()), 0)


def _tidy(cell: str) -> str:
    return " ".join(cell.strip(numbers.PADDING).split())


def _lines(rows: Rows) -> list[str]:
    return [", ".join(filter(None, map(_tidy, row[:60]))) for row in rows if _width(row)]


def _non_blank(cells: list[object]) -> list[str]:
    texts = (cell_text(cell).strip(numbers.PADDING) for cell in cells)
    return [text for text in texts if text.lower() not in numbers.BLANKS]
