"""The series that a table holds: one for each value column, and in a long table for each key."""

import re
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from gridflock.config.errors import InputError
from gridflock.readers import limits, numbers, units, vocabulary
from gridflock.readers.publishers import PublisherDefaults
from gridflock.readers.table import Indices, RawTable
from gridflock.readers.time_columns import TimeColumns
from gridflock.readers.units import Measure, Unit

_MOST_LABELS = 40
_SERIAL_NUMBER = re.compile(r"\d{12,}")


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    columns: tuple[int, ...]
    """Several, where the registers of a meter's tariffs add up."""
    rows: Indices
    owner: str
    """The home, meter or sensor, in a table that has a column for that."""
    heading: str
    says: str
    """Every word that the file has for this series."""
    unit: Unit | None
    measure: Measure | None
    blank: bool
    minor: bool = False
    """Whether it is read only when `column` asks for it."""


class _Label(NamedTuple):
    column: int
    codes: Indices
    texts: list[str]


def find_channels(
    found: RawTable, times: TimeColumns, defaults: PublisherDefaults
) -> list[Channel]:
    rows = np.flatnonzero(np.isfinite(times.stamps.wall))
    values, texts = _split_columns(found, times)
    labels = [_label(found, at, rows) for at in texts[:_MOST_LABELS]]
    moments = times.stamps.wall[rows] - np.nan_to_num(times.stamps.offset[rows])
    keys = _keys(found, labels, np.unique(moments, return_inverse=True)[1])
    groups = _groups(keys, len(rows))
    limits.at_most(found.file, len(groups) * len(values), limits.MAX_COLUMNS, "series")
    noted = units.UnitNotes(found.notes, defaults.units)
    details = {at for at in values if _is_detail(found, at)}
    details = details if len(details) < len(values) else set()
    channels = []
    for group in groups:
        own_rows = rows[group]
        fixed = {
            label.column: label.texts[label.codes[group[0]]]
            for label in labels
            if (label.codes[group] == label.codes[group[0]]).all()
        }
        key = [fixed[label.column] for label in keys]
        for at in values:
            named = not key or (at in details or len(values) - len(details) > 1)
            name = " ".join(filter(None, key + [found.names[at]] * named)) or found.names[at]
            channel = _channel(found, at, name, own_rows, fixed, noted)
            channels.append(replace(channel, minor=True) if at in details else channel)
    if not channels:
        raise InputError(f"{found.file}: no column holds numbers. Export it again with its values.")
    return channels + _tariffs_joined(channels, times)


def _split_columns(found: RawTable, times: TimeColumns) -> tuple[list[int], list[int]]:
    """The columns of values, and those of labels."""
    values, texts, ids = [], [], []
    for at, name in enumerate(found.names):
        if at in times.used:
            continue
        cells = found.sample(at)
        if not cells:  # A home without values is still a home.
            values += [at] * (not re.fullmatch(r"column \d+", name))
        elif not _enough_numbers(cells) or all(_SERIAL_NUMBER.fullmatch(cell) for cell in cells):
            texts.append(at)
        elif _is_key(name) and sum(map(str.isdecimal, cells)) > 0.7 * len(cells):
            ids.append(at)
        else:
            values.append(at)
    # "house" may also head a column of whole watts.
    return (values, sorted(texts + ids)) if values else (ids[-1:], texts + ids[:-1])


def _enough_numbers(cells: list[str]) -> bool:
    needed = -(-len(cells) // 4)
    return len(list(islice(filter(numbers.is_number, cells), needed))) == needed


def _is_key(name: str) -> bool:
    return vocabulary.OWNER.is_all_of(name) or vocabulary.REGISTER.is_all_of(name)


def _is_detail(found: RawTable, at: int) -> bool:
    name = found.names[at]
    numbering = at == 0 and name == "column 1"
    return numbering or vocabulary.DETAIL.is_all_of(name) or found.main not in (None, name)


def _label(found: RawTable, at: int, rows: Indices) -> _Label:
    cells = found.columns[at].cast("string").take(rows)
    texts, codes = numbers.distinct(pc.utf8_trim(cells, numbers.PADDING + "="))
    texts, counts = texts.to_pylist(), np.bincount(codes)
    if len(rows) > 20 and counts.max() == len(rows) - 1:  # One odd cell makes no second series.
        return _Label(at, np.zeros_like(codes), [texts[counts.argmax()]])
    if len(texts) > _MOST_LABELS or vocabulary.OWNER.is_all_of(found.names[at]):
        return _Label(at, codes, texts)
    spellings = [vocabulary.plain(text) for text in texts]
    _, first, same = np.unique(spellings, return_index=True, return_inverse=True)
    kept = np.sort(first)
    return _Label(at, np.searchsorted(kept, first[same])[codes], [texts[one] for one in kept])


def _keys(found: RawTable, labels: list[_Label], moments: Indices) -> list[_Label]:
    """The labels that name a home, a register or a unit, and any more that part repeated times."""

    def distinct(keys: list[_Label]) -> int:
        return int(_combined([moments, *(key.codes for key in keys)]).max()) + 1

    varied = [label for label in labels if 1 < len(label.texts) <= len(moments) / 2]
    named = [
        label
        for label in labels
        if _is_key(found.names[label.column]) and 1 < len(label.texts) < len(moments)
    ]
    keys = named + [
        label for label in varied if vocabulary.UNIT.is_all_of(found.names[label.column])
    ]
    # A second id, like a meter's beside its home's, adds nothing to the name.
    for key in keys[:0:-1]:
        others = [other for other in keys if other is not key]
        if (
            _combined([other.codes for other in others]).max()
            == _combined([other.codes for other in keys]).max()
        ):
            keys = others
    rest = [label for label in varied if not any(label is key for key in keys)]
    while rest and (count := distinct(keys)) < 0.9 * len(moments):
        best = max(rest, key=lambda label: (distinct([*keys, label]), -len(label.texts)))
        if distinct([*keys, best]) - count < 0.25 * (len(moments) - count):
            break
        keys.append(best)
        rest = [label for label in rest if label is not best]
    return sorted(
        keys, key=lambda key: (not vocabulary.OWNER.is_all_of(found.names[key.column]), key[0])
    )


def _combined(codes: list[Indices]) -> Indices:
    """One code, from 0 up, for each combination."""
    result = codes[0]
    for more in codes[1:]:
        result = np.unique(result * (more.max() + 1) + more, return_inverse=True)[1]
    return result


def _groups(keys: list[_Label], size: int) -> list[Indices]:
    if not keys:
        return [np.arange(size)]
    codes = _combined([key.codes for key in keys])
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def _channel(
    found: RawTable,
    at: int,
    name: str,
    rows: Indices,
    fixed: dict[int, str],
    noted: units.UnitNotes,
) -> Channel:
    heading = found.heading(at)
    owners = [
        text for label, text in fixed.items() if vocabulary.OWNER.is_all_of(found.names[label])
    ]
    stated = [text for label, text in fixed.items() if vocabulary.UNIT.within(found.names[label])]
    kinds = [text for text in fixed.values() if text not in owners[:1] or "." in text]
    says = " ".join([heading, *kinds])
    unit = (
        units.unit_in(numbers.suffix_of(found.sample(at)))
        or units.unit_of_column(heading, stated, kinds)
        or noted.unit_of(found.names[at], says)
    )
    measure = unit.measure if unit else units.measure_of(heading) or units.measure_of(says)
    owner, blank = "".join(owners[:1]), not found.sample(at)
    return Channel(name, (at,), rows, owner, found.names[at], says, unit, measure, blank)


def _tariffs_joined(channels: list[Channel], times: TimeColumns) -> list[Channel]:
    """A series for the sum of registers like "Offtake Day" and "Offtake Night"."""
    alike: dict[tuple[str, str, Unit | None], list[Channel]] = {}
    for channel in channels:
        directed = vocabulary.IMPORT.within(channel.name) or vocabulary.EXPORT.within(channel.name)
        if (
            directed
            and vocabulary.TARIFF.within(channel.name)
            and channel.measure in (None, "power")
        ):
            name = vocabulary.TARIFF.removed_from(channel.name)
            alike.setdefault((name, channel.owner, channel.unit), []).append(channel)
    joined = []
    for (name, *_), parts in alike.items():
        first = parts[0]
        total = replace(first, name=name, says=f"{first.says} {vocabulary.ALL_TARIFFS}")
        if len(parts) > 1 and all(part.rows is first.rows for part in parts):
            joined.append(replace(total, columns=tuple(part.columns[0] for part in parts)))
        elif len(parts) > 1 and all(part.columns == first.columns for part in parts):
            walls = [np.unique(times.stamps.wall[part.rows]) for part in parts]
            if len(np.unique(np.concatenate(walls))) == sum(map(len, walls)):
                joined.append(replace(total, rows=np.sort(np.hstack([p.rows for p in parts]))))
    return joined
