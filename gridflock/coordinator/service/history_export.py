"""The coordinator's stored history, as the tables of `gridflock report`."""

from collections import Counter, defaultdict
from math import nan
from typing import Any

import numpy as np

from gridflock.coordinator.commitment import CommunityCommitment
from gridflock.coordinator.realtime_dispatcher import DispatchRecord
from gridflock.coordinator.service.settings import ServiceSettings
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
    for (end, key), value in read_only(settings.state).items():
        if key.startswith("step/"):
            records.append(DispatchRecord.model_validate(value))
        else:
            by_end[end][end, key] = value
    loaded = (CommunityCommitment.load(stored, end) for end, stored in by_end.items())
    commitments = {str(each.result.grid.day): each for each in loaded if each}
    starts, seconds = [record.dispatch.at for record in records], 60 * settings.control_minutes
    count = (max(starts) - min(starts)) // seconds + 1 if starts else 0
    grid = TimeGrid(min(starts, default=0), seconds, count, settings.timezone)
    steps = _steps(grid, records, commitments)
    tables: dict[str, Columns] = {
        "steps": {"time": local_times(grid), **steps},
        "days": _days(grid, steps, commitments),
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
