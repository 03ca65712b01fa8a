"""Which of a file's series is meant."""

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
    channel: Channel
    guessed: bool = False
    """Whether it was taken for its name, over others whose names say nothing."""


class ChannelSelector:
    def __init__(self, file: str, channels: list[Channel], usual_column: str | None) -> None:
        self.file, self.channels, self._usual_column = file, channels, usual_column
        self._main = [channel for channel in channels if not channel.minor]
        self._owners = _index(channels, lambda channel: channel.owner)
        self._names = _index(channels, lambda channel: channel.name)
        self._asked: dict[str, dict[Channel, None]] = {}

    def ids(self) -> list[str]:
        """What a scenario may call its homes: the owners in a long table, or the columns."""
        if self._owners:
            return list(self._owners)
        loads = self._one_meter or self._loads
        short = [units.without_bracketed_unit(channel.name) for channel in loads]
        return short if len(set(short)) == len(short) else [channel.name for channel in loads]

    def choose(self, kind: Kind | None, column: str | None, home: str | None) -> Selection:
        own = self._bearing(home) if home and not self._one_meter else []
        if column is not None:
            asked = self._asked_for(column)
            both = [channel for channel in own if channel in asked]
            return Selection(self._by_meaning(both or list(asked), kind, home).channel)
        if own:
            return Selection(self._by_meaning([c for c in own if not c.minor] or own, kind).channel)
        return self._by_meaning(self._main, kind, home)

    def choose_any(self, column: str | None) -> Selection:
        """For a look at the file: where nothing marks a series out, the longest."""
        if column is not None:
            return self.choose(None, column, None)
        left = self._narrowed(self._main, None)
        return Selection(max(left, key=lambda channel: len(channel.rows)), len(left) > 1)

    @cached_property
    def _loads(self) -> list[Channel]:
        return [c for c in self._main if c.measure in (None, "power") or not c.unit]

    @cached_property
    def _one_meter(self) -> list[Channel]:
        """The load, if the columns are one home's import, export and the like, and not homes."""
        if self._owners or len(self._loads) < 2:
            return []
        left = self._narrowed(self._loads, "load")
        named = self._usual_column or _is_directed(left[0])
        return (
            left if len(left) == 1 and named and not self._has_rivals(left[0], self._loads) else []
        )

    def _has_rivals(self, chosen: Channel, channels: list[Channel]) -> bool:
        others = (
            c
            for c in channels
            if c is not chosen and c.measure in (None, chosen.measure) and not c.blank
        )
        return not self._usual_column and not all(map(_is_directed, others))

    @cached_property
    def _loose_names(self) -> dict[str, list[Channel]]:
        return _index(self.channels, lambda c: units.without_unit(c.owner or c.name))

    def _bearing(self, home: str) -> list[Channel]:
        exact = self._owners.get(home) or self._names.get(home)
        return exact or self._loose_names.get(vocabulary.plain(home), [])

    def _asked_for(self, column: str) -> dict[Channel, None]:
        if column not in self._asked:
            found = self._names.get(column) or self._bearing(column) or self._described(column)
            if not found:
                hint = suggestion(column, list(self._names)[:2000])
                raise InputError(
                    f"{self.file}: there is no column {column}.{hint} Set `column` to one of "
                    f"{vocabulary.listed([channel.name for channel in self._main])}."
                )
            self._asked[column] = dict.fromkeys(found)
        return self._asked[column]

    def _described(self, column: str) -> list[Channel]:
        wanted = vocabulary.plain(column)
        for describes in (
            lambda c: vocabulary.plain(c.name) == wanted,
            lambda c: f" {wanted} " in f" {vocabulary.plain(c.name)} ",
            lambda c: f" {wanted} " in f" {vocabulary.plain(c.says)} ",
            lambda c: wanted == "export" and vocabulary.EXPORT.within(c.says),
            lambda c: wanted == "import" and _is_import(c),
        ):
            if wanted and (found := list(filter(describes, self.channels))):
                return [channel for channel in found if not channel.minor] or found
        return []

    def _by_meaning(
        self, channels: list[Channel], kind: Kind | None, home: str | None = None
    ) -> Selection:
        if len(channels) == 1:
            return Selection(channels[0])
        left = self._narrowed(channels, kind)
        guessed = self._has_rivals(left[0], channels)
        # Among homes, the only one whose name holds a unit is still somebody else.
        if guessed and left[0].measure in (None, "power") and not _is_directed(left[0]):
            left = [channel for channel in channels if channel.measure in (None, "power")]
        if len(left) > 1:
            lacks = f"it has no column for {home}" if home else "it holds several series"
            hint = suggestion(home, list(self._owners or self._names)[:2000]) if home else ""
            raise InputError(
                f"{self.file}: {lacks}.{hint} Set `column` to one of "
                f"{vocabulary.listed([channel.name for channel in left])}."
            )
        return Selection(left[0], guessed)

    def _narrowed(self, channels: list[Channel], kind: Kind | None) -> list[Channel]:
        left = [c for c in channels if c.measure in _MEASURES[kind]] or channels
        left = [c for c in left if vocabulary.plain(c.heading) == self._usual_column] or left
        if kind is None or len({channel.owner for channel in left}) == 1:
            for prefers in _preferences(kind):
                left = list(filter(prefers, left)) or left
        return left


def _preferences(kind: Kind | None) -> list[Callable[[Channel], bool]]:
    """Each narrows the choice, unless it would leave nothing."""

    def says(vocabulary: vocabulary.Vocabulary) -> Callable[[Channel], bool]:
        return lambda channel: vocabulary.within(channel.says)

    def measures(measure: Measure | None) -> Callable[[Channel], bool]:
        return lambda channel: channel.measure == measure

    def is_drawn(channel: Channel) -> bool:
        return not any(
            w.within(channel.says) for w in (vocabulary.EXPORT, vocabulary.PV, vocabulary.SELF_USE)
        )

    def is_use(channel: Channel) -> bool:
        return vocabulary.LOAD.within(channel.says) and not vocabulary.GRID.within(channel.says)

    by_kind: dict[Kind | None, list[Callable[[Channel], bool]]] = {
        None: [is_drawn, says(vocabulary.GRID), says(vocabulary.IMPORT), says(vocabulary.LOAD)],
        "load": [is_drawn, is_use, says(vocabulary.GRID), says(vocabulary.IMPORT)],
        "pv": [says(vocabulary.PV), says(vocabulary.IRRADIANCE)],
        "irradiance": [says(vocabulary.IRRADIANCE)],
    }
    known = [measures(measure) for measure in _MEASURES[kind]]
    named = by_kind.get(kind, [])
    # "load" beside "pv_kw" is the load, though only the other has a unit.
    steps = [*known, *named] if kind is None else [*named, *known]
    return [lambda channel: not channel.blank, *steps, lambda c: vocabulary.ALL_TARIFFS in c.says]


def _is_import(channel: Channel) -> bool:
    return vocabulary.IMPORT.within(channel.says) and not vocabulary.EXPORT.within(channel.says)


def _is_directed(channel: Channel) -> bool:
    meanings = (
        vocabulary.IMPORT,
        vocabulary.EXPORT,
        vocabulary.PV,
        vocabulary.LOAD,
        vocabulary.SELF_USE,
    )
    return any(meaning.within(channel.says) for meaning in meanings)


def _index(channels: Iterable[Channel], key: Callable[[Channel], str]) -> dict[str, list[Channel]]:
    index: dict[str, list[Channel]] = {}
    for channel in channels:
        index.setdefault(key(channel), []).append(channel)
    index.pop("", None)
    return index
