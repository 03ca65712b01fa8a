"""Resolves the `[faults]` table: which parties each fault affects, and when."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from math import inf
from typing import NamedTuple
from zoneinfo import ZoneInfo

from gridflock.config.errors import InputError
from gridflock.config.explain import suggestion
from gridflock.protocol.topics import COORDINATOR
from gridflock.series.rng import keyed_rng
from gridflock.simulation.faults.settings import (
    BROKER,
    CLOCK,
    ROUND,
    FaultSettings,
    OutageSettings,
    SkewSettings,
    SlowSettings,
)


class Trigger(NamedTuple):
    """When an outage begins or ends: at an instant, in a round of the first plan, or never."""

    at: float = inf
    round: int | None = None


class Outage(NamedTuple):
    """An entry of `faults.outages`, with its parties and triggers resolved."""

    who: tuple[str, ...]
    kind: str
    begin: Trigger
    end: Trigger


@dataclass(frozen=True)
class FaultPlan:
    """A run's faults. `slow_seconds` and `skew_seconds` are keyed by party."""

    faults: FaultSettings
    outages: tuple[Outage, ...]
    slow_seconds: dict[str, float]
    skew_seconds: dict[str, float]

    @property
    def crashing(self) -> set[str]:
        return {name for outage in self.outages if outage.kind == "crash" for name in outage.who}


def resolve_faults(
    faults: FaultSettings, homes: Sequence[str], seed: int, start: date, timezone: str
) -> FaultPlan:
    """Look up the names and times, and draw each `share`. Raises InputError with all problems."""
    problems: list[str] = []

    def targets(
        key: str, entry: OutageSettings | SlowSettings | SkewSettings, others: Sequence[str]
    ) -> tuple[str, ...]:
        known = dict.fromkeys([*homes, *others])
        problems.extend(
            f"faults.{key}.who has {name!r}, which is not a home's id or "
            f"{' or '.join(map(repr, others))}.{suggestion(name, known)}"
            for name in entry.who
            if name not in known
        )
        drawn = keyed_rng(seed, "faults", key).permutation(len(homes))[
            : round(entry.share * len(homes))
        ]
        return tuple(dict.fromkeys([*entry.who, *(homes[index] for index in sorted(drawn))]))

    outages = []
    for index, entry in enumerate(faults.outages):
        who = targets(f"outages[{index}]", entry, (COORDINATOR, BROKER))
        begin, end = (_trigger(moment, start, timezone) for moment in (entry.begin, entry.to))
        if entry.to and _sort_key(end, start, timezone) <= _sort_key(begin, start, timezone):
            problems.append(
                f"faults.outages[{index}] ends at {entry.to!r}, not after {entry.begin!r}."
                ' Write a time on a later day like "day 2 06:00".'
            )
        outages.append(Outage(who, entry.kind, begin, end))

    def seconds(key: str, entries: Sequence[SlowSettings | SkewSettings]) -> dict[str, float]:
        return {
            name: entry.seconds
            for index, entry in enumerate(entries)
            for name in targets(f"{key}[{index}]", entry, (COORDINATOR,))
        }

    slow, skew = seconds("slow", faults.slow), seconds("skew", faults.skew)
    if problems:
        raise InputError(*problems)
    return FaultPlan(faults, tuple(outages), slow, skew)


def _trigger(moment: str | None, start: date, timezone: str) -> Trigger:
    if found := ROUND.fullmatch(moment or ""):
        return Trigger(round=int(found[1]))
    if found := CLOCK.fullmatch(moment or ""):
        offset = timedelta(int(found[1] or 1) - 1, hours=int(found[2]), minutes=int(found[3]))
        return Trigger((datetime.combine(start, time(), ZoneInfo(timezone)) + offset).timestamp())
    return Trigger()


def _sort_key(trigger: Trigger, start: date, timezone: str) -> tuple[float, int]:
    """A sort key. Rounds sort just after 23:00 on the eve of the first day."""
    if trigger.round is None:
        return trigger.at, -1
    return _trigger("day 0 23:00", start, timezone).at, trigger.round
