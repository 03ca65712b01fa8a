"""How settings write a quantity that varies in time: a number, a table or a file."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Tag, TypeAdapter, ValidationError
from pydantic_core import InitErrorDetails

from gridflock.config.settings import LocalPath, Number, Settings, Timezone
from gridflock.series.calendar_check import WHOLE_YEAR, Location, Scope, key_problems, narrowed
from gridflock.series.calendar_keys import is_calendar_key

Kind = Literal["load", "pv", "heat", "price", "temperature", "irradiance"]
"""What a quantity is. Powers come out in kW, prices per kWh, the weather in °C and W/m²."""

_MAX_NESTING = 4


class FileSource(Settings):
    """A column of a data file, as `value * scale + offset` after its unit is converted."""

    file: LocalPath
    column: str | None = None
    unit: str | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    timezone: Timezone | None = None
    stamp: Literal["start", "end"] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None


def minute_of_day(clock: str) -> int:
    """The minute that a local time like "06:30" stands for."""
    match = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)", clock.strip())
    if not match:
        raise ValueError(f'has {clock!r}, but a local time is written like "06:30".')
    return 60 * int(match[1]) + int(match[2])


def _check_daily(table: dict[str, float]) -> dict[str, float]:
    if not table:
        raise ValueError('is empty. Give a number, or times like { "06:00" = 0.2 }.')
    if len({minute_of_day(clock) for clock in table}) < len(table):
        raise ValueError("gives one time of day twice. Keep one.")
    return table


def is_calendar(value: Any) -> bool:
    """Whether a value is meant as a table by day or by month, even if it has mistakes."""
    if not isinstance(value, dict) or "file" in value or not _has_words(value):
        return False
    like_file = value.keys() & FileSource.model_fields or str in map(type, value.values())
    return not like_file or any(is_calendar_key(str(key)) for key in value)


def _has_words(table: dict[Any, Any]) -> bool:
    return any(str(key)[:1].isalpha() for key in table)


def _check_calendar(table: dict[str, Any]) -> dict[str, Any]:
    if errors := list(_calendar_errors(table, WHOLE_YEAR, ())):
        raise ValidationError.from_exception_data("calendar", errors)
    return table


def _calendar_errors(
    table: dict[str, Any], scope: Scope, location: Location
) -> Iterator[InitErrorDetails]:
    """The mistakes of a table by day or by month, and of all that it holds."""
    for where, text in key_problems(table, scope):
        yield _error((*location, *where), text)
    for key in filter(is_calendar_key, table):
        value, inner = table[key], (*location, key)
        if is_calendar(value) and len(inner) >= _MAX_NESTING:
            yield _error(inner, "is nested too deeply. Write months, days in them, and times.")
        elif is_calendar(value):
            yield from _calendar_errors(value, narrowed(scope, key), inner)
        elif _tag(value) in ("<file>", "<sum>"):
            yield _error(inner, "must be a number, or a table of times, days or months.")
        else:
            try:
                _number_or_daily().validate_python(value)
            except ValidationError as error:
                for e in error.errors():
                    loc, ctx = (*inner, *e["loc"]), e.get("ctx", {})
                    yield InitErrorDetails(type=e["type"], loc=loc, input=e["input"], ctx=ctx)


def _error(location: Location, text: str) -> InitErrorDetails:
    return InitErrorDetails(type="value_error", loc=location, input=None, ctx={"error": text})


@cache
def _number_or_daily() -> TypeAdapter[float | dict[str, float]]:
    return TypeAdapter(Annotated[_Number | _Daily, Discriminator(_tag)])


def _tag(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<sum>"
    if is_calendar(value):
        return "<calendar>"
    if isinstance(value, dict):
        return "<file>" if _has_words(value) else "<daily>"
    return "<file>" if isinstance(value, FileSource) else "<number>"


def _tag_of_term(value: Any) -> str:
    return "<number>" if isinstance(value, list | tuple) else _tag(value)


_Number = Annotated[Number, Tag("<number>")]
_Daily = Annotated[dict[str, Number], AfterValidator(_check_daily), Tag("<daily>")]
_Calendar = Annotated[dict[str, Any], AfterValidator(_check_calendar), Tag("<calendar>")]
_File = Annotated[FileSource, Tag("<file>")]
_Term = Annotated[_Number | _Daily | _Calendar | _File, Discriminator(_tag_of_term)]

Quantity = Annotated[
    _Number | _Daily | _Calendar | _File | Annotated[tuple[_Term, ...], Tag("<sum>")],
    Discriminator(_tag),
]
"""The type of a settings field that holds a quantity that varies in time, such as a power.

In TOML it takes one of five forms:

- a number, which is constant: `0.3`;
- a table of local times, where each value holds until the next: `{ "06:00" = 0.3, "22:00" = 0.2 }`;
- a table by day or by month, of numbers or more tables: `{ weekdays = 0.3, weekend = 0.2 }`;
- a column of a data file: `{ file = "meter.csv", column = "load" }`;
- a list of these, which are added up.

Powers are in kW, and prices in money per kWh.
"""


class Quantiles(Settings):
    """An external forecast, as its 10, 50 and 90 % quantiles."""

    p10: Quantity | None = None
    p50: Quantity
    p90: Quantity | None = None
