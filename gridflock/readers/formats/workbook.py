"""Excel workbooks."""

import io
import warnings
import zipfile
from datetime import datetime, time, timedelta
from typing import Any

import numpy as np
import pyarrow as pa

from gridflock.config.errors import InputError
from gridflock.config.text import decode
from gridflock.readers import limits, table, vocabulary
from gridflock.readers.formats import xml_documents
from gridflock.readers.table import RawTable
from gridflock.readers.vocabulary import Vocabulary

_XML_PROLOG_BYTES = 2**16


def read(file: str, data: bytes, known: Vocabulary | None = None) -> RawTable:
    """The longest table, concatenated with those on other sheets that have the same header."""
    try:
        _check_archive(file, data)
        sheets = _sheets(file, data)
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML parsers raise.
        raise InputError(f"{file}: this workbook is damaged. Save it again.") from None
    tables = {
        name: raw for name, rows in sheets.items() if (raw := table.from_rows(file, rows, known))
    }
    if not tables:
        raise table.no_table_error(file)
    main = max(tables.values(), key=lambda raw: len(raw.rows))
    same = {name: raw for name, raw in tables.items() if raw.names == main.names}
    if others := [name for name in tables if name not in same]:
        main.warnings.append(
            f"only sheet {vocabulary.join_names(list(same))} is read, "
            f"and not {vocabulary.join_names(others)}. "
            "To read another sheet, save it as a file of its own."
        )
    if len(same) > 1:
        parts = zip(*(raw.columns for raw in same.values()), strict=True)
        titles = [name for name, raw in same.items() for _ in raw.rows]
        main.columns = [pa.chunked_array([c for cells in p for c in cells.chunks]) for p in parts]
        main.columns.append(table.text_column(titles))
        main.names, main.rows = [*main.names, "sheet"], np.hstack([t.rows for t in same.values()])
    return main


def _check_archive(file: str, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(f"{file}: this is no Excel workbook. Unpack it, or save it as CSV.")
        # zipfile never unpacks more than a member declares.
        size = sum(member.file_size for member in archive.infolist())
        limits.check_bytes(file, size, limits.MAX_DOCUMENT_BYTES)
        for member in archive.infolist():
            with archive.open(member) as part:
                xml_documents.refuse_entities(file, decode(part.read(_XML_PROLOG_BYTES)))


def _sheets(file: str, data: bytes) -> dict[str, list[list[str]]]:
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    cells = 0
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Many programs write wrong dimensions.
            rows = sheets[sheet.title] = []
            for row in sheet.iter_rows(values_only=True):
                # An empty row costs as much as several cells.
                cells += max(len(row), 4)
                limits.check_count(file, cells, limits.MAX_DOCUMENT_CELLS, "cells or more")
                rows.append([_text(value) for value in row])
    return sheets


def _text(value: Any) -> str:
    """Times are stored as fractions of a day, so they are rounded to the second."""
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    elif isinstance(value, datetime) and value.year <= 1900:
        value -= datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return table.cell_text(value)
