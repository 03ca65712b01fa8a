"""Dates and times of day, from text or numbers to seconds."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridflock.readers.numbers import PADDING, as_numpy, distinct, matches, to_floats
from gridflock.series.time_grid import Array

DAY = 86400
_MONTHS = (
    *("jan|ene|gen", "fe[bv]|fév", "m[aä]r|mrt|mrz", "apr|a[vb]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckut]t", "nov", "d[eéi][cz]"),
)
_MONTH_NAME = rf"(?:{'|'.join(_MONTHS)})[a-zéû]*"
_DATE = (
    rf"(?:[a-z]{{2,9}}\.?,? )??(?P<a>\d{{1,4}}|{_MONTH_NAME})(?P<mark>[-/. 年])[ ]?"
    rf"(?P<b>\d{{1,2}}|{_MONTH_NAME})(?:st|nd|rd|th)?[-/., 月]+(?P<c>\d{{4}}|\d{{1,2}})[.日]?"
)
_CLOCK = (
    r"(?P<h>\d{1,2})(?:[:.h](?P<m>\d\d)(?:[:.](?P<s>\d\d(?:[.,]\d+)?))?)? ?"
    r"(?:(?P<half>[ap])\.?m\.?|uhr)?"
)
_ZONE = (
    r" ?\(?(?P<zone>z|utc|gmt|[a-z]{1,3}[tz])?\)? ?"
    r"(?:(?P<sign>[-+])(?P<zh>\d\d?):?(?P<zm>\d\d)?)?(?: utc| ?\[[a-z_/]+\])?"
)
_STAMP = rf"^{_DATE}(?:(?:t|,? +|_|:| - | at ){_CLOCK}{_ZONE})?$"
_TIME_OF_DAY = rf"^{_CLOCK}{_ZONE}$"
_COMPACT = r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)"
_EXPAND_COMPACT = (
    (_COMPACT + r"[t:_ ]?([0-2]\d)([0-5]\d)([0-5]\d)(z|[-+][\d:]+)?$", r"\1-\2-\3 \4:\5:\6\7"),
    (_COMPACT + r"[t:_ ]?([0-2]\d)([0-5]\d)(z|[-+][\d:]+)?$", r"\1-\2-\3 \4:\5\6"),
    (_COMPACT + r"[t:_ ]?([0-2]\d)$", r"\1-\2-\3 \4:00"),
    (_COMPACT + r"( .*)?$", r"\1-\2-\3\4"),
)
_RANGE = r"^(.*?\d[:.]\d\d.*?)(?: [-–] | to | bis |–)(\d.*)$|^(\d\d?:\d\d)-(\d\d?:\d\d)$"
_SMALL_NUMBER = re.compile(r"-?\d{0,4}([.,]\d+)?")
_HOURS = r"^([0-2]\d) ?[-–] ?([0-2]\d)$", r"\1:00 - \2:00"
_YEAR = re.compile(r"\s?(19|20)\d\d")
_EPOCH = re.compile(r"[1-3]\d{9}(\d{3}){0,3}([.,]\d+)?|[1-3]\.\d{6,}e\+?(09|12|15|18)")
_SERIAL = re.compile(r"[345]\d{4}([.,]\d+)?")
_SPREADSHEET_EPOCH_DAYS = 25569


class AmbiguousDateError(ValueError):
    """The date at index `row` may have the day or the month first, and no other row shows which."""

    def __init__(self, row: int) -> None:
        self.row = row


@dataclass(frozen=True)
class Timestamps:
    """Seconds since 1970 (or since midnight) on the file's clock; NaN where unreadable."""

    wall: Array
    offset: Array
    """That clock's seconds ahead of UTC; NaN where the timestamp has no offset."""
    order: str | None = None
    has_hour_24: bool = False
    """Whether some timestamp is 24:00, which only the end of an interval can be."""

    def take(self, rows: Any) -> Self:
        return replace(self, wall=self.wall[rows], offset=self.offset[rows])


def classify(cell: str) -> str | None:
    """The kind of time that a cell could be: stamp, date, clock, compact, epoch or serial.

    The last three are plain numbers, so the caller needs more evidence for them.
    """
    if not 3 < len(cell) < 100 or _SMALL_NUMBER.fullmatch(cell):
        return None
    text = " ".join(cell.strip(PADDING).lower().split())
    text = re.sub(_RANGE, r"\1\3", re.sub(*_HOURS, text))
    for pattern, replacement in _EXPAND_COMPACT if re.match(_COMPACT, text) else ():
        if re.match(pattern, text):
            if text.isdigit():
                return "compact"
            text = re.sub(pattern, replacement, text)
    if (stamp := re.match(_STAMP, text)) and (len(stamp["a"]) == 4 or len(stamp["c"]) > 1):
        return "stamp" if stamp["h"] else "date"
    if (clock := re.match(_TIME_OF_DAY, text)) and (":" in text or "h" in text or clock["half"]):
        return "clock"
    return "epoch" if _EPOCH.fullmatch(text) else "serial" if _SERIAL.fullmatch(text) else None


@lru_cache(maxsize=4096)
def date_score(cell: str) -> int:
    """How much a cell looks like a date, from 0 to 6."""
    if _YEAR.fullmatch(cell):
        return 2
    return {"stamp": 6, "date": 6, "compact": 3, "epoch": 3, "serial": 1}.get(
        classify(cell) or "", 0
    )


def parse(cells: Any, kind: str, order: str | None = None) -> tuple[Timestamps, Timestamps | None]:
    """A column's times, and the ends if its cells are ranges like "00:00 - 00:15"."""
    if kind in ("epoch", "serial"):
        return _from_number(to_floats(cells), kind), None
    cells = cells.cast(pa.string())
    if kind == "stamp" and (iso := _from_iso(cells)):
        return iso, None
    text, codes = distinct(cells)
    text = pc.utf8_lower(pc.utf8_trim(text, PADDING))
    text = pc.replace_substring_regex(text, "[\\s\u00a0\u202f]+", " ")
    text, ends = pc.replace_substring_regex(text, *_HOURS), None
    # Without spaces, "00:00-01:00" after a date is an offset from UTC, unless it keeps changing.
    tails = pc.extract_regex(text.slice(0, 50), r" \d\d:\d\d-(?P<tail>\d\d:\d\d)$")
    if len(pc.unique(tails.flatten()[0])) > 3:
        text = pc.replace_substring_regex(text, r"-(\d\d:\d\d)$", r" - \1")
    if matches(text.slice(0, 50), _RANGE).any():
        ends = pc.replace_substring_regex(text, _RANGE, r"\2\4")
        text = pc.replace_substring_regex(text, _RANGE, r"\1\3")
    try:
        starts = _from_text(text, kind, order, kind == "stamp" or len(codes) > 2 * len(text))
    except AmbiguousDateError as error:
        raise AmbiguousDateError(int(np.argmax(codes == error.row))) from None
    if ends is None:
        return starts.take(codes), None
    end_kind = "clock" if matches(ends.slice(0, 50), _TIME_OF_DAY).any() else kind
    return starts.take(codes), _from_text(ends, end_kind, starts.order).take(codes)


def from_parts(year: Array, month: Array, day: Array) -> Array:
    """Midnight of each date; NaN where there is no such date."""
    valid = (year >= 1900) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]").astype(float) for m in (months, months + 1))
    return np.where(valid & (day <= after - first), (first + day - 1) * DAY, np.nan)


def _from_iso(cells: Any) -> Timestamps | None:
    try:
        cells.slice(0, 10).cast(pa.timestamp("us", "UTC"))  # Arrow is slow to fail on many rows.
        instants = cells.cast(pa.timestamp("us", "UTC"))
    except pa.ArrowInvalid:
        return None
    seconds = as_numpy(instants, np.int64) / 1e6
    return Timestamps(seconds, np.zeros(len(seconds)))


def _from_number(values: Array, kind: str) -> Timestamps:
    if kind == "serial":
        seconds = (values - _SPREADSHEET_EPOCH_DAYS) * DAY
        # A spreadsheet prints too few digits to hit the second.
        minutes = np.round(seconds / 60) * 60
        wall = np.where(np.abs(seconds - minutes) < 5, minutes, np.round(seconds))
        return Timestamps(np.where((values > 2e4) & (values < 8e4), wall, np.nan), values * np.nan)
    values = np.where(values > 1e8, values, np.nan)
    return Timestamps(values / 1000 ** ((np.log10(values) - 8) // 3), np.zeros(len(values)))


def _from_text(text: Any, kind: str, order: str | None, has_clock: bool = True) -> Timestamps:
    if matches(text.slice(0, 50), _COMPACT).any():
        for pattern, replacement in _EXPAND_COMPACT:
            text = pc.replace_substring_regex(text, pattern, replacement)
    found = pc.extract_regex(text, _TIME_OF_DAY if kind == "clock" else _STAMP)
    parts = {f.name: p.fill_null("") for f, p in zip(found.type, found.flatten(), strict=True)}

    def number(name: str, absent: float = 0.0) -> Array:
        return np.nan_to_num(to_floats(parts[name], None), nan=absent)

    hour, minute = number("h", np.nan if kind == "clock" else 0.0), number("m")
    second = np.zeros(len(hour))
    if matches(parts["s"], "[1-9]").any():
        second = np.nan_to_num(to_floats(pc.replace_substring(parts["s"], ",", ".")))
    morning, evening = matches(parts["half"], "a"), matches(parts["half"], "p")
    hour = np.where(morning | (evening & (hour <= 12)), hour % 12 + 12 * evening, hour)
    max_hour = 25 if kind == "clock" else 24
    wall = np.where((hour <= max_hour) & (minute < 60), hour * 3600 + minute * 60 + second, np.nan)
    offset = (number("zh") * 3600 + number("zm") * 60) * np.where(
        matches(parts["sign"], "-"), -1, 1
    )
    stated = matches(parts["sign"], ".") | matches(parts["zone"], "^(z|utc|gmt)$")
    if matches(parts["zone"], "^bst$").any():
        offset, stated = offset + 3600 * (summer := matches(parts["zone"], "bst")), stated | summer
    if kind != "clock":
        midnights, order = _dates(parts, order, has_clock)
        wall += midnights
    return Timestamps(wall, np.where(stated, offset, np.nan), order, bool((hour == 24).any()))


def _dates(parts: dict[str, Any], order: str | None, has_clock: bool) -> tuple[Array, str]:
    a, b, c = (_month_or_number(parts[name]) for name in "abc")

    def read(order: str) -> Array:
        # A leading year or a month name fixes the order of its own row, whatever `order` is.
        year_first = (a > 31) | ((order == "ymd") & (c <= 31) & ~named_first)
        month_first = ~year_first & (named_first | ((order == "mdy") & ~named_second))
        year, day = np.where(year_first, a, c), np.where(year_first, c, np.where(month_first, b, a))
        year = year + np.where(year < 70, 2000, np.where(year < 100, 1900, 0))
        return from_parts(year, np.where(month_first, a, b), day)

    named_first, named_second = matches(parts["a"], "^[a-z]"), matches(parts["b"], "^[a-z]")
    if order:
        return read(order), order
    dotted = matches(parts["mark"], r"\.").any()
    candidates = {
        name: read(name) for name in ("dmy", "mdy", "ymd") if not (dotted and name == "mdy")
    }
    max_ok = max(np.isfinite(days).sum() for days in candidates.values())
    valid = {name: days for name, days in candidates.items() if np.isfinite(days).sum() == max_ok}
    spread = {name: _days_per_date(days) for name, days in valid.items()}
    if len(spread) > 1 and spread.get("ymd", 0) >= min(spread[n] for n in spread if n != "ymd"):
        del valid["ymd"], spread["ymd"]
    best = min(spread, key=lambda name: spread[name])
    for name, days in valid.items():
        differs = np.isfinite(days) & (days != valid[best])
        # Read the wrong way round, days that follow each other lie a month or a year apart.
        consecutive = spread[best] <= 3 and spread[name] >= 10 and (has_clock or name == "ymd")
        if differs.any() and not consecutive and name != "ymd":
            raise AmbiguousDateError(int(np.argmax(differs)))
    return valid[best], best


def _days_per_date(midnights: Array) -> float:
    days = np.unique(midnights[np.isfinite(midnights)])
    return float(np.ptp(days) / DAY + 1) / len(days) if len(days) else 1.0


def _month_or_number(text: Any) -> Array:
    values = to_floats(text, None)
    if matches(text, "^[a-z]").any():
        for month, names in enumerate(_MONTHS, 1):
            values[matches(text, f"^({names})")] = month
    return values
