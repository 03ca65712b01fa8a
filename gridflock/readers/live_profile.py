"""Quantities for a live party: from a fixed table, a file that changes, or an MQTT topic."""

import pickle
import subprocess
import sys
from collections.abc import Callable
from dataclasses import replace
from datetime import timedelta
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Discriminator, Tag

from gridflock.config.errors import InputError
from gridflock.config.settings import LARGEST, Number, Settings
from gridflock.readers import payloads
from gridflock.readers.payloads import PayloadError, SomeTopics
from gridflock.readers.profile_loader import ProfileLoader
from gridflock.series.profile import Profile, Series
from gridflock.series.quantity import FileSource, Kind, Quantity
from gridflock.series.rolling_history import DAY_SECONDS, KEEP_SECONDS, SLOT_SECONDS, RollingHistory
from gridflock.series.time_grid import Array, TimeGrid, local

AHEAD_SECONDS = 3 * DAY_SECONDS
READ_TIMEOUT_SECONDS = 120
_FALLBACK_DAYS_BACK = 7, 1, 2, 3, 4, 5, 6, 14, 21, 28


class TopicSource(Settings):
    """Prices on an MQTT topic, as `value * scale + offset`."""

    topic: SomeTopics
    path: str = ""
    column: str | None = None
    scale: Number = 1.0
    offset: Number = 0.0


def source_tag(value: Any) -> str:
    """Which branch of a union a value is meant for: a topic, or any other quantity."""
    on_topic = isinstance(value, TopicSource) or (isinstance(value, dict) and "topic" in value)
    return "<topic>" if on_topic else "<quantity>"


LiveQuantity = Annotated[
    Annotated[TopicSource, Tag("<topic>")] | Annotated[Quantity, Tag("<quantity>")],
    Discriminator(source_tag),
]


class LiveProfile:
    """A profile that keeps the past values of its file or topic. It is NaN where it had none.

    The caller passes each message on `topics` to `on_message`, and may store `history`.
    """

    def __init__(
        self,
        name: str,
        source: LiveQuantity,
        kind: Kind,
        timezone: str,
        warn: Callable[[str], None],
        home: str | None = None,
    ) -> None:
        """`name` is the key in the config, for warnings."""
        self.name, self.warn, self.history = name, warn, RollingHistory()
        self._source, self._kind, self._timezone, self._home = source, kind, timezone, home
        self.topics = source.topic if isinstance(source, TopicSource) else ()
        terms = source if isinstance(source, tuple) else (source,)
        self._paths = [
            Path(str(term.file).replace("{id}", home or "{id}"))
            for term in terms
            if isinstance(term, FileSource)
        ]
        self._profile: Profile = self.history
        if not self._paths and not isinstance(source, TopicSource):
            self._profile = ProfileLoader(timezone).profile(source, kind)
        self._version: object = None
        self._read_until = 0
        self.fault: str | None = None
        """Why the file or the last message could not be read."""

    def on_message(
        self, now: float, payload: bytes, *, retained: bool = False, unit_scale: float = 1.0
    ) -> None:
        """Takes a list of prices, or one number: the price from now to the end of the hour."""
        source = self._source
        assert isinstance(source, TopicSource)
        try:
            value = payloads.value_at(payload, source.path)
            if isinstance(value, list | dict):
                if not value:  # Tomorrow's list is empty before the auction.
                    return
                series = payloads.prices(value, self._timezone, source.column)
            elif retained:  # A retained number has no time, so it may be stale.
                return
            else:
                start = now - now % SLOT_SECONDS
                end = start + 3600 - 60 * local(start, self._timezone).minute
                series = Series(np.array([start, end]), np.array([payloads.number(value)]))
        except PayloadError as error:
            self.fail(f"{' or '.join(self.topics)} {error}.")
            return
        slots = _slots_around(now, self._timezone)
        scaled = series.over(slots) * unit_scale * source.scale + source.offset
        self.history.write(slots.start, np.where(np.abs(scaled) <= LARGEST, scaled, np.nan))
        self.history.forget(now)
        self.fault = None

    def refresh(self, now: float) -> None:
        """Reads the files again if they changed, or if a day has passed. Blocks while it reads."""
        if not self._paths:
            return
        version = [file_version(path) for path in self._paths]
        if version == self._version and now + 2 * DAY_SECONDS <= self._read_until:
            return
        slots = _slots_around(now, self._timezone)
        self._version, self._read_until = version, slots.end
        try:
            values, warnings = _read_in_subprocess(self._source, self._kind, self._home, slots)
        except InputError as error:
            self.fail(" ".join(error.problems))
            return
        self.history.write(slots.start, values)
        self.history.forget(now)
        self.fault = None
        for warning in warnings:
            self.warn(f"{self.name}: {warning}")

    def over(self, grid: TimeGrid) -> Array:
        return self._profile.over(grid)

    def prices(self, grid: TimeGrid, now: float) -> Array:
        """The price in each step.

        A missing price is taken from the same hour of last week, else of another earlier day, else
        from the mean, with a warning. Raises `InputError` if no recent price is known.
        """
        self.refresh(now)
        values = self.over(grid)
        for days in _FALLBACK_DAYS_BACK:
            if not np.isnan(values).any():
                return values
            source = "last week's" if days == 7 else "an earlier day's"
            earlier = _days_before(self, grid, days)
            values = self._fill(grid, values, earlier, f"{source} at the same hours")
        if not np.isnan(values).any():
            return values
        recent = self.over(_slots_around(now, self._timezone))
        if np.isnan(recent).all():
            where = " or ".join(map(str, self._paths or self.topics))
            cause = self.fault or f"Check that {where} has prices for the days to come."
            raise InputError(f"{self.name} has no prices for {grid.day}. {cause}")
        mean = np.full(grid.steps, np.nanmean(recent))
        return self._fill(grid, values, mean, "the mean of those it knows")

    def _fill(self, grid: TimeGrid, values: Array, fallback: Array, what: str) -> Array:
        filled = np.isnan(values) & ~np.isnan(fallback)
        # A re-plan looks into tomorrow before its prices are published, which is no fault.
        if (due := filled & grid.on_first_day).any():
            self.warn(f"{self.name} has no prices {grid.describe(due)}. It uses {what}.")
        return np.where(filled, fallback, values)

    def fail(self, fault: str) -> None:
        self.fault = fault
        self.warn(f"{self.name}: {fault}")


def _days_before(profile: Profile, grid: TimeGrid, days: int) -> Array:
    clocks = [local(start, grid.timezone) - timedelta(days=days) for start in grid.edges[:-1]]
    starts = [int(clock.timestamp()) for clock in clocks]
    return np.array([profile.over(replace(grid, start=start, steps=1))[0] for start in starts])


def _slots_around(now: float, timezone: str) -> TimeGrid:
    start = int(now - KEEP_SECONDS) // SLOT_SECONDS * SLOT_SECONDS
    return TimeGrid(start, SLOT_SECONDS, (KEEP_SECONDS + AHEAD_SECONDS) // SLOT_SECONDS, timezone)


def file_version(path: Path) -> object:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _read_in_subprocess(*request: object) -> tuple[Array, list[str]]:
    """Reads in a child process, because the file readers never return their memory to the OS."""
    if find_spec("pyarrow") is None:
        raise InputError("a data file needs pyarrow. In the checkout: pip install './agent[files]'")
    command = [sys.executable, "-P", "-c", f"import {__name__} as live; live._subprocess_main()"]
    try:
        child = subprocess.run(
            command, input=pickle.dumps(request), capture_output=True, timeout=READ_TIMEOUT_SECONDS
        )
    except (subprocess.TimeoutExpired, OSError) as error:
        cause = getattr(error, "strerror", f"it took over {READ_TIMEOUT_SECONDS} s")
        raise InputError(f"its file could not be read ({cause}).") from None
    if child.returncode:
        last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"its file could not be read ({last_line or child.returncode}).")
    result: tuple[Array, list[str]] | InputError = pickle.loads(child.stdout)
    if isinstance(result, InputError):
        raise result
    return result


class _WithoutPandas:
    """An import hook that blocks pandas. pyarrow would load it, at 30 MiB, for no use here."""

    def find_spec(self, name: str, path: object, target: object = None) -> None:
        if name == "pandas":
            raise ModuleNotFoundError(name)


def _subprocess_main() -> None:
    """The child process of `_read_in_subprocess`: a pickled request in, a pickled result out."""
    sys.meta_path.insert(0, _WithoutPandas())
    source, kind, home, slots = pickle.load(sys.stdin.buffer)
    loader, result = ProfileLoader(slots.timezone), object()
    try:
        result = loader.profile(source, kind, home=home).over(slots), loader.warnings
    except InputError as error:
        result = error
    pickle.dump(result, sys.stdout.buffer)
