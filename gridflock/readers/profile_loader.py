"""Turns the quantities of a settings file into profiles, reading each data file once."""

import glob
import re
from collections import Counter
from collections.abc import Callable
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from gridflock.config.errors import InputError
from gridflock.readers.time_tables import table_profile
from gridflock.series.limit_schedule import LimitSchedule
from gridflock.series.profile import Constant, Profile, Series, Sum
from gridflock.series.quantity import FileSource, Kind, Quantity
from gridflock.series.sessions import Session, SessionFile
from gridflock.series.solar import Site
from gridflock.series.time_grid import local

if TYPE_CHECKING:
    from gridflock.readers.datafile import DataFile
    from gridflock.readers.limit_file import Direction
    from gridflock.readers.sessions import SessionTable

Span = tuple[float, float]
_Parsed = TypeVar("_Parsed")

_ID = "{id}"
_MAX_SIMILAR_WARNINGS = 10
"""Further warnings of one category about one file setting are only counted."""


class ProfileLoader:
    """Loads profiles, and caches each file. Make a new loader to read a file again."""

    def __init__(self, timezone: str, site: Site | None = None) -> None:
        self.timezone, self.site = timezone, site
        self._files: dict[object, DataFile | InputError] = {}
        self._session_files: dict[object, SessionTable | InputError] = {}
        self._series: dict[object, Series] = {}
        self._warnings: dict[str, tuple[str, str]] = {}

    @property
    def warnings(self) -> list[str]:
        """What was filled, left out or assumed so far, in sentences."""
        counts: Counter[tuple[str, str]] = Counter()
        shown = []
        for text, group in self._warnings.items():
            counts[group] += 1
            shown += [text] * (counts[group] <= _MAX_SIMILAR_WARNINGS)
        return shown + [
            f"{file}: {count - _MAX_SIMILAR_WARNINGS:,} more warnings about {about} are not shown."
            for (file, about), count in counts.items()
            if count > _MAX_SIMILAR_WARNINGS
        ]

    def columns(self, source: FileSource) -> list[str]:
        """The homes that a file has values for, or that have a file where its name holds {id}."""
        if _ID in str(source.file):
            return _ids_with_a_file(source.file)
        return self._file(source.file, source).selector.ids()

    def profile(
        self,
        quantity: Quantity,
        kind: Kind,
        *,
        home: str | None = None,
        span: Span | None = None,
        history_seconds: float = 0,
    ) -> Profile:
        """The profile of a number, a table, a file or a sum of those.

        A file must cover `span`. Before the span, and without one, long gaps stay NaN.
        """
        if isinstance(quantity, tuple):
            return Sum(
                tuple(
                    self.profile(term, kind, home=home, span=span, history_seconds=history_seconds)
                    for term in quantity
                )
            )
        if isinstance(quantity, dict):
            return table_profile(quantity)
        if isinstance(quantity, FileSource):
            return self._from_file(quantity, kind, home, span, history_seconds)
        return Constant(quantity)

    def sessions(self, source: SessionFile, home: str) -> tuple[Session, ...]:
        """All of a home's charging sessions, in order of arrival. They do not overlap."""
        from gridflock.readers.sessions import SessionTable

        path = _path_for(source.file, home)
        data = _read_once(self._session_files, SessionTable, path, source)
        sessions, warnings = data.read(
            source.home.replace(_ID, home), source.timezone, self.timezone
        )
        for category, text in warnings:
            self._warnings[f"{path.name}: {text}"] = source.file.name, category
        return sessions

    def limit(self, source: FileSource, direction: "Direction", span: Span | None) -> LimitSchedule:
        """A power limit. Its file need not cover `span`, but a likely mistake gets a warning."""
        from gridflock.readers.limit_file import LimitFile

        file, name = LimitFile(source, direction, self.timezone), source.file.name
        warnings = file.warnings
        if span and file.first_start >= (span[1] if file.has_ends else span[0] + 1):
            first = f"{local(file.first_start, self.timezone):%Y-%m-%d %H:%M}"
            warnings.append(f"{name}: it sets no {direction} limit before its first row, {first}.")
        if span and file.last_start < span[0] and file.schedule.starts[-1] <= span[0]:
            last = f"{local(file.last_start, self.timezone):%Y-%m-%d %H:%M}"
            kw = file.schedule.kw[-1]
            holds = f"{kw:g} kW holds throughout" if kw < inf else "it sets no limit"
            warnings.append(f"{name}: its last row, {last}, is before the first day, so {holds}.")
        self._warnings |= dict.fromkeys(warnings, (name, "limits"))
        return file.schedule

    def _from_file(
        self, source: FileSource, kind: Kind, home: str | None, span: Span | None, history: float
    ) -> Series:
        from gridflock.readers.coverage import series_for

        data = self._file(_path_for(source.file, home), source)
        channel, guessed = data.selector.choose(kind, source.column, home)
        key = channel, source, kind, span, history
        if key not in self._series:
            parsed = data.read(channel, source, kind, self.timezone)
            self._series[key], warnings = series_for(
                data, parsed, source, kind, span, history, self.timezone, self.site
            )
            for category, text in warnings:
                self._warnings[f"{data.name}: {text}"] = source.file.name, category
        if guessed:
            text = f"of its columns, {channel.name} is read as the {kind}. `column` picks another."
            self._warnings[f"{data.name}: {text}"] = source.file.name, "columns"
        return self._series[key]

    def _file(self, path: Path, source: FileSource) -> "DataFile":
        from gridflock.readers.datafile import DataFile

        return _read_once(self._files, DataFile, path, source)


def _read_once(
    cache: dict[object, _Parsed | InputError],
    read: Callable[[Path, str | None, str | None], _Parsed],
    path: Path,
    source: FileSource | SessionFile,
) -> _Parsed:
    key = path, source.dates, source.decimal
    if key not in cache:
        try:
            cache[key] = read(*key)
        except InputError as error:
            cache[key] = error
    cached = cache[key]
    if isinstance(cached, InputError):
        raise InputError(*cached.problems)
    return cached


def _path_for(pattern: Path, home: str | None) -> Path:
    if _ID not in str(pattern):
        return pattern
    if home is None:
        raise InputError(
            f"{pattern}: {_ID} stands for a home, but this file serves all. Remove it."
        )
    return Path(str(pattern).replace(_ID, home))


def _ids_with_a_file(pattern: Path) -> list[str]:
    first, *rest = str(pattern).split(_ID)
    regex = re.compile(re.escape(first) + "(?P<id>.+)" + "(?P=id)".join(map(re.escape, rest)))
    paths = glob.iglob("*".join(map(glob.escape, [first, *rest])))  # noqa: PTH207
    ids = [match["id"] for match in map(regex.fullmatch, paths) if match]
    if not ids:
        raise InputError(f"{pattern}: no file has such a name. Check the path.")
    # house2 comes before house10.
    return sorted(ids, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(20), name))
