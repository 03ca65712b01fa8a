"""Fits a parsed series to the span of time that is needed, or reports what is missing."""

from dataclasses import replace
from math import inf
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import gaps, plausibility, vocabulary
from gridflock.readers.datafile import DataFile
from gridflock.readers.gaps import LONGEST_FILLED_SECONDS, Gap
from gridflock.readers.values import FileWarning, ParsedSeries
from gridflock.series import solar
from gridflock.series.profile import Series
from gridflock.series.quantity import FileSource, Kind

_MAX_LISTED = 3


def series_for(
    data: DataFile,
    parsed: ParsedSeries,
    source: FileSource,
    kind: Kind,
    span: tuple[float, float] | None,
    history_seconds: float,
    timezone: str,
    site: solar.Site | None,
) -> tuple[Series, list[FileWarning]]:
    """The scaled series with its short gaps filled, and the warnings.

    Raises `InputError` if the series does not cover `span`. In the `history_seconds` before the
    span, and without a span, long gaps stay NaN.
    """
    zone, name = ZoneInfo(timezone), parsed.channel.name
    first, last = (span[0] - history_seconds, span[1]) if span else (-inf, inf)
    if span:
        parsed = _pad_to_span(parsed, *span)
    in_range = [gap for gap in gaps.gaps_in(parsed.series) if gap.end > first and gap.start < last]
    short, long = [gap for gap in in_range if gap.is_short], [g for g in in_range if not g.is_short]
    series, warnings = gaps.fill(parsed, short), [*parsed.warnings]
    warnings += plausibility.check(parsed, source, kind)

    def describe(gap: Gap) -> str:
        return gaps.describe_span(gap.start, gap.end, zone) + gaps.describe_cause(
            data.table, parsed, gap
        )

    if short:
        more = f", nor in {len(short) - 1:,} more gaps" if len(short) > 1 else ""
        text = f"{name} has no values {describe(short[0])}{more}. Gaps up to 1 hour are filled."
        warnings.append(FileWarning("gaps", text.replace(" 1 more gaps", " one more gap")))
    if kind in ("pv", "irradiance") and long:
        nights = gaps.night_gaps(series, long, _site(data, site, timezone))
        series = Series(series.edges, series.values.copy())
        for gap in nights:
            series.values[gap.first : gap.stop] = 0
        long = sorted(set(long) - set(nights))
        warnings += [
            FileWarning("night", f"{name} has no values at night, which counts as 0.")
        ] * bool(nights)
    if span:
        problems = [
            *_missing_ends(parsed, span, zone),
            *(
                f"has no values {describe(gap)}. Gaps over 1 hour are not filled: mend the file, "
                "or choose other days."
                for gap in [g for g in long if g.end > span[0]][:_MAX_LISTED]
            ),
        ]
        if problems:
            raise InputError(*(f"{data.name}: {name} {problem}" for problem in problems))
        series = series.between(first, last)
    if kind == "pv" and parsed.unit.measure == "irradiance":
        series = _from_irradiance(data, parsed, series, _site(data, site, timezone))
    return Series(series.edges, series.values * source.scale + source.offset), warnings


def _site(data: DataFile, site: solar.Site | None, timezone: str) -> solar.Site:
    return data.defaults.site or site or solar.Site.of_timezone(timezone)


def _pad_to_span(parsed: ParsedSeries, start: float, end: float) -> ParsedSeries:
    """Pads samples, which seldom fall on midnight, with a short gap to each end of the span."""
    if parsed.step_seconds and parsed.counter_kw is None and not parsed.timeline.on_change:
        return parsed
    edges = parsed.series.edges
    before = int(0 < edges[0] - start <= LONGEST_FILLED_SECONDS)
    after = int(0 < end - edges[-1] <= LONGEST_FILLED_SECONDS)
    width = before, after
    edges = np.concatenate([[start] * before, edges, [end] * after])
    mean_kw = parsed.counter_kw
    return replace(
        parsed,
        series=Series(edges, np.pad(parsed.series.values, width, constant_values=np.nan)),
        rows=np.pad(parsed.rows, width, constant_values=-1),
        counter_kw=None if mean_kw is None else np.pad(mean_kw, width, constant_values=np.nan),
    )


def _missing_ends(parsed: ParsedSeries, span: tuple[float, float], zone: ZoneInfo) -> list[str]:
    first, last = parsed.series.edges[[0, -1]]
    missing = [(span[0], min(first, span[1])), (max(last, span[0]), span[1])]
    late = first - span[0] == parsed.step_seconds and parsed.timeline.lengths is None
    hint = ' If its times are the ends of their intervals, set `stamp` to "end".' * bool(late)
    return [
        f"has no values {gaps.describe_span(start, end, zone)}. The file runs "
        f"{gaps.describe_span(first, last, zone)}: add the rest, or change `start` or `days`.{hint}"
        for start, end in missing
        if start < end
    ]


def _from_irradiance(
    data: DataFile, parsed: ParsedSeries, series: Series, site: solar.Site
) -> Series:
    if vocabulary.TILTED.found_in(parsed.channel.text):
        raise InputError(
            f"{data.name}: {parsed.channel.name} is the light on a tilted plane. Set `column` "
            "to the PV power or the global horizontal irradiance."
        )
    return solar.pv_power(series, site)
