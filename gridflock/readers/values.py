"""From a column's numbers to a series in gridflock's units."""

from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from gridflock.config.errors import InputError
from gridflock.readers import counters, intervals, units, vocabulary
from gridflock.readers.channels import Channel
from gridflock.readers.intervals import HOUR
from gridflock.readers.table import Indices
from gridflock.readers.timeline import Timeline
from gridflock.readers.units import Measure, Unit
from gridflock.series.profile import Series
from gridflock.series.quantity import FileSource, Kind
from gridflock.series.time_grid import Array

_MEASURES: dict[Kind, tuple[Measure, ...]] = {
    "load": ("power",),
    "heat": ("power",),
    "pv": ("power", "irradiance"),
    "price": ("price",),
    "temperature": ("temperature",),
    "irradiance": ("irradiance",),
}
_NO_VALUE = (-999, -9999)
_IDLE_KW = 0.005
_SENSOR_WATTS = 100
"""A home's power sensor with no unit and a value above this is read as W."""


class FileWarning(NamedTuple):
    """A warning about a file. Warnings of one category are counted together."""

    category: str
    text: str


@dataclass(frozen=True)
class ParsedSeries:
    """A channel as a series in gridflock's units, before its gaps are filled."""

    channel: Channel
    timeline: Timeline
    series: Series
    rows: Indices
    """For each interval its row of the table, or -1 where the file has none."""
    step_seconds: float | None
    unit: Unit
    warnings: list[FileWarning]
    counter_kw: Array | None = None
    """For a counter, the mean power in each interval, which is known across gaps too."""
    zone: tzinfo | None = None


def interpret(
    file: str,
    channel: Channel,
    timeline: Timeline,
    cells: Array,
    source: FileSource,
    kind: Kind | None,
) -> ParsedSeries:
    """Converts a channel's numbers, one for each instant of the timeline, into a series."""
    unit, stated, warnings = _unit(file, channel, source, kind)
    if unit.measure != "price":
        cells = np.where((cells == _NO_VALUE[0]) | (cells == _NO_VALUE[1]), np.nan, cells)
    if not np.isfinite(cells).any():
        raise InputError(
            f"{file}: {channel.name} holds no numbers. Export it again, or set `column`."
        )
    if len(cells) < 2 and timeline.lengths is None:
        raise InputError(f"{file}: {channel.name} has one row, which gives no step. Export more.")
    if unit.measure == "power" and _is_counter(
        channel, timeline, cells, source, unit, stated, warnings
    ):
        if np.isfinite(cells).sum() < 2:
            raise InputError(f"{file}: the counter {channel.name} has one reading. Export more.")
        return _from_counter(
            channel, timeline, cells, unit if unit.is_energy else units.KWH, warnings
        )
    if not stated and unit == units.KW and timeline.on_change and np.nanmax(cells) > _SENSOR_WATTS:
        unit = units.W
        warnings.append(
            FileWarning("unit", f"{channel.name} has no unit and is read as W. Set `unit`.")
        )

    spans = timeline.to_intervals(is_energy=unit.is_energy)
    means = (
        np.where(spans.stamp_index < 0, np.nan, cells[spans.stamp_index]) * unit.factor + unit.shift
    )
    if unit.is_energy:
        means = means / (np.diff(spans.edges) / HOUR)
    may_be_energy = not stated and unit == units.KW and vocabulary.ENERGY.found_in(channel.text)
    if may_be_energy and spans.step_seconds != HOUR:
        text = f"{channel.name} has no unit and is read as kW. If it is kWh, set `unit`."
        warnings.append(FileWarning("unit", text))
    rows = np.where(spans.stamp_index < 0, -1, timeline.rows[spans.stamp_index])
    return ParsedSeries(
        channel, timeline, Series(spans.edges, means), rows, spans.step_seconds, unit, warnings
    )


def _unit(
    file: str, channel: Channel, source: FileSource, kind: Kind | None
) -> tuple[Unit, bool, list[FileWarning]]:
    """The unit, whether the file or the settings stated it, and any warnings."""
    unit, warnings = channel.unit, []
    if source.unit and not units.is_counter_setting_only(source.unit):
        unit = units.unit_of_setting(source.unit, "price" in (kind, channel.measure))
        if unit is None:
            raise InputError(
                f"{file}: `unit` is {source.unit!r}, which is not known. Use W, kW, Wh, kWh, "
                '"kWh counter", EUR/MWh, ct/kWh, W/m2, °C or the like.'
            )
        if channel.unit and replace(channel.unit, name="") != replace(unit, name=""):
            text = f"{channel.name} says {channel.unit.name}, but is read as {unit.name}"
            warnings.append(FileWarning("unit", f"{text}, as `unit` asks."))
    if unit is None:
        measure = channel.measure or (None if kind else units.measure_of(file)) or "power"
        fits = kind is None or measure in _MEASURES[kind]
        unit = units.DEFAULTS[_MEASURES[kind][0] if kind and not fits else measure]
        if (not fits or measure == "other") and channel.measure and not channel.owner:
            text = f"{channel.name} sounds like another quantity, but is read as {unit.name}."
            warnings.append(FileWarning("unit", f"{text} Set `column` or `unit`."))
        return unit, False, warnings
    if unit.measure not in (_MEASURES[kind] if kind else units.DEFAULTS) or unit == units.OTHER:
        raise InputError(
            f"{file}: {channel.name} is in {unit.name}, which is no unit of {kind or 'power'}. "
            "Set `column` or `unit`."
        )
    return unit, True, warnings


def _is_counter(
    channel: Channel,
    timeline: Timeline,
    cells: Array,
    source: FileSource,
    unit: Unit,
    stated: bool,
    warnings: list[FileWarning],
) -> bool:
    declared = units.counter_in(source.unit or "")
    if declared is not None or (stated and not unit.is_energy):
        return bool(declared)
    if timeline.on_change and unit.is_energy:  # A sensor's state is never one interval's energy.
        return True
    if (
        not stated
        and vocabulary.POWER.found_in(channel.text)
        and not vocabulary.ENERGY.found_in(channel.text)
    ):
        return False
    rating = counters.likelihood(cells, unit.factor * HOUR / timeline.median_step_seconds)
    known = cells[np.isfinite(cells)] if rating in ("weak", "likely") else cells[:0]
    is_meter = timeline.on_change and (
        rating == "likely" or vocabulary.ENERGY.found_in(channel.text)
    )
    if rating == "sure" or (
        rating != "no" and (is_meter or vocabulary.COUNTER.found_in(channel.text))
    ):
        return True
    if rating == "likely" and stated and timeline.lengths is None:
        text = f"{channel.name} keeps rising and is read as a running counter. If it is not"
        warnings.append(
            FileWarning("counter", f'{text}, set `unit` to "{unit.name} per interval".')
        )
        return True
    changes = np.diff(known)
    # An even ramp is synthetic power data, and needs no warning.
    uneven = rating == "likely" and np.ptp(changes[changes > 0]) > 1e-6
    if uneven or (stated and (changes > 0).sum() > 2 and not (changes < 0).any()):
        text = f"{channel.name} keeps rising, but is read as {unit.name} in each interval. If it"
        warnings.append(
            FileWarning("counter", f'{text} is a counter, set `unit` to "kWh counter".')
        )
    return False


def _from_counter(
    channel: Channel, timeline: Timeline, cells: Array, unit: Unit, warnings: list[FileWarning]
) -> ParsedSeries:
    instants = timeline.instants
    if timeline.lengths is not None:  # The reading is that of the interval's end.
        spans = timeline.to_intervals(is_energy=True)
        instants = spans.edges[1:][spans.stamp_index >= 0]
    spans = intervals.from_starts(instants, is_energy=False, on_change=timeline.on_change)
    known = np.flatnonzero(np.isfinite(counters.without_glitches(cells)))
    edges = instants[known]
    energy, resets = counters.differences(edges, cells[known])
    counter_kw = energy * unit.factor / (np.diff(edges) / HOUR)
    if len(resets):
        times = "once" if len(resets) == 1 else f"{len(resets):,} times"
        warnings.append(FileWarning("reset", f"the counter {channel.name} is reset {times}."))

    # Across a gap the energy is known but not its shape, so it stays a gap unless near zero.
    unreadable = np.diff(known) > 1
    left_out = np.diff(np.searchsorted(spans.edges[:-1][spans.stamp_index < 0], edges)) > 0
    gap = (unreadable | left_out) & (np.abs(counter_kw) > _IDLE_KW)
    rows = np.where(left_out & ~unreadable, -1, timeline.rows[known[:-1] + 1])
    series = Series(edges, np.where(gap, np.nan, counter_kw))
    return ParsedSeries(
        channel, timeline, series, rows, spans.step_seconds, unit, warnings, counter_kw
    )
