"""Picks which of a file's series to read."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.readers import units, vocabulary
from gridflock.readers.channels import Channel
from gridflock.readers.units import Measure
from gridflock.series.quantity import Kind

_MEASURES: dict[Kind | None, tuple[Measure | None, ...]] = {
    None: ("power", "price", None, "irradiance", "temperature"),
    "load": ("power", None),
    "heat": ("power", None),
    "pv": ("power", "irradiance", None),
    "price": ("price", None),
    "temperature": ("temperature", None),
    "irradiance": ("irradiance", None),
}


class Selection(NamedTuple):
    """The channel that was picked."""

    channel: Channel
    guessed: bool = False
    """Whether it is a guess: other channels could also have been meant."""


class ChannelSelector:
    """Picks a channel by the `column` setting, the home's id and the kind of quantity."""

    def __init__(self, file: str, channels: list[Channel], default_column: str | None) -> None:
        self.file, self.channels, self._default_column = file, channels, default_column
        self._main = [channel for channel in channels if not channel.auxiliary]
        self._owners = _index(channels, lambda channel: channel.owner)
        self._names = _index(channels, lambda channel: channel.name)
        self._by_column: dict[str, dict[Channel, None]] = {}

    def ids(self) -> list[str]:
        """The home ids that the file offers: the owners in a long table, or the column names."""
        if self._owners:
            return list(self._owners)
        loads = self._single_meter_load or self._loads
        short = [units.without_bracketed_unit(channel.name) for channel in loads]
        return short if len(set(short)) == len(short) else [channel.name for channel in loads]

    def choose(self, kind: Kind | None, column: str | None, home: str | None) -> Selection:
        """The one channel that fits. Raises `InputError` for an unknown `column` or a tie."""
        own = self._named(home) if home and not self._single_meter_load else []
        if column is not None:
            requested = self._for_column(column)
            both = [channel for channel in own if channel in requested]
            return Selection(self._by_kind(both or list(requested), kind, home).channel)
        if own:
            return Selection(
                self._by_kind([c for c in own if not c.auxiliary] or own, kind).channel
            )
        return self._by_kind(self._main, kind, home)

    def choose_any(self, column: str | None) -> Selection:
        """For `gridflock inspect`: like `choose`, but takes the longest series if several fit."""
        if column is not None:
            return self.choose(None, column, None)
        pool = self._narrow(self._main, None)
        return Selection(max(pool, key=lambda channel: len(channel.rows)), len(pool) > 1)

    @cached_property
    def _loads(self) -> list[Channel]:
        return [c for c in self._main if c.measure in (None, "power") or not c.unit]

    @cached_property
    def _single_meter_load(self) -> list[Channel]:
        """The load channel, if the columns are one home's import, export and so on, not homes."""
        if self._owners or len(self._loads) < 2:
            return []
        pool = self._narrow(self._loads, "load")
        named = self._default_column or _has_direction(pool[0])
        return (
            pool
            if len(pool) == 1 and named and not self._is_ambiguous(pool[0], self._loads)
            else []
        )

    def _is_ambiguous(self, chosen: Channel, channels: list[Channel]) -> bool:
        others = (
            c
            for c in channels
            if c is not chosen and c.measure in (None, chosen.measure) and not c.blank
        )
        return not self._default_column and not all(map(_has_direction, others))

    @cached_property
    def _normalised_names(self) -> dict[str, list[Channel]]:
        return _index(self.channels, lambda c: units.without_unit(c.owner or c.name))

    def _named(self, home: str) -> list[Channel]:
        exact = self._owners.get(home) or self._names.get(home)
        return exact or self._normalised_names.get(vocabulary.normalise(home), [])

    def _for_column(self, column: str) -> dict[Channel, None]:
        if column not in self._by_column:
            found = self._names.get(column) or self._named(column) or self._search(column)
            if not found:
                hint = suggestion(column, list(self._names)[:2000])
                raise InputError(
                    f"{self.file}: there is no column {column}.{hint} Set `column` to one of "
                    f"{vocabulary.join_names([channel.name for channel in self._main])}."
                )
            self._by_column[column] = dict.fromkeys(found)
        return self._by_column[column]

    def _search(self, column: str) -> list[Channel]:
        wanted = vocabulary.normalise(column)
        for matches in (
            lambda c: vocabulary.normalise(c.name) == wanted,
            lambda c: f" {wanted} " in f" {vocabulary.normalise(c.name)} ",
            lambda c: f" {wanted} " in f" {vocabulary.normalise(c.text)} ",
            lambda c: wanted == "export" and vocabulary.EXPORT.found_in(c.text),
            lambda c: wanted == "import" and _is_import(c),
        ):
            if wanted and (found := list(filter(matches, self.channels))):
                return [channel for channel in found if not channel.auxiliary] or found
        return []

    def _by_kind(
        self, channels: list[Channel], kind: Kind | None, home: str | None = None
    ) -> Selection:
        if len(channels) == 1:
            return Selection(channels[0])
        pool = self._narrow(channels, kind)
        guessed = self._is_ambiguous(pool[0], channels)
        # If the columns are homes, a unit in one's name is no reason to pick it for another home.
        if guessed and pool[0].measure in (None, "power") and not _has_direction(pool[0]):
            pool = [channel for channel in channels if channel.measure in (None, "power")]
        if len(pool) > 1:
            problem = f"it has no column for {home}" if home else "it holds several series"
            hint = suggestion(home, list(self._owners or self._names)[:2000]) if home else ""
            raise InputError(
                f"{self.file}: {problem}.{hint} Set `column` to one of "
                f"{vocabulary.join_names([channel.name for channel in pool])}."
            )
        return Selection(pool[0], guessed)

    def _narrow(self, channels: list[Channel], kind: Kind | None) -> list[Channel]:
        pool = [c for c in channels if c.measure in _MEASURES[kind]] or channels
        pool = [c for c in pool if vocabulary.normalise(c.heading) == self._default_column] or pool
        if kind is None or len({channel.owner for channel in pool}) == 1:
            for prefers in _preferences(kind):
                pool = list(filter(prefers, pool)) or pool
        return pool


def _preferences(kind: Kind | None) -> list[Callable[[Channel], bool]]:
    """Filters, in order of priority. One that would leave no channel is skipped."""

    def mentions(words: vocabulary.Vocabulary) -> Callable[[Channel], bool]:
        return lambda channel: words.found_in(channel.text)

    def measures(measure: Measure | None) -> Callable[[Channel], bool]:
        return lambda channel: channel.measure == measure

    def is_inflow(channel: Channel) -> bool:
        return not any(
            w.found_in(channel.text)
            for w in (vocabulary.EXPORT, vocabulary.PV, vocabulary.SELF_USE)
        )

    def is_consumption(channel: Channel) -> bool:
        return vocabulary.LOAD.found_in(channel.text) and not vocabulary.GRID.found_in(channel.text)

    by_kind: dict[Kind | None, list[Callable[[Channel], bool]]] = {
        None: [
            is_inflow,
            mentions(vocabulary.GRID),
            mentions(vocabulary.IMPORT),
            mentions(vocabulary.LOAD),
        ],
        "load": [is_inflow, is_consumption, mentions(vocabulary.GRID), mentions(vocabulary.IMPORT)],
        "pv": [mentions(vocabulary.PV), mentions(vocabulary.IRRADIANCE)],
        "irradiance": [mentions(vocabulary.IRRADIANCE)],
    }
    known = [measures(measure) for measure in _MEASURES[kind]]
    named = by_kind.get(kind, [])
    # "load" beside "pv_kw" is the load, though only the other has a unit.
    steps = [*known, *named] if kind is None else [*named, *known]
    return [lambda channel: not channel.blank, *steps, lambda c: vocabulary.ALL_TARIFFS in c.text]


def _is_import(channel: Channel) -> bool:
    return vocabulary.IMPORT.found_in(channel.text) and not vocabulary.EXPORT.found_in(channel.text)


def _has_direction(channel: Channel) -> bool:
    """Whether its text names a flow, such as import, export, PV or load."""
    meanings = (
        vocabulary.IMPORT,
        vocabulary.EXPORT,
        vocabulary.PV,
        vocabulary.LOAD,
        vocabulary.SELF_USE,
    )
    return any(meaning.found_in(channel.text) for meaning in meanings)


def _index(channels: Iterable[Channel], key: Callable[[Channel], str]) -> dict[str, list[Channel]]:
    index: dict[str, list[Channel]] = {}
    for channel in channels:
        index.setdefault(key(channel), []).append(channel)
    index.pop("", None)
    return index
