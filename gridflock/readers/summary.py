"""How a file is read, in the terms that `gridflock inspect` prints."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from gridflock.readers import gaps, plausibility
from gridflock.readers.datafile import DataFile
from gridflock.readers.intervals import HOUR
from gridflock.readers.values import ParsedSeries
from gridflock.series.quantity import FileSource

FORMAT = 1
_MOST_LISTED = 1000
_MEANS = {"price": "mean_price", "temperature": "mean_celsius", "irradiance": "mean_w_m2"}


def summarise(source: FileSource) -> dict[str, Any]:
    data = DataFile(source.file, source.dates, source.decimal)
    channel, guessed = data.selector.choose_any(source.column)
    reading = data.read(channel, source, None, None)
    edges, step, found = reading.series.edges, reading.step_seconds, gaps.gaps_in(reading.series)
    sampled = reading.counted is not None or reading.line.on_change or step is None
    others = [c.name for c in data.selector.channels if c is not channel and not c.minor]
    warnings = [
        remark.text for remark in (*reading.remarks, *plausibility.doubts(reading, source, None))
    ]
    if guessed:
        warnings.insert(
            0, f"it holds several series, and this is {channel.name}. `column` picks another."
        )
    if found:
        long = sum(not gap.is_short for gap in found)
        first = gaps.span_in_words(found[0].start, found[0].end, UTC)
        warnings.append(
            f"{channel.name} has no values {first} UTC{gaps.cause(data.table, reading, found[0])}. "
            f"Gaps up to 1 hour, which a simulation fills: {len(found) - long:,}. Longer: {long:,}."
        )
    return {
        "format": FORMAT,
        "file": data.name,
        "column": channel.name,
        "start": _utc(edges[0]),
        "end": _utc(edges[-1]),
        "timezone": str(reading.zone) if reading.zone else None,
        "stamp": "instant" if sampled and not source.stamp else reading.line.stamp,
        "step_minutes": step and (int(step // 60) if step % 60 == 0 else step / 60),
        "intervals": len(edges) - 1 if sampled else int((reading.rows >= 0).sum()),
        "unit": reading.unit.name,
        "counter": reading.counted is not None,
        **_amounts(reading),
        "gaps": [
            {"start": _utc(gap.start), "end": _utc(gap.end), "filled": gap.is_short}
            for gap in found[:_MOST_LISTED]
        ],
        "duplicates": [
            _utc(at) for at in reading.line.instants[reading.line.repeated][:_MOST_LISTED]
        ],
        "other_columns": others,
        "warnings": [f"{data.name}: {text}" for text in warnings],
    }


def _amounts(reading: ParsedSeries) -> dict[str, float]:
    """Of what the file holds: a filled gap adds nothing."""
    values = reading.series.values if reading.counted is None else reading.counted
    known = np.isfinite(values)
    hours = np.diff(reading.series.edges)[known] / HOUR
    total = float(values[known] @ hours)
    if reading.unit.measure == "power":
        return {
            "total_kwh": round(total, 9),
            "peak_kw": round(float(values[known].max(initial=0)), 9),
        }
    return {_MEANS[reading.unit.measure]: round(total / (float(hours.sum()) or 1), 9)}


def _utc(instant: float) -> str:
    return datetime.fromtimestamp(round(instant, 3), UTC).isoformat().replace("+00:00", "Z")
