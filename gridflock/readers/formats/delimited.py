"""CSV and its kin: any encoding, any separator, with notes above and below the table."""

import csv
import io
import re
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from gridflock.config.errors import InputError
from gridflock.readers import limits, table, timestamps
from gridflock.readers.formats import nem12
from gridflock.readers.numbers import is_number
from gridflock.readers.table import RawTable

_DELIMITERS = ";\t,| "
_HEAD_BYTES = 4 * 2**20
_CELL_LINES = 50
_BLOCK_BYTES = 32 * 2**20


def read(file: str, data: bytes) -> RawTable:
    """The table in UTF-8 text whose lines end in a line feed."""
    lines = _head(file, data)
    texts = [line.decode(errors="replace").rstrip("\r\n") for line in lines]
    heads = {mark: [_split(text, mark) for text in texts] for mark in _likely(texts)}
    for mark, head in heads.items():
        if nem12.recognises(head):
            return nem12.read(file, [_split(line, mark) for line in data.decode().split("\n")])
    delimiter = max(heads, key=lambda mark: len(table.dated_rows(heads[mark])[1]))
    header = table.find_header(file, heads[delimiter])
    if header is None:
        raise table.no_table(file)
    limits.at_most(file, data.count(b"\n") * len(header.names), limits.MAX_CELLS, "cells")

    found = RawTable(
        file, header.names, [], np.empty(0, int), header.captions, header.notes, delimiter
    )
    body = pa.py_buffer(data)[sum(map(len, lines[: header.first_row])) :]
    width = len(heads[delimiter][header.first_row])
    _fill(found, body, header.first_row + 1, max(width, 2))
    if len(found.rows) + header.first_row < data.count(b"\n"):
        _refuse_open_quote(found)
    return found


def _head(file: str, data: bytes) -> list[bytes]:
    lines: list[bytes] = []
    stream = io.BytesIO(data)
    for line in islice(stream, table.HEAD_ROWS):
        line += _rest_of_quote(stream) if line.count(b'"') % 2 else b""
        widest = max(line.count(mark.encode()) for mark in ",;\t")
        limits.at_most(file, widest + 1, limits.MAX_COLUMNS, "columns")
        limits.at_most_bytes(file, len(line), _HEAD_BYTES)
        lines.append(line)
        if stream.tell() > _HEAD_BYTES and len(lines) > 20:
            break
    return lines


def _rest_of_quote(stream: io.BytesIO) -> bytes:
    """A cell in quotes may run on for a few lines, as a spreadsheet's wrapped heading does."""
    place, rest = stream.tell(), b""
    for line in islice(stream, _CELL_LINES):
        rest += line
        if rest.count(b'"') % 2:
            return rest
        if re.search(rb"\d[-/.:]\d", line):
            break
    stream.seek(place)
    return b""


def _likely(lines: list[str]) -> list[str]:
    """Spaces separate cells only where nothing else does."""
    marks = [mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)]
    some = [mark for mark in _DELIMITERS[:-1] if any(mark in line for line in lines)]
    return some + [" "] * (marks == [" "]) or [","]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return [line]


def _fill(found: RawTable, body: Any, first_row: int, width: int) -> None:
    """Arrow reads the rows that are as wide as the first; the others are put back among them."""
    ragged: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = _split(row.text, found.delimiter)
        return "skip" if len(ragged) * width < limits.MAX_DOCUMENT_CELLS else "error"

    names = [str(at) for at in range(width)]
    try:
        columns = arrow_csv.read_csv(
            pa.BufferReader(body),
            # Only one thread knows the row numbers.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=found.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        raise InputError(
            f"{found.file}: its rows do not have the same number of cells. Export it again."
        ) from None

    size, named = len(columns[0]), len(found.names)
    columns += [pa.chunked_array([pa.repeat("", size)]) for _ in range(named - width)]
    numbers = np.delete(np.arange(size + len(ragged)), list(ragged))
    for cells in columns[named:]:
        if (at := pc.index(pc.match_substring_regex(cells, r"^\s*\d"), True).as_py()) >= 0:
            raise table.too_many_cells(found.file, first_row + numbers[at])
    for number, row in ragged.items():
        if any(map(is_number, row[named:])) and any(map(timestamps.likeness, row[:named])):
            raise table.too_many_cells(found.file, first_row + number)
    found.columns, found.rows = columns[:named], first_row + np.arange(size + len(ragged))
    if ragged:
        order = pa.array(np.argsort(np.concatenate([numbers, list(ragged)])))
        for at, cells in enumerate(found.columns):
            late = pa.array([row[at] if at < len(row) else "" for row in ragged.values()])
            found.columns[at] = pa.chunked_array([*cells.chunks, late]).take(order)


def _refuse_open_quote(found: RawTable) -> None:
    """A quote that is never closed swallows the rows after it."""
    swallowed = rf"\n[^\n]*\d[^\n]*{re.escape(found.delimiter)}"
    for cells in found.columns:
        if (at := pc.index(pc.match_substring_regex(cells, swallowed), True).as_py()) >= 0:
            raise InputError(
                f"{found.file}: row {found.rows[at]} opens a quote and does not close it. "
                "Remove the quote."
            )
