"""The series that a table holds: one for each value column, and in a long table for each key."""

import re
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from gridflock.config.errors import InputError
from gridflock.readers import limits, numbers, units, vocabulary
from gridflock.readers.table import Indices, RawTable
from gridflock.readers.time_columns import TimeColumns
from gridflock.readers.units import Measure, Unit
from gridflock.readers.vendors import VendorDefaults

_MAX_LABELS = 40
_SERIAL_NUMBER = re.compile(r"\d{12,}")


@dataclass(frozen=True, eq=False)
class Channel:
    """One series in a table: where its cells are, and what the file calls it."""

    name: str
    columns: tuple[int, ...]
    """More than one where a meter's tariff registers are summed."""
    rows: Indices
    owner: str
    """The home, meter or sensor, in a table that has a column for that."""
    heading: str
    text: str
    """The heading and the row labels, in which to look for keywords."""
    unit: Unit | None
    measure: Measure | None
    blank: bool
    auxiliary: bool = False
    """Whether it is a detail, such as a status, that is read only when asked for by name."""


class _Label(NamedTuple):
    """A column of labels, dictionary-encoded: row i has `texts[codes[i]]`."""

    column: int
    codes: Indices
    texts: list[str]


def find_channels(raw: RawTable, times: TimeColumns, defaults: VendorDefaults) -> list[Channel]:
    """Every series in the table, and the totals of its tariff registers."""
    rows = np.flatnonzero(np.isfinite(times.stamps.wall))
    value_cols, label_cols = _split_columns(raw, times)
    labels = [_encode_label(raw, col, rows) for col in label_cols[:_MAX_LABELS]]
    instants = times.stamps.wall[rows] - np.nan_to_num(times.stamps.offset[rows])
    keys = _key_labels(raw, labels, np.unique(instants, return_inverse=True)[1])
    groups = _row_groups(keys, len(rows))
    limits.check_count(raw.file, len(groups) * len(value_cols), limits.MAX_COLUMNS, "series")
    unit_notes = units.UnitLookup(raw.notes, defaults.units)
    details = {col for col in value_cols if _is_detail(raw, col)}
    details = details if len(details) < len(value_cols) else set()
    channels = []
    for group in groups:
        group_rows = rows[group]
        fixed_labels = {
            label.column: label.texts[label.codes[group[0]]]
            for label in labels
            if (label.codes[group] == label.codes[group[0]]).all()
        }
        key = [fixed_labels[label.column] for label in keys]
        for col in value_cols:
            show_name = not key or (col in details or len(value_cols) - len(details) > 1)
            name = " ".join(filter(None, key + [raw.names[col]] * show_name)) or raw.names[col]
            channel = _make_channel(raw, col, name, group_rows, fixed_labels, unit_notes)
            channels.append(replace(channel, auxiliary=True) if col in details else channel)
    if not channels:
        raise InputError(f"{raw.file}: no column holds numbers. Export it again with its values.")
    return channels + _tariff_totals(channels, times)


def _split_columns(raw: RawTable, times: TimeColumns) -> tuple[list[int], list[int]]:
    """The indices of the value columns, and those of the label columns."""
    values, labels, ids = [], [], []
    for col, name in enumerate(raw.names):
        if col in times.used:
            continue
        cells = raw.sample(col)
        if not cells:  # Keep a named but empty column: it may be a home without values.
            values += [col] * (not re.fullmatch(r"column \d+", name))
        elif not _enough_numbers(cells) or all(_SERIAL_NUMBER.fullmatch(cell) for cell in cells):
            labels.append(col)
        elif _is_key(name) and sum(map(str.isdecimal, cells)) > 0.7 * len(cells):
            ids.append(col)
        else:
            values.append(col)
    # With no other values, a column of integers named "house" holds watts and not ids.
    return (values, sorted(labels + ids)) if values else (ids[-1:], labels + ids[:-1])


def _enough_numbers(cells: list[str]) -> bool:
    needed = -(-len(cells) // 4)
    return len(list(islice(filter(numbers.is_number, cells), needed))) == needed


def _is_key(name: str) -> bool:
    return vocabulary.OWNER.fullmatch(name) or vocabulary.REGISTER.fullmatch(name)


def _is_detail(raw: RawTable, col: int) -> bool:
    name = raw.names[col]
    is_index = col == 0 and name == "column 1"
    return is_index or vocabulary.DETAIL.fullmatch(name) or raw.value_column not in (None, name)


def _encode_label(raw: RawTable, col: int, rows: Indices) -> _Label:
    cells = raw.columns[col].cast("string").take(rows)
    texts, codes = numbers.distinct(pc.utf8_trim(cells, numbers.PADDING + "="))
    texts, counts = texts.to_pylist(), np.bincount(codes)
    if len(rows) > 20 and counts.max() == len(rows) - 1:  # One odd cell is not a second series.
        return _Label(col, np.zeros_like(codes), [texts[counts.argmax()]])
    if len(texts) > _MAX_LABELS or vocabulary.OWNER.fullmatch(raw.names[col]):
        return _Label(col, codes, texts)
    spellings = [vocabulary.normalise(text) for text in texts]
    _, first, inverse = np.unique(spellings, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return _Label(col, np.searchsorted(kept, first[inverse])[codes], [texts[i] for i in kept])


def _key_labels(raw: RawTable, labels: list[_Label], instants: Indices) -> list[_Label]:
    """The labels that split the rows into series.

    These are the ones that name a home, a register or a unit, and any others that are needed to
    separate rows with the same time.
    """

    def count_distinct(keys: list[_Label]) -> int:
        return int(_combine_codes([instants, *(key.codes for key in keys)]).max()) + 1

    varying = [label for label in labels if 1 < len(label.texts) <= len(instants) / 2]
    named = [
        label
        for label in labels
        if _is_key(raw.names[label.column]) and 1 < len(label.texts) < len(instants)
    ]
    keys = named + [
        label for label in varying if vocabulary.UNIT.fullmatch(raw.names[label.column])
    ]
    # A second id, such as a meter's next to its home's, is redundant in the name.
    for key in keys[:0:-1]:
        others = [other for other in keys if other is not key]
        if (
            _combine_codes([other.codes for other in others]).max()
            == _combine_codes([other.codes for other in keys]).max()
        ):
            keys = others
    unused = [label for label in varying if not any(label is key for key in keys)]
    while unused and (count := count_distinct(keys)) < 0.9 * len(instants):
        best = max(unused, key=lambda label: (count_distinct([*keys, label]), -len(label.texts)))
        if count_distinct([*keys, best]) - count < 0.25 * (len(instants) - count):
            break
        keys.append(best)
        unused = [label for label in unused if label is not best]
    return sorted(
        keys, key=lambda key: (not vocabulary.OWNER.fullmatch(raw.names[key.column]), key[0])
    )


def _combine_codes(codes: list[Indices]) -> Indices:
    """One code, from 0 up, for each combination."""
    result = codes[0]
    for more in codes[1:]:
        result = np.unique(result * (more.max() + 1) + more, return_inverse=True)[1]
    return result


def _row_groups(keys: list[_Label], size: int) -> list[Indices]:
    if not keys:
        return [np.arange(size)]
    codes = _combine_codes([key.codes for key in keys])
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _make_channel(
    raw: RawTable,
    col: int,
    name: str,
    rows: Indices,
    fixed: dict[int, str],
    unit_notes: units.UnitLookup,
) -> Channel:
    heading = raw.heading(col)
    owners = [text for label, text in fixed.items() if vocabulary.OWNER.fullmatch(raw.names[label])]
    unit_labels = [
        text for label, text in fixed.items() if vocabulary.UNIT.found_in(raw.names[label])
    ]
    other_labels = [text for text in fixed.values() if text not in owners[:1] or "." in text]
    full_text = " ".join([heading, *other_labels])
    unit = (
        units.unit_in(numbers.suffix_of(raw.sample(col)))
        or units.unit_of_column(heading, unit_labels, other_labels)
        or unit_notes.unit_of(raw.names[col], full_text)
    )
    measure = unit.measure if unit else units.measure_of(heading) or units.measure_of(full_text)
    owner, blank = "".join(owners[:1]), not raw.sample(col)
    return Channel(name, (col,), rows, owner, raw.names[col], full_text, unit, measure, blank)


def _tariff_totals(channels: list[Channel], times: TimeColumns) -> list[Channel]:
    """A series for the sum of registers like "Offtake Day" and "Offtake Night"."""
    groups: dict[tuple[str, str, Unit | None], list[Channel]] = {}
    for channel in channels:
        is_flow = vocabulary.IMPORT.found_in(channel.name) or vocabulary.EXPORT.found_in(
            channel.name
        )
        if (
            is_flow
            and vocabulary.TARIFF.found_in(channel.name)
            and channel.measure in (None, "power")
        ):
            name = vocabulary.TARIFF.removed_from(channel.name)
            groups.setdefault((name, channel.owner, channel.unit), []).append(channel)
    totals = []
    for (name, *_), parts in groups.items():
        first = parts[0]
        total = replace(first, name=name, text=f"{first.text} {vocabulary.ALL_TARIFFS}")
        if len(parts) > 1 and all(part.rows is first.rows for part in parts):
            totals.append(replace(total, columns=tuple(part.columns[0] for part in parts)))
        elif len(parts) > 1 and all(part.columns == first.columns for part in parts):
            walls = [np.unique(times.stamps.wall[part.rows]) for part in parts]
            if len(np.unique(np.concatenate(walls))) == sum(map(len, walls)):
                totals.append(replace(total, rows=np.sort(np.hstack([p.rows for p in parts]))))
    return totals
