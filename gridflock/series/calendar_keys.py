"""The keys of a table by day or by month, such as `weekend`, `"mon-fri"` and `"nov-mar"`."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import Literal, NamedTuple

from gridflock.config.explain import suggestion

CalendarUnit = Literal["day", "month"]

NAMES: dict[CalendarUnit, tuple[str, ...]] = {
    "day": ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"),
    "month": (
        *("january", "february", "march", "april", "may", "june"),
        *("july", "august", "september", "october", "november", "december"),
    ),
}
_RANGES = {
    "weekdays": "mon-fri",
    "weekday": "mon-fri",
    "weekend": "sat-sun",
    "weekends": "sat-sun",
}
_SHORTEST = 3
_WORDS = {
    name[:length]: (unit, index)
    for unit, names in NAMES.items()
    for index, name in enumerate(names)
    for length in range(_SHORTEST, len(name) + 1)
}
_DASH = re.compile(r"\s*[-\N{EN DASH}]\s*")
_FORMS = 'Write days like weekdays, weekend, sat or "mon-fri", or months like jul or "nov-mar".'


class CalendarKey(NamedTuple):
    """Some days of the week or some months. Monday and January are 0."""

    unit: CalendarUnit
    indices: frozenset[int]


@lru_cache(maxsize=256)
def parse_key(key: str) -> CalendarKey:
    """Parses names and ranges with commas between them. Raises `ValueError` for anything else."""
    units, indices = set(), set()
    for part in map(str.strip, key.lower().split(",")):
        words = _DASH.split(_RANGES.get(part, part))
        if len(words) > 2 or not _WORDS.keys() >= set(words):
            raise ValueError(f"is not a day or a month.{_hint(words)} {_FORMS}")
        (unit, first), (last_unit, last) = _WORDS[words[0]], _WORDS[words[-1]]
        count = len(NAMES[unit])
        units |= {unit, last_unit}
        indices |= {(first + n) % count for n in range((last - first) % count + 1)}
    if len(units) > 1:
        raise ValueError("names both days and months. Put a table of days inside the months.")
    return CalendarKey(units.pop(), frozenset(indices))


def is_calendar_key(key: str) -> bool:
    try:
        parse_key(key)
    except ValueError:
        return False
    return True


def short_names(unit: CalendarUnit, indices: Iterable[int]) -> str:
    """Days or months as a message lists them: "sat, sun"."""
    return ", ".join(NAMES[unit][index][:_SHORTEST] for index in sorted(indices))


def _hint(words: list[str]) -> str:
    full = [name for names in NAMES.values() for name in names]
    known = [*full, *(name[:_SHORTEST] for name in full), "weekdays", "weekend"]
    unknown = [word for word in words if word not in _WORDS and word not in _RANGES]
    return suggestion(unknown[0], known) if unknown else ""
