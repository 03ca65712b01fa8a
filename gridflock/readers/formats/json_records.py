"""JSON: lists of records, parallel lists, or values keyed by time, at any depth."""

import json
from collections.abc import Iterator
from typing import Any

from gridflock.config.errors import InputError
from gridflock.readers import limits, table, timestamps
from gridflock.readers.table import RawTable

Record = dict[str, Any]

_MAX_NOTES = 500


def read(file: str, text: str) -> RawTable:
    notes: list[str] = []
    lists: dict[str, list[Record]] = {}
    try:
        for path, records in _find_records(_parse(file, text), "", notes):
            lists.setdefault(path, []).extend(records)
    except RecursionError:
        raise InputError(f"{file}: this JSON is nested too deeply. Export it again.") from None

    # Lists with the same fields, like today's and tomorrow's prices, are one table.
    by_fields: dict[frozenset[str], list[Record]] = {}
    for path, records in lists.items():
        fields = frozenset(name for record in records for name in record)
        label = {"list": path} if path and len(lists) > 1 else {}
        by_fields.setdefault(fields, []).extend(record | label for record in records)
    records = max(by_fields.values(), key=len, default=[])
    names = dict.fromkeys(name for record in records for name in record)
    limits.check_count(file, len(names) * len(records), limits.MAX_DOCUMENT_CELLS, "cells")
    columns = {name: [_text(record.get(name)) for record in records] for name in names}
    return table.from_columns(file, columns, notes[:_MAX_NOTES])


def _text(value: Any) -> str:
    return table.cell_text(value).encode(errors="replace").decode()


def _parse(file: str, text: str) -> Any:
    try:
        try:
            return json.loads(text)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return [json.loads(line) for line in text.split("\n") if line.strip()]
    except ValueError as error:
        raise InputError(f"{file}: this is not valid JSON: {error}. Export it again.") from None


def _is_time(value: Any) -> bool:
    return (
        isinstance(value, str | int | float) and timestamps.date_score(table.cell_text(value)) > 2
    )


def _find_records(node: Any, path: str, notes: list[str]) -> Iterator[tuple[str, list[Record]]]:
    """Each list of timed records in a node, with its path. Other values are added to `notes`."""
    if isinstance(node, list):
        yield from _find_in_list(node, path, notes)
    elif not isinstance(node, dict):
        notes.append(f"{path}: {_text(node)}")
    elif _keyed_by_time(node):
        name = path.rpartition(".")[2] or "value"
        yield path, [{"time": t, **_flatten(value, "", name)} for t, value in node.items()]
    else:
        series = {name: child for name, child in node.items() if _keyed_by_time(child)}
        if series:
            times = dict.fromkeys(t for child in series.values() for t in child)
            rows = ({name: child.get(t) for name, child in series.items()} for t in times)
            yield path, [{"time": t, **_flatten(row)} for t, row in zip(times, rows, strict=True)]
        elif series := _parallel_lists(node):
            rows = (
                dict(zip(series, row, strict=True)) for row in zip(*series.values(), strict=True)
            )
            yield path, list(rows)
        elif _is_rows(node.get("data")) and isinstance(node.get("columns"), list):
            series = {"data": None}
            yield (
                path,
                [dict(zip(map(str, node["columns"]), row, strict=False)) for row in node["data"]],
            )
        for name, child in node.items():
            if name not in series:
                yield from _find_records(child, f"{path}.{name}".lstrip("."), notes)


def _find_in_list(
    node: list[Any], path: str, notes: list[str]
) -> Iterator[tuple[str, list[Record]]]:
    if _is_rows(node):
        yield path, [{f"column {i + 1}": cell for i, cell in enumerate(row)} for row in node]
        return
    records = [item for item in node if isinstance(item, dict)]
    if records and not any(len(inner) > 1 for _, inner in _find_records(records[0], path, [])):
        flat = [_flatten(record) for record in records]
        if any(_is_time(value) for record in flat[:5] for value in record.values()):
            yield path, flat
            return
    if len(node) < 4 and not any(isinstance(item, dict | list) for item in node):
        notes += [f"{path}.{i}: {_text(item)}" for i, item in enumerate(node)]
        return
    for item in node:
        # The text fields next to a list label its records, so that meters stay separate.
        fields = item.items() if isinstance(item, dict) else ()
        labels = {
            name: text for name, text in fields if isinstance(text, str) and not _is_time(text)
        }
        for inner_path, inner in _find_records(item, path, notes):
            yield inner_path, [labels | record for record in inner]


def _is_rows(node: Any) -> bool:
    rows = isinstance(node, list) and node and all(isinstance(row, list) for row in node)
    return bool(rows and any(map(_is_time, node[0])))


def _keyed_by_time(node: Any) -> bool:
    if not isinstance(node, dict) or not node or not all(map(_is_time, list(node)[:5])):
        return False
    return not isinstance(next(iter(node.values())), list)


def _parallel_lists(node: Record) -> Record:
    """The lists in a node that are as long as its list of times, if there are several."""
    lists = {name: child for name, child in node.items() if isinstance(child, list) and child}
    size = max((len(child) for child in lists.values() if _is_time(child[0])), default=0)
    same_length = {name: child for name, child in lists.items() if len(child) == size}
    return same_length if len(same_length) > 1 else {}


def _flatten(node: Any, prefix: str = "", scalar_name: str = "") -> Record:
    if not isinstance(node, dict):
        return {} if isinstance(node, list) else {prefix or scalar_name: node}
    parts = (_flatten(child, f"{prefix}.{_text(name)}".lstrip(".")) for name, child in node.items())
    return {name: value for part in parts for name, value in part.items()}
