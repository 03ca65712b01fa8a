"""The summary of a data file that `gridflock inspect` prints."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from gridflock.readers import gaps, plausibility
from gridflock.readers.datafile import DataFile
from gridflock.readers.intervals import HOUR
from gridflock.readers.values import ParsedSeries
from gridflock.series.quantity import FileSource

FORMAT = 1
_MAX_LISTED = 1000
_MEAN_KEYS = {"price": "mean_price", "temperature": "mean_celsius", "irradiance": "mean_w_m2"}


def summarise(source: FileSource) -> dict[str, Any]:
    """Reads one series of a file, and returns the fields of `gridflock inspect --json`."""
    data = DataFile(source.file, source.dates, source.decimal)
    channel, guessed = data.selector.choose_any(source.column)
    parsed = data.read(channel, source, None, None)
    edges, step, found = parsed.series.edges, parsed.step_seconds, gaps.gaps_in(parsed.series)
    sampled = parsed.counter_kw is not None or parsed.timeline.on_change or step is None
    others = [c.name for c in data.selector.channels if c is not channel and not c.auxiliary]
    warnings = [
        warning.text for warning in (*parsed.warnings, *plausibility.check(parsed, source, None))
    ]
    if guessed:
        warnings.insert(
            0, f"it holds several series, and this is {channel.name}. `column` picks another."
        )
    if found:
        long = sum(not gap.is_short for gap in found)
        first = gaps.describe_span(found[0].start, found[0].end, UTC)
        warnings.append(
            f"{channel.name} has no values {first} UTC"
            f"{gaps.describe_cause(data.table, parsed, found[0])}. "
            f"Gaps up to 1 hour, which a simulation fills: {len(found) - long:,}. Longer: {long:,}."
        )
    return {
        "format": FORMAT,
        "file": data.name,
        "column": channel.name,
        "start": _utc(edges[0]),
        "end": _utc(edges[-1]),
        "timezone": str(parsed.zone) if parsed.zone else None,
        "stamp": "instant" if sampled and not source.stamp else parsed.timeline.stamp,
        "step_minutes": step and (int(step // 60) if step % 60 == 0 else step / 60),
        "intervals": len(edges) - 1 if sampled else int((parsed.rows >= 0).sum()),
        "unit": parsed.unit.name,
        "counter": parsed.counter_kw is not None,
        **_amounts(parsed),
        "gaps": [
            {"start": _utc(gap.start), "end": _utc(gap.end), "filled": gap.is_short}
            for gap in found[:_MAX_LISTED]
        ],
        "duplicates": [
            _utc(t) for t in parsed.timeline.instants[parsed.timeline.duplicate_of][:_MAX_LISTED]
        ],
        "other_columns": others,
        "warnings": [f"{data.name}: {text}" for text in warnings],
    }


def _amounts(parsed: ParsedSeries) -> dict[str, float]:
    """The total and peak, or the mean, of the file's own values, before any gap is filled."""
    values = parsed.series.values if parsed.counter_kw is None else parsed.counter_kw
    known = np.isfinite(values)
    hours = np.diff(parsed.series.edges)[known] / HOUR
    total = float(values[known] @ hours)
    if parsed.unit.measure == "power":
        return {
            "total_kwh": round(total, 9),
            "peak_kw": round(float(values[known].max(initial=0)), 9),
        }
    return {_MEAN_KEYS[parsed.unit.measure]: round(total / (float(hours.sum()) or 1), 9)}


def _utc(instant: float) -> str:
    return datetime.fromtimestamp(round(instant, 3), UTC).isoformat().replace("+00:00", "Z")
