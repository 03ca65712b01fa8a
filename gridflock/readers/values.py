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
"""A home's power sensor that passes this counts in watts."""


class Remark(NamedTuple):
    topic: str
    text: str


@dataclass(frozen=True)
class ParsedSeries:
    channel: Channel
    line: Timeline
    series: Series
    rows: Indices
    """For each interval its row of the table, or -1 where the file has none."""
    step_seconds: float | None
    unit: Unit
    remarks: list[Remark]
    counted: Array | None = None
    """For a counter, the mean power in each interval, which is known across gaps too."""
    zone: tzinfo | None = None


def interpret(
    file: str, channel: Channel, line: Timeline, cells: Array, source: FileSource, kind: Kind | None
) -> ParsedSeries:
    """The series for the numbers that stand at each instant of a timeline."""
    unit, stated, remarks = _unit(file, channel, source, kind)
    if unit.measure != "price":
        cells = np.where((cells == _NO_VALUE[0]) | (cells == _NO_VALUE[1]), np.nan, cells)
    if not np.isfinite(cells).any():
        raise InputError(
            f"{file}: {channel.name} holds no numbers. Export it again, or set `column`."
        )
    if len(cells) < 2 and line.lengths is None:
        raise InputError(f"{file}: {channel.name} has one row, which gives no step. Export more.")
    if unit.measure == "power" and _is_counter(channel, line, cells, source, unit, stated, remarks):
        if np.isfinite(cells).sum() < 2:
            raise InputError(f"{file}: the counter {channel.name} has one reading. Export more.")
        return _from_counter(channel, line, cells, unit if unit.summed else units.KWH, remarks)
    if not stated and unit == units.KW and line.on_change and np.nanmax(cells) > _SENSOR_WATTS:
        unit = units.W
        remarks.append(Remark("unit", f"{channel.name} has no unit and is read as W. Set `unit`."))

    laid = line.spacing(summed=unit.summed)
    means = np.where(laid.source < 0, np.nan, cells[laid.source]) * unit.factor + unit.shift
    if unit.summed:
        means = means / (np.diff(laid.edges) / HOUR)
    may_be_energy = not stated and unit == units.KW and vocabulary.ENERGY.within(channel.says)
    if may_be_energy and laid.step_seconds != HOUR:
        text = f"{channel.name} has no unit and is read as kW. If it is kWh, set `unit`."
        remarks.append(Remark("unit", text))
    rows = np.where(laid.source < 0, -1, line.rows[laid.source])
    return ParsedSeries(
        channel, line, Series(laid.edges, means), rows, laid.step_seconds, unit, remarks
    )


def _unit(
    file: str, channel: Channel, source: FileSource, kind: Kind | None
) -> tuple[Unit, bool, list[Remark]]:
    """The unit, and whether anyone stated it."""
    unit, remarks = channel.unit, []
    if source.unit and not units.is_only_about_counting(source.unit):
        unit = units.unit_of_setting(source.unit, "price" in (kind, channel.measure))
        if unit is None:
            raise InputError(
                f"{file}: `unit` is {source.unit!r}, which is not known. Use W, kW, Wh, kWh, "
                '"kWh counter", EUR/MWh, ct/kWh, W/m2, °C or the like.'
            )
        if channel.unit and replace(channel.unit, name="") != replace(unit, name=""):
            text = f"{channel.name} says {channel.unit.name}, but is read as {unit.name}"
            remarks.append(Remark("unit", f"{text}, as `unit` asks."))
    if unit is None:
        named = channel.measure or (None if kind else units.measure_of(file)) or "power"
        fits = kind is None or named in _MEASURES[kind]
        unit = units.DEFAULTS[_MEASURES[kind][0] if kind and not fits else named]
        if (not fits or named == "other") and channel.measure and not channel.owner:
            text = f"{channel.name} sounds like another quantity, but is read as {unit.name}."
            remarks.append(Remark("unit", f"{text} Set `column` or `unit`."))
        return unit, False, remarks
    if unit.measure not in (_MEASURES[kind] if kind else units.DEFAULTS) or unit == units.OTHER:
        raise InputError(
            f"{file}: {channel.name} is in {unit.name}, which is no unit of {kind or 'power'}. "
            "Set `column` or `unit`."
        )
    return unit, True, remarks


def _is_counter(
    channel: Channel,
    line: Timeline,
    cells: Array,
    source: FileSource,
    unit: Unit,
    stated: bool,
    remarks: list[Remark],
) -> bool:
    told = units.counter_in(source.unit or "")
    if told is not None or (stated and not unit.summed):
        return bool(told)
    if line.on_change and unit.summed:  # A sensor's state is never one interval's energy.
        return True
    if (
        not stated
        and vocabulary.POWER.within(channel.says)
        and not vocabulary.ENERGY.within(channel.says)
    ):
        return False
    verdict = counters.likelihood(cells, unit.factor * HOUR / line.median_step_seconds)
    known = cells[np.isfinite(cells)] if verdict in ("weak", "likely") else cells[:0]
    metered = line.on_change and (verdict == "likely" or vocabulary.ENERGY.within(channel.says))
    if verdict == "sure" or (
        verdict != "no" and (metered or vocabulary.COUNTER.within(channel.says))
    ):
        return True
    if verdict == "likely" and stated and line.lengths is None:
        text = f"{channel.name} keeps rising and is read as a running counter. If it is not"
        remarks.append(Remark("counter", f'{text}, set `unit` to "{unit.name} per interval".'))
        return True
    changes = np.diff(known)
    # A made-up ramp of power is no reason to warn.
    uneven = verdict == "likely" and np.ptp(changes[changes > 0]) > 1e-6
    if uneven or (stated and (changes > 0).sum() > 2 and not (changes < 0).any()):
        text = f"{channel.name} keeps rising, but is read as {unit.name} in each interval. If it"
        remarks.append(Remark("counter", f'{text} is a counter, set `unit` to "kWh counter".'))
    return False


def _from_counter(
    channel: Channel, line: Timeline, cells: Array, unit: Unit, remarks: list[Remark]
) -> ParsedSeries:
    instants = line.instants
    if line.lengths is not None:  # The reading is that of the interval's end.
        laid = line.spacing(summed=True)
        instants = laid.edges[1:][laid.source >= 0]
    laid = intervals.from_starts(instants, summed=False, on_change=line.on_change)
    known = np.flatnonzero(np.isfinite(counters.without_glitches(cells)))
    edges = instants[known]
    energy, resets = counters.differences(edges, cells[known])
    counted = energy * unit.factor / (np.diff(edges) / HOUR)
    if len(resets):
        times = "once" if len(resets) == 1 else f"{len(resets):,} times"
        remarks.append(Remark("reset", f"the counter {channel.name} is reset {times}."))

    # Across a gap the energy is known but not its course, unless there was next to none.
    unreadable = np.diff(known) > 1
    left_out = np.diff(np.searchsorted(laid.edges[:-1][laid.source < 0], edges)) > 0
    gap = (unreadable | left_out) & (np.abs(counted) > _IDLE_KW)
    rows = np.where(left_out & ~unreadable, -1, line.rows[known[:-1] + 1])
    series = Series(edges, np.where(gap, np.nan, counted))
    return ParsedSeries(channel, line, series, rows, laid.step_seconds, unit, remarks, counted)
