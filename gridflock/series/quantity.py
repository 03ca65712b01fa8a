"""How settings write a quantity that varies in time: a number, a daily table or a file."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Discriminator, Tag

from gridflock.config.settings import LocalPath, Number, Settings, Timezone

Kind = Literal["load", "pv", "heat", "price", "temperature", "irradiance"]
"""What a quantity is. Powers come out in kW, prices per kWh, the weather in °C and W/m²."""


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


def _tag(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "<sum>"
    if isinstance(value, dict):
        return "<file>" if any(str(key)[:1].isalpha() for key in value) else "<daily>"
    return "<file>" if isinstance(value, FileSource) else "<number>"


def _tag_of_term(value: Any) -> str:
    return "<number>" if isinstance(value, list | tuple) else _tag(value)


_Number = Annotated[Number, Tag("<number>")]
_Daily = Annotated[dict[str, Number], AfterValidator(_check_daily), Tag("<daily>")]
_File = Annotated[FileSource, Tag("<file>")]
_Term = Annotated[_Number | _Daily | _File, Discriminator(_tag_of_term)]

Quantity = Annotated[
    _Number | _Daily | _File | Annotated[tuple[_Term, ...], Tag("<sum>")], Discriminator(_tag)
]
"""The type of a settings field that holds a quantity that varies in time, such as a power.

In TOML it takes one of four forms:

- a number, which is constant: `0.3`;
- a table of local times, where each value holds until the next: `{ "06:00" = 0.3, "22:00" = 0.2 }`;
- a column of a data file: `{ file = "meter.csv", column = "load" }`;
- a list of these, which are added up.

Powers are in kW, and prices in money per kWh.
"""


class Quantiles(Settings):
    """An external forecast, as its 10, 50 and 90 % quantiles."""

    p10: Quantity | None = None
    p50: Quantity
    p90: Quantity | None = None
