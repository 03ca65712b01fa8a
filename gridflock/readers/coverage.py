"""Makes a reading into the series that a span of time needs, or says what is missing."""

from dataclasses import replace
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import gaps, plausibility, vocabulary
from gridflock.readers.datafile import DataFile
from gridflock.readers.gaps import LONGEST_FILLED_SECONDS, Gap
from gridflock.readers.values import ParsedSeries, Remark
from gridflock.series import solar
from gridflock.series.profile import Series
from gridflock.series.quantity import FileSource, Kind

_MOST_LISTED = 3


def series_for(
    data: DataFile,
    reading: ParsedSeries,
    source: FileSource,
    kind: Kind,
    span: tuple[float, float] | None,
    history_seconds: float,
    timezone: str,
    site: solar.Site | None,
) -> tuple[Series, list[Remark]]:
    zone, name = ZoneInfo(timezone), reading.channel.name
    first, last = (span[0] - history_seconds, span[1]) if span else (-inf, inf)
    if span:
        reading = _stretched(reading, *span)
    found = [gap for gap in gaps.gaps_in(reading.series) if gap.end > first and gap.start < last]
    short, long = [gap for gap in found if gap.is_short], [g for g in found if not g.is_short]
    series, remarks = gaps.filled(reading, short), [*reading.remarks]
    remarks += plausibility.doubts(reading, source, kind)

    def where(gap: Gap) -> str:
        return gaps.span_in_words(gap.start, gap.end, zone) + gaps.cause(data.table, reading, gap)

    if short:
        more = f", nor in {len(short) - 1:,} more gaps" if len(short) > 1 else ""
        text = f"{name} has no values {where(short[0])}{more}. Gaps up to 1 hour are filled."
        remarks.append(Remark("gaps", text.replace(" 1 more gaps", " one more gap")))
    if kind in ("pv", "irradiance") and long:
        dark = gaps.nights(series, long, _site(data, site, timezone))
        series = Series(series.edges, series.values.copy())
        for gap in dark:
            series.values[gap.first : gap.after] = 0
        long = sorted(set(long) - set(dark))
        remarks += [Remark("night", f"{name} has no values at night, which counts as 0.")] * bool(
            dark
        )
    if span:
        problems = [
            *_uncovered(reading, span, zone),
            *(
                f"has no values {where(gap)}. Gaps over 1 hour are not filled: mend the file, "
                "or choose other days."
                for gap in [g for g in long if g.end > span[0]][:_MOST_LISTED]
            ),
        ]
        if problems:
            raise InputError(*(f"{data.name}: {name} {problem}" for problem in problems))
        series = series.between(first, last)
    if kind == "pv" and reading.unit.measure == "irradiance":
        series = _from_irradiance(data, reading, series, _site(data, site, timezone))
    return Series(series.edges, series.values * source.scale + source.offset), remarks


def _site(data: DataFile, site: solar.Site | None, timezone: str) -> solar.Site:
    return data.defaults.site or site or solar.Site.of_timezone(timezone)


def _stretched(reading: ParsedSeries, start: float, end: float) -> ParsedSeries:
    """Samples seldom fall on midnight, so a short way beyond them counts as a gap."""
    if reading.step_seconds and reading.counted is None and not reading.line.on_change:
        return reading
    edges = reading.series.edges
    before = int(0 < edges[0] - start <= LONGEST_FILLED_SECONDS)
    after = int(0 < end - edges[-1] <= LONGEST_FILLED_SECONDS)
    width = before, after
    edges = np.concatenate([[start] * before, edges, [end] * after])
    counted = reading.counted
    return replace(
        reading,
        series=Series(edges, np.pad(reading.series.values, width, constant_values=np.nan)),
        rows=np.pad(reading.rows, width, constant_values=-1),
        counted=None if counted is None else np.pad(counted, width, constant_values=np.nan),
    )


def _uncovered(reading: ParsedSeries, span: tuple[float, float], zone: ZoneInfo) -> list[str]:
    first, last = reading.series.edges[[0, -1]]
    missing = [(span[0], min(first, span[1])), (max(last, span[0]), span[1])]
    late = first - span[0] == reading.step_seconds and reading.line.lengths is None
    hint = ' If its times are the ends of their intervals, set `stamp` to "end".' * bool(late)
    return [
        f"has no values {gaps.span_in_words(start, end, zone)}. The file runs "
        f"{gaps.span_in_words(first, last, zone)}: add the rest, or change `start` or `days`.{hint}"
        for start, end in missing
        if start < end
    ]


def _from_irradiance(
    data: DataFile, reading: ParsedSeries, series: Series, site: solar.Site
) -> Series:
    if vocabulary.TILTED.within(reading.channel.says):
        raise InputError(
            f"{data.name}: {reading.channel.name} is the light on a tilted plane. Set `column` "
            "to the PV power or the global horizontal irradiance."
        )
    return solar.pv_power(series, site)
