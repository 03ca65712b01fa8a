"""The coordinator's stored history, as the tables of `gridflock report`."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from math import inf, nan
from typing import Any

import numpy as np

from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.limits.transformer import LIMIT_KEYS
from gridflock.coordinator.realtime_dispatcher import DispatchRecord
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.step_limits import StepLimits, stored_step_limits
from gridflock.protocol.store import read_only
from gridflock.results.history_files import (
    Columns,
    PartyHistory,
    by_day,
    highest,
    local_times,
    total,
)
from gridflock.series.profile import Series
from gridflock.series.time_grid import Array, TimeGrid

_STEP_COLUMNS = "day_ahead_kw", "committed_kw", "actual_kw", "low_kw", "high_kw", "homes_heard"


def coordinator_history(settings: ServiceSettings) -> PartyHistory:
    """From the first stored control step to the last."""
    by_end: defaultdict[int, dict[tuple[int, str], Any]] = defaultdict(dict)
    records: list[DispatchRecord] = []
    stored = read_only(settings.state)
    for (end, key), value in stored.items():
        if key.startswith("step/"):
            records.append(DispatchRecord.model_validate(value))
        else:
            by_end[end][end, key] = value
    loaded = (CommunityCommitment.load(day, end) for end, day in by_end.items())
    commitments = {str(each.result.grid.day): each for each in loaded if each}
    starts, seconds = [record.dispatch.at for record in records], 60 * settings.control_minutes
    count = (max(starts) - min(starts)) // seconds + 1 if starts else 0
    grid = TimeGrid(min(starts, default=0), seconds, count, settings.timezone)
    steps = _steps(grid, records, commitments)
    limits, voltages = _limits(grid, stored_step_limits(stored).values()), _voltages(grid, records)
    tables: dict[str, Columns] = {
        "steps": {"time": local_times(grid), **steps, **limits, **voltages},
        "days": {**_days(grid, steps, commitments), **_worst_by_day(grid, voltages)},
        "homes": _homes(records, commitments),
    }
    return PartyHistory("coordinator", settings.community, grid, tables)


def _steps(
    grid: TimeGrid, records: list[DispatchRecord], commitments: dict[str, CommunityCommitment]
) -> dict[str, Array]:
    steps = {name: np.full(grid.steps, nan) for name in _STEP_COLUMNS}
    for record in records:
        index = grid.index(record.dispatch.at)
        for name in ("committed_kw", "low_kw", "high_kw"):
            steps[name][index] = getattr(record, name)
        steps["homes_heard"][index] = record.heard
        # A step's meter readings arrive at the start of the next step.
        if index and record.metered_kw is not None:
            steps["actual_kw"][index - 1] = record.metered_kw
    for commitment in commitments.values() if grid.steps else ():
        day = commitment.result.grid.with_step(grid.step_seconds)
        committed_kw = Series(day.edges, commitment.committed_kw(day)).over(grid)
        steps["day_ahead_kw"] = np.fmax(steps["day_ahead_kw"], committed_kw)
    return steps


def _limits(grid: TimeGrid, stored: Iterable[StepLimits]) -> Columns:
    """A column for each limit that was ever set."""
    names: dict[str, str] = {key: key for key in LIMIT_KEYS}
    names |= {"min_limit_volts": "min_volts", "max_limit_volts": "max_volts"}
    columns = {name: np.full(grid.steps, nan) for name in names}
    for step in stored:
        for name, field in names.items():
            if (value := getattr(step, field)) not in (None, inf) and grid.covers(step.at):
                columns[name][grid.index(step.at)] = value
    return {name: column for name, column in columns.items() if not np.isnan(column).all()}


def _voltages(grid: TimeGrid, records: list[DispatchRecord]) -> Columns:
    """No columns without a feeder."""
    by_step = {grid.index(r.dispatch.at) - 1: r.voltage for r in records if r.voltage}
    steps = [by_step.get(index) for index in range(grid.steps)] if by_step else []
    columns: Columns = {
        "min_volts": [step.min_volts if step else nan for step in steps],
        "min_home": [step.min_home if step else "" for step in steps],
        "max_volts": [step.max_volts if step else nan for step in steps],
        "max_home": [step.max_home if step else "" for step in steps],
        "loading": [nan if not step or step.loading is None else step.loading for step in steps],
    }
    return columns if steps else {}


def _worst_by_day(grid: TimeGrid, voltages: Columns) -> Columns:
    worst: defaultdict[str, list[Any]] = defaultdict(list)
    for day in by_day(grid).values() if voltages else ():
        for side, sign in (("min", -1), ("max", 1)):
            volts = np.array(voltages[f"{side}_volts"][day])
            index = int(np.nan_to_num(sign * volts, nan=-inf).argmax())
            worst[f"{side}_volts"].append(volts[index])
            worst[f"{side}_home"].append(voltages[f"{side}_home"][day][index])
        worst["loading"].append(highest(np.array(voltages["loading"][day])))
    return worst


def _days(
    grid: TimeGrid, steps: dict[str, Array], commitments: dict[str, CommunityCommitment]
) -> Columns:
    days, actual_kw = by_day(grid), steps["actual_kw"]
    off_kwh = np.abs(actual_kw - steps["committed_kw"]) * grid.hours
    plans = [commitments.get(date) for date in days]
    return {
        "date": list(days),
        "homes": [len(plan.members) if plan else nan for plan in plans],
        "rounds": [len(plan.result.rounds) if plan else nan for plan in plans],
        "peak_import_kw": [highest(actual_kw[day].clip(0)) for day in days.values()],
        "peak_export_kw": [highest((-actual_kw[day]).clip(0)) for day in days.values()],
        "missed_kwh": [total(off_kwh[day]) for day in days.values()],
    }


def _homes(records: list[DispatchRecord], commitments: dict[str, CommunityCommitment]) -> Columns:
    starts = np.sort([record.dispatch.at for record in records])
    missed = Counter(home for record in records for home in record.dispatch.missed)
    days: Counter[str] = Counter()
    steps: Counter[str] = Counter()
    for commitment in commitments.values():
        grid = commitment.result.grid
        for home, member in commitment.members.items():
            first, last = np.searchsorted(starts, [max(member.commit.since, grid.start), grid.end])
            days[home] += 1
            steps[home] += int(last - first)
    homes = sorted(days.keys() | missed.keys())
    counts = {"days_planned": days, "steps_planned": steps, "steps_missed": missed}
    return {"home": homes} | {name: [each[h] for h in homes] for name, each in counts.items()}
