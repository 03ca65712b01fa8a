"""Parses numbers, prices and limits from the MQTT payloads of third-party software."""

import json
import re
from collections.abc import Iterator
from datetime import datetime
from math import inf, isfinite
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator

from gridflock.series.limit_schedule import LimitSchedule
from gridflock.series.profile import Series

MAX_BYTES = 2**20
_START = "start", "startsAt", "start_time", "start_timestamp", "valid_from", "from", "time", "hour"
_END = "end", "endsAt", "end_time", "end_timestamp", "valid_to", "till", "to"
_PRICE = "price", "value", "total", "price_per_kwh", "value_inc_vat", "marketprice"
_LIMIT = "kw", "limit_kw", "limit", "value"
_HOUR = 3600.0
NO_LIMIT = r"\+?inf(inity)?|∞|none|unlimited"
"""The words for no limit, as a regular expression."""


def exact_topic(topic: str) -> str:
    if not 0 < len(topic) <= 1000 or any(sign in topic for sign in "+#\0"):
        raise ValueError(f"is {topic[:70]!r}, but it must be one whole topic, without + or #.")
    return topic


def as_list(value: Any) -> Any:
    """Lets a setting that takes a list take one item without the brackets."""
    if isinstance(value, list | tuple) and not value:
        raise ValueError("is an empty list. Fill it, or leave the key out.")
    return value if isinstance(value, list | tuple) else [value]


Topic = Annotated[str, AfterValidator(exact_topic)]
SomeTopics = Annotated[tuple[Topic, ...], BeforeValidator(as_list)]


class PayloadError(ValueError):
    """Its text continues a sentence that starts with the topic, as in "says 'unavailable'"."""


def value_at(payload: bytes, path: str = "") -> Any:
    """The value at a path like `ENERGY.Power.0` in JSON. Other text is returned as it is."""
    if len(payload) > MAX_BYTES:
        raise PayloadError(f"holds more than {MAX_BYTES // 2**20} MiB")
    text = payload.decode(errors="replace").strip()
    if not text:
        raise PayloadError("is empty")
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        value = text
    for key in path.split(".") if path else ():
        if isinstance(value, dict) and key in value:
            value = value[key]
        elif isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        else:
            raise PayloadError(f"has no {path} in {text[:60]!r}")
    return value


def number(value: Any) -> float:
    """A finite number, in quotes or not."""
    try:
        if not isinstance(value, bool) and isfinite(float(value)):
            return float(value)
    except (TypeError, ValueError, OverflowError):
        pass
    shown = repr(value) if isinstance(value, str) else json.dumps(value)
    raise PayloadError(f"says {shown[:60]}")


def prices(value: Any, timezone: str, column: str | None = None) -> Series:
    """A series from a list of records, or from prices keyed by start. A null price is a gap."""
    rows = sorted({row[0]: row for row in _rows(value, timezone, column)}.values())
    if not rows:
        raise PayloadError("holds no prices")
    starts, ends, values = np.array(rows).T
    # Without an end, a price lasts as long as its neighbours do, so that a gap stays a gap.
    deltas = np.diff(starts) if len(starts) > 1 else np.array([_HOUR])
    usual = max(float(np.median(deltas)), deltas.max(initial=0, where=deltas <= _HOUR))
    next_starts = np.append(starts[1:], np.inf)
    lengths = np.append(np.full(len(starts) - 1, usual), min(deltas[-1], usual))
    ends = np.where(np.isnan(ends), starts + lengths, ends)
    edges = np.column_stack([starts, ends.clip(starts, next_starts)]).ravel()
    return Series(edges, np.column_stack([values, np.full(len(values), np.nan)]).ravel()[:-1])


def limit_schedule(value: Any, timezone: str, column: str | None = None) -> LimitSchedule:
    """From one limit, which always holds, or from a list of orders. A null is no limit."""
    if not isinstance(value, list | dict):
        return LimitSchedule.constant(_limit(value))
    orders = []
    for record in [value] if isinstance(value, dict) else value:
        if not isinstance(record, dict):
            raise PayloadError('lists limits without times. Send {"start": ..., "kw": ...}')
        kw = _limit(_field(record, (column,) if column else _LIMIT, "`column` names another"))
        stamp = _field(record, _START, "Call the time start, or let `path` lead to the number")
        start = _instant(stamp, timezone, "limits")
        ends = (_instant(record[key], timezone, "limits") for key in _END if record.get(key))
        if (end := next(ends, np.nan)) <= start:
            raise PayloadError(f"has an order from {stamp} that does not end after it starts")
        orders.append((start, end, kw))
    return LimitSchedule.of_orders(*np.array(orders, float).reshape(-1, 3).T)


def _limit(value: Any) -> float:
    return inf if re.fullmatch(NO_LIMIT, str(value).strip().lower()) else number(value)


def _rows(value: Any, timezone: str, column: str | None) -> Iterator[tuple[float, float, float]]:
    if isinstance(value, dict):
        value, column = [{"start": start, "price": price} for start, price in value.items()], None
    for record in value:
        if not isinstance(record, dict):
            raise PayloadError('lists prices without times. Send {"start": ..., "price": ...}')
        price = _field(record, (column,) if column else _PRICE, "`column` names another")
        start = _instant(_field(record, _START, "Call the time start"), timezone)
        end = next((_instant(record[key], timezone) for key in _END if record.get(key)), np.nan)
        yield start, end, np.nan if price is None else number(price)


def _field(record: dict[str, Any], keys: tuple[str, ...], remedy: str) -> Any:
    for key in keys:
        if key in record:
            return record[key]
    raise PayloadError(f"has no {keys[0]} among {', '.join(record)[:80]}. {remedy}")


def _instant(stamp: Any, timezone: str, what: str = "prices") -> float:
    """ISO 8601, local unless it has an offset; or seconds or milliseconds since 1970."""
    try:
        seconds = number(stamp)
    except PayloadError:
        try:
            when = datetime.fromisoformat(stamp)
            return when.replace(tzinfo=when.tzinfo or ZoneInfo(timezone)).timestamp()
        except (TypeError, ValueError, OverflowError):
            raise PayloadError(
                f"has {str(stamp)[:40]!r} where a time belongs. `path` leads to the {what}"
            ) from None
    return seconds / 1000 if seconds > 1e11 else seconds
