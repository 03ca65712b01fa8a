"""Checks that a table by day or by month has exactly one entry for each day or month."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

from gridflock.series.calendar_keys import NAMES, CalendarKey, CalendarUnit, parse_key, short_names

Location = tuple[str, ...]
Scope = Mapping[CalendarUnit, frozenset[int]]
"""The days and the months to which a table applies."""

WHOLE_YEAR: Scope = {unit: frozenset(range(len(names))) for unit, names in NAMES.items()}


def key_problems(table: Mapping[str, Any], scope: Scope) -> Iterator[tuple[Location, str]]:
    """What is wrong with a table's own keys. The location is a key, or empty for the table."""
    keys: dict[str, CalendarKey] = {}
    for written in table:
        try:
            keys[written] = parse_key(written)
        except ValueError as error:
            is_time = written.strip()[:1].isdigit() and ":" in written
            advice = "is a time beside days or months. Put the times in a table inside each."
            yield (written,), advice if is_time else str(error)
    # Gaps that follow from a misspelt key would only confuse.
    if len(keys) == len(table):
        yield from (((), text) for text in _coverage_problems(keys, scope))


def narrowed(scope: Scope, key: str) -> Scope:
    """The scope of the table under a valid key."""
    unit, indices = parse_key(key)
    return {**scope, unit: scope[unit] & indices}


def _coverage_problems(keys: dict[str, CalendarKey], scope: Scope) -> Iterator[str]:
    by_unit = {key.unit: written for written, key in keys.items()}
    if len(by_unit) > 1:
        yield (
            f"has the days {by_unit['day']} beside the months {by_unit['month']}. "
            "Put a table of days inside each entry of months."
        )
        return
    [unit] = by_unit
    for written, key in keys.items():
        if outside := key.indices - scope[unit]:
            yield (
                f"does not apply to {short_names(unit, outside)}, which its key {written} names. "
                f"Name only {short_names(unit, scope[unit])}."
            )
    for first, second in combinations(keys, 2):
        if both := keys[first].indices & keys[second].indices:
            yield f"has {short_names(unit, both)} in both {first} and {second}. Keep it in one."
            break
    if missing := scope[unit].difference(*(key.indices for key in keys.values())):
        yield f"has no value for {short_names(unit, missing)}. Give each {unit} a value."
