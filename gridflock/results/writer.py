"""Writes the result files."""

import json
import math
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from gridflock.results.format import FILES, FORMAT, as_text
from gridflock.results.staging import staged_files

_POOL = pa.system_memory_pool()
"""Arrow's default allocator would retain five times the memory that a day's rows need."""


def staged(out: Path) -> AbstractContextManager[Path]:
    """Yield a temporary folder. On success, its files replace those of an earlier run in `out`."""
    return staged_files(out, FILES, "plan_seconds", "a result")


def append(path: Path, columns: dict[str, Any]) -> None:
    """Add rows to a CSV file, to nine decimals."""
    table = pa.table([_column(name, values) for name, values in columns.items()], list(columns))
    with path.open("ab") as file:
        if not file.tell():
            file.write(",".join(map(_quoted, columns)).encode() + b"\n")
        try:
            file.write(_rows(table, "none"))
        except pa.ArrowInvalid:
            file.write(_rows(table, "needed"))


def _quoted(name: str) -> str:
    """A device may give its column any name."""
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name


def _rows(table: pa.Table, quoting: str) -> pa.Buffer:
    rows = pa.BufferOutputStream(_POOL)
    csv.write_csv(table, rows, csv.WriteOptions(include_header=False, quoting_style=quoting), _POOL)
    return rows.getvalue()


def _column(name: str, values: Any) -> Any:
    if name == "home":
        escaped = {home: as_text(home) for home in set(values)}
        return pa.array([escaped[home] for home in values], pa.string(), memory_pool=_POOL)
    array = np.asarray(values)
    rounded = array.round(9) + 0.0 if array.dtype.kind == "f" else array
    return pa.array(rounded, from_pandas=True, memory_pool=_POOL)


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    text = json.dumps(_json_ready({"format": FORMAT, **summary}), indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def _json_ready(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_ready(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(entry) for entry in value]
    if isinstance(value, float):
        return round(float(value), 9) + 0.0 if math.isfinite(value) else None
    return value
