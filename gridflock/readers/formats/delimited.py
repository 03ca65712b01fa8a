"""CSV and other delimited text, with any separator and with notes above and below the table."""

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
from gridflock.readers.vocabulary import Vocabulary

_DELIMITERS = ";\t,| "
_HEAD_BYTES = 4 * 2**20
_MAX_CELL_LINES = 50
_BLOCK_BYTES = 32 * 2**20


def read(file: str, data: bytes, known: Vocabulary | None = None) -> RawTable:
    """The table in UTF-8 text whose lines end in a line feed."""
    lines = _head_lines(file, data)
    texts = [line.decode(errors="replace").rstrip("\r\n") for line in lines]
    heads = {mark: [_split(text, mark) for text in texts] for mark in _likely_delimiters(texts)}
    for mark, head in heads.items():
        if nem12.is_nem12(head):
            return nem12.read(file, [_split(line, mark) for line in data.decode().split("\n")])
    named = {mark: table.named_header(head, known) for mark, head in heads.items()}
    marks = [mark for mark in heads if named[mark]] or heads
    delimiter = max(marks, key=lambda mark: len(table.dated_rows(heads[mark])[1]))
    header = named[delimiter] or table.find_header(file, heads[delimiter])
    if header is None:
        raise table.no_table_error(file)
    limits.check_count(file, data.count(b"\n") * len(header.names), limits.MAX_CELLS, "cells")

    raw = RawTable(
        file, header.names, [], np.empty(0, int), header.captions, header.notes, delimiter
    )
    body = pa.py_buffer(data)[sum(map(len, lines[: header.first_row])) :]
    if not body.size:
        raw.columns = [table.text_column([]) for _ in raw.names]
        return raw
    width = len(next(iter(heads[delimiter][header.first_row :]), raw.names))
    _fill_columns(raw, body, header.first_row + 1, max(width, 2))
    if len(raw.rows) + header.first_row < data.count(b"\n"):
        _refuse_open_quote(raw)
    return raw


def _head_lines(file: str, data: bytes) -> list[bytes]:
    lines: list[bytes] = []
    stream = io.BytesIO(data)
    for line in islice(stream, table.HEAD_ROWS):
        line += _rest_of_quote(stream) if line.count(b'"') % 2 else b""
        widest = max(line.count(mark.encode()) for mark in ",;\t")
        limits.check_count(file, widest + 1, limits.MAX_COLUMNS, "columns")
        limits.check_bytes(file, len(line), _HEAD_BYTES)
        lines.append(line)
        if stream.tell() > _HEAD_BYTES and len(lines) > 20:
            break
    return lines


def _rest_of_quote(stream: io.BytesIO) -> bytes:
    """The further lines of a quoted cell, such as a spreadsheet's wrapped heading."""
    position, rest = stream.tell(), b""
    for line in islice(stream, _MAX_CELL_LINES):
        rest += line
        if rest.count(b'"') % 2:
            return rest
        if re.search(rb"\d[-/.:]\d", line):
            break
    stream.seek(position)
    return b""


def _likely_delimiters(lines: list[str]) -> list[str]:
    """The delimiters to try. A space is one only if no other occurs in most lines."""
    frequent = [
        mark for mark in _DELIMITERS if 2 * sum(mark in line for line in lines) > len(lines)
    ]
    present = [mark for mark in _DELIMITERS[:-1] if any(mark in line for line in lines)]
    return present + [" "] * (frequent == [" "]) or [","]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "), [])
    except csv.Error:
        return [line]


def _fill_columns(raw: RawTable, body: Any, first_row: int, width: int) -> None:
    """Arrow parses the rows as wide as the first. Ragged rows are split here and merged back."""
    ragged: dict[int, list[str]] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number - 1] = _split(row.text, raw.delimiter)
        return "skip" if len(ragged) * width < limits.MAX_DOCUMENT_CELLS else "error"

    names = [str(i) for i in range(width)]
    try:
        columns = arrow_csv.read_csv(
            pa.BufferReader(body),
            # Arrow reports row numbers only when it uses one thread.
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            arrow_csv.ParseOptions(
                delimiter=raw.delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        ).columns
    except pa.ArrowInvalid:
        raise InputError(
            f"{raw.file}: its rows do not have the same number of cells. Export it again."
        ) from None

    size, n_names = len(columns[0]), len(raw.names)
    columns += [pa.chunked_array([pa.repeat("", size)]) for _ in range(n_names - width)]
    regular_rows = np.delete(np.arange(size + len(ragged)), list(ragged))
    for cells in columns[n_names:]:
        if (i := pc.index(pc.match_substring_regex(cells, r"^\s*\d"), True).as_py()) >= 0:
            raise table.too_many_cells_error(raw.file, first_row + regular_rows[i])
    for number, row in ragged.items():
        if any(map(is_number, row[n_names:])) and any(map(timestamps.date_score, row[:n_names])):
            raise table.too_many_cells_error(raw.file, first_row + number)
    raw.columns, raw.rows = columns[:n_names], first_row + np.arange(size + len(ragged))
    if ragged:
        order = pa.array(np.argsort(np.concatenate([regular_rows, list(ragged)])))
        for i, cells in enumerate(raw.columns):
            ragged_cells = pa.array([row[i] if i < len(row) else "" for row in ragged.values()])
            raw.columns[i] = pa.chunked_array([*cells.chunks, ragged_cells]).take(order)


def _refuse_open_quote(raw: RawTable) -> None:
    """A quote that is never closed swallows the rows after it."""
    swallowed = rf"\n[^\n]*\d[^\n]*{re.escape(raw.delimiter)}"
    for cells in raw.columns:
        if (row := pc.index(pc.match_substring_regex(cells, swallowed), True).as_py()) >= 0:
            raise InputError(
                f"{raw.file}: row {raw.rows[row]} opens a quote and does not close it. "
                "Remove the quote."
            )
