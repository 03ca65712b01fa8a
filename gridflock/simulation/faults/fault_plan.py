"""The `[faults]` table with its names and times looked up."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.protocol.community_client import COORDINATOR
from gridflock.series.rng import stream
from gridflock.simulation.faults.settings import BROKER, CLOCK, ROUND, Faults, Outage, Skew, Slow


class Cue(NamedTuple):
    """An instant, or a round of the first plan."""

    at: float = inf
    round: int | None = None


class Scene(NamedTuple):
    who: tuple[str, ...]
    kind: str
    begin: Cue
    end: Cue


@dataclass(frozen=True)
class Script:
    faults: Faults
    scenes: tuple[Scene, ...]
    slow_seconds: dict[str, float]
    skew_seconds: dict[str, float]

    @property
    def mortal(self) -> set[str]:
        return {name for scene in self.scenes if scene.kind == "crash" for name in scene.who}


def script(faults: Faults, homes: Sequence[str], seed: int, start: date, timezone: str) -> Script:
    problems: list[str] = []

    def named(key: str, entry: Outage | Slow | Skew, others: Sequence[str]) -> tuple[str, ...]:
        known = dict.fromkeys([*homes, *others])
        problems.extend(
            f"faults.{key}.who has {name!r}, which is not a home's id or "
            f"{' or '.join(map(repr, others))}.{suggestion(name, known)}"
            for name in entry.who
            if name not in known
        )
        drawn = stream(seed, "faults", key).permutation(len(homes))[
            : round(entry.share * len(homes))
        ]
        return tuple(dict.fromkeys([*entry.who, *(homes[index] for index in sorted(drawn))]))

    scenes = []
    for index, outage in enumerate(faults.outages):
        who = named(f"outages[{index}]", outage, (COORDINATOR, BROKER))
        begin, end = (_cue(moment, start, timezone) for moment in (outage.begin, outage.to))
        if outage.to and _order(end, start, timezone) <= _order(begin, start, timezone):
            problems.append(
                f"faults.outages[{index}] ends at {outage.to!r}, not after {outage.begin!r}."
                ' Write a time on a later day like "day 2 06:00".'
            )
        scenes.append(Scene(who, outage.kind, begin, end))

    def seconds(key: str, entries: Sequence[Slow | Skew]) -> dict[str, float]:
        return {
            name: entry.seconds
            for index, entry in enumerate(entries)
            for name in named(f"{key}[{index}]", entry, (COORDINATOR,))
        }

    slow, skew = seconds("slow", faults.slow), seconds("skew", faults.skew)
    if problems:
        raise InputError(*problems)
    return Script(faults, tuple(scenes), slow, skew)


def _cue(moment: str | None, start: date, timezone: str) -> Cue:
    if found := ROUND.fullmatch(moment or ""):
        return Cue(round=int(found[1]))
    if found := CLOCK.fullmatch(moment or ""):
        offset = timedelta(int(found[1] or 1) - 1, hours=int(found[2]), minutes=int(found[3]))
        return Cue((datetime.combine(start, time(), ZoneInfo(timezone)) + offset).timestamp())
    return Cue()


def _order(cue: Cue, start: date, timezone: str) -> tuple[float, int]:
    """The rounds come after 23:00 on the eve, and before any later time."""
    if cue.round is None:
        return cue.at, -1
    return _cue("day 0 23:00", start, timezone).at, cue.round
