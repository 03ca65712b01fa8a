"""Detects a file's format from its content, and reads it into a table."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from gridflock.config.errors import InputError
from gridflock.config.text import decode
from gridflock.readers import limits, table
from gridflock.readers.formats import delimited, json_records, workbook, xml_documents
from gridflock.readers.table import RawTable
from gridflock.readers.vocabulary import Vocabulary

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or locked Excel workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it",
    b"%PDF": "a PDF. Export the data as CSV",
    b"SQLite": "a database. Export the data as CSV",
}


def read_table(path: Path, known: Vocabulary | None = None) -> RawTable:
    """A file's table. If its column names are `known` in advance, it may have no rows."""
    file, data = path.name, _contents(path)
    for magic, what in _UNSUPPORTED.items():
        if data.startswith(magic):
            raise InputError(f"{file}: this is {what}.")
    if data.startswith(b"PAR1"):
        return _parquet(file, data, needs_rows=known is None)
    if data.startswith(b"PK\x03\x04"):
        return workbook.read(file, data, known)
    if not data.isascii() or b"\0" in data[:4]:
        data = decode(data).encode()
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if document := re.match(rb'\s*(?:(<[?!\w])|\{\s*["}]|\[\s*[\[\]{])', data):
        limits.check_bytes(file, len(data), limits.MAX_DOCUMENT_BYTES)
        read = xml_documents.read if document[1] else json_records.read
        return read(file, data.decode())
    return delimited.read(file, data, known)


def _contents(path: Path) -> bytes:
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise InputError(f"{path}: this is not a file. Check the path.")
        limits.check_bytes(path.name, size, limits.MAX_BYTES)
        if not size:
            raise InputError(f"{path.name}: the file is empty. Export it again.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the path.") from None


def _parquet(file: str, data: bytes, *, needs_rows: bool) -> RawTable:
    from pyarrow import parquet

    try:
        source = parquet.ParquetFile(pa.BufferReader(data))
        meta = source.metadata
        limits.check_count(file, meta.num_columns, limits.MAX_COLUMNS, "columns")
        limits.check_count(file, meta.num_columns * meta.num_rows, limits.MAX_CELLS, "cells")
        size = sum(meta.row_group(i).total_byte_size for i in range(meta.num_row_groups))
        limits.check_bytes(file, size, limits.MAX_BYTES)
        stored = source.read()
        flat = [i for i, field in enumerate(stored.schema) if not pa.types.is_nested(field.type)]
        columns = [_text_or_floats(stored.column(i)) for i in flat]
    except (pa.ArrowException, OSError):
        raise InputError(f"{file}: this Parquet file is damaged. Export it again.") from None
    if needs_rows and not stored.num_rows:
        raise table.no_table_error(file)
    names = [stored.field(i).name for i in flat]
    return RawTable(file, names, columns, np.arange(stored.num_rows) + 1)


def _text_or_floats(cells: Any) -> Any:
    if pa.types.is_floating(cells.type) or pa.types.is_decimal(cells.type):
        return cells.cast(pa.float64())
    if pa.types.is_timestamp(cells.type):
        zone = "UTC" if cells.type.tz else None
        cells = cells.cast(pa.timestamp("ms", zone), safe=False)
    return cells.cast(pa.string()).fill_null("")
