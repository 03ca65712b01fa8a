"""A file of charging sessions, read once, and each home's sessions in it."""

from collections.abc import Iterator
from datetime import tzinfo
from itertools import chain, islice
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import limits, numbers, session_columns, table, timezones, vocabulary
from gridflock.readers.formats import detect
from gridflock.readers.session_columns import KNOWN_NAMES, TIME_EXAMPLE
from gridflock.readers.table import Indices
from gridflock.readers.values import FileWarning
from gridflock.readers.vendors import VendorDefaults
from gridflock.series.sessions import Session
from gridflock.series.time_grid import Array

_MAX_PROBLEMS = 10


class SessionTable:
    """The rows of a file of sessions. `read` checks one home's rows and converts them."""

    def __init__(self, path: Path, dates: str | None, decimal: str | None) -> None:
        self._table = raw = detect.read_table(path, KNOWN_NAMES)
        self._columns = columns = session_columns.find_columns(raw)
        self._time_columns = columns.arrive, columns.depart
        self._times = session_columns.parse_times(raw, columns, dates)
        self._kwh = session_columns.parse_kwh(raw, columns.energy_kwh, decimal)
        if np.isfinite(self._times.wall).any():
            limits.check_days(raw.file, self._times.wall.ravel(), np.tile(raw.rows, 2))
        self._stated_zone = timezones.stated_zone(raw, columns.arrive, VendorDefaults())
        self._warnings = [FileWarning("file", text) for text in raw.warnings]
        self._rows = self._session_rows()
        self._rows_by_home = self._group_by_home()

    def read(
        self, home: str, timezone: str | None, fallback: str
    ) -> tuple[tuple[Session, ...], list[FileWarning]]:
        """The sessions in the rows of `home`, in order of arrival, and the warnings.

        Local times are in `timezone`, else in the zone that the file names, else in `fallback`.
        """
        if not len(self._rows):
            text = "it has no sessions, so no car charges. Add a row for each session."
            return (), [*self._warnings, FileWarning("sessions", text)]
        rows = self._rows if self._columns.home is None else self._rows_by_home.get(home.strip())
        if rows is None:
            text = (
                f"no row has the home {home}, so that car never charges. Its homes are "
                f"{vocabulary.join_names(list(self._rows_by_home))}. `home` picks one."
            )
            return (), [*self._warnings, FileWarning("sessions", text)]

        stated, certain = self._stated_zone
        zone = ZoneInfo(timezone) if timezone and not certain else stated or ZoneInfo(fallback)
        before, after = self._offsets(rows, zone)
        self._refuse(
            chain(self._time_problems(rows, before - after, zone), self._energy_problems(rows))
        )
        arrive, depart = self._times.wall[:, rows] - before
        order = np.argsort(arrive, kind="stable")
        rows, arrive, depart = rows[order], arrive[order], depart[order]
        self._refuse(self._order_problems(rows, arrive, depart))
        sessions = map(Session, arrive.tolist(), depart.tolist(), self._kwh[rows].tolist())
        return tuple(sessions), list(self._warnings)

    def _session_rows(self) -> Indices:
        """All rows but the empty ones, totals, repeated headers and notes."""
        raw, (has_arrival, has_departure) = self._table, np.isfinite(self._times.wall)
        keep = has_arrival | has_departure
        timed = np.flatnonzero(keep)
        for row in np.flatnonzero(~keep).tolist():
            cells = [raw.cell(col, row) for col in self._columns if col is not None]
            first = raw.cell(0, row)
            if not any(cells) or all(map(KNOWN_NAMES.fullmatch, cells)):
                continue
            is_below = len(timed) > 0 and row > timed[-1]
            # A cell that begins with a digit is a damaged time.
            has_time = any(cell[:1].isdigit() for cell in cells[:2])
            is_total = any(map(vocabulary.TOTAL.fullmatch, [first.partition(" ")[0], *cells]))
            if first.startswith("#") or (is_below and is_total and not has_time):
                continue
            if is_below and " " in first and not has_time and np.isnan(self._kwh[row]):
                text = f"{self._name(row)} is read as a note, and left out."
                self._warnings.append(FileWarning("notes", text))
            else:
                keep[row] = True
        return np.flatnonzero(keep)

    def _group_by_home(self) -> dict[str, Indices]:
        if self._columns.home is None or not len(self._rows):
            return {}
        groups: dict[str, list[int]] = {}
        cells = self._table.columns[self._columns.home].take(self._rows).to_pylist()
        for row, cell in zip(self._rows.tolist(), cells, strict=True):
            groups.setdefault(table.cell_text(cell).strip(numbers.PADDING), []).append(row)
        self._refuse(
            f"{self._name(row)} has no home. Fill it in, or remove the row."
            for row in groups.get("", ())
        )
        return {home: np.array(rows) for home, rows in groups.items()}

    def _offsets(self, rows: Indices, zone: tzinfo) -> tuple[Array, Array]:
        """Each time's seconds ahead of UTC before and after a clock change."""
        wall, before = self._times.wall[:, rows], self._times.offset[:, rows]
        after, is_local = before.copy(), np.isnan(before) & np.isfinite(wall)
        before[is_local], after[is_local] = timezones.offsets(wall[is_local], zone)
        return before, after

    def _time_problems(self, rows: Indices, set_back: Array, zone: tzinfo) -> Iterator[str]:
        unreadable = np.isnan(self._times.wall[:, rows])
        for index, side in np.argwhere((unreadable | (set_back != 0)).T):
            found = self._describe(self._time_columns[side], rows[index])
            if unreadable[side, index]:
                yield f"{found}. Write a date and a time, like {TIME_EXAMPLE}."
            elif set_back[side, index] > 0:
                yield (
                    f"{found}, which the clocks of {zone} show twice. "
                    f"Add its UTC offset, like {TIME_EXAMPLE}+02:00."
                )
            else:
                yield (
                    f"{found}, which the clocks of {zone} skip. "
                    'Correct it, or set `timezone` to the file\'s own, like "UTC".'
                )

    def _energy_problems(self, rows: Indices) -> Iterator[str]:
        for row in rows[~(self._kwh[rows] >= 0)]:
            found = self._describe(self._columns.energy_kwh, row)
            yield f"{found}. Write a number of kWh that is 0 or more, or remove the row."

    def _order_problems(self, rows: Indices, arrive: Array, depart: Array) -> Iterator[str]:
        cell, columns = self._table.cell, self._columns
        remedy = "Correct the times, or remove one row."
        if columns.home is None:
            remedy += " If they are different cars, add a column named home."
        last = None  # Of the sessions so far, the one that ends last.
        for index, row in enumerate(rows):
            if depart[index] <= arrive[index]:
                yield (
                    f"{self._describe(columns.depart, row)}, which is not after its arrival at "
                    f"{cell(columns.arrive, row)}. Correct the times, or remove the row."
                )
                continue
            if last is not None and arrive[index] < depart[last]:
                yield (
                    f"{self._name(row)} overlaps {self._name(rows[last])}: it arrives at "
                    f"{cell(columns.arrive, row)}, before the departure at "
                    f"{cell(columns.depart, rows[last])}. {remedy}"
                )
            if last is None or depart[index] > depart[last]:
                last = index

    def _describe(self, column: int, row: int) -> str:
        text, name = self._table.cell(column, row), self._table.names[column]
        return f"{self._name(row)} has " + (f'"{text[:40]}" for {name}' if text else f"no {name}")

    def _name(self, row: int) -> str:
        """The row as the user sees it. Each sheet of a workbook counts its own rows."""
        raw = self._table
        sheet = f" of sheet {raw.cell(-1, row)}" if raw.names[-1] == "sheet" else ""
        return f"row {raw.rows[row]}{sheet}"

    def _refuse(self, problems: Iterator[str]) -> None:
        shown = list(islice(problems, _MAX_PROBLEMS))
        if next(problems, None):
            shown.append(f"it has more faults than these {_MAX_PROBLEMS}.")
        if shown:
            raise InputError(*(f"{self._table.file}: {text}" for text in shown))
