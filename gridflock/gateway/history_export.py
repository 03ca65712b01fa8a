"""An agent's stored history, as the tables of `gridflock report`."""

from dataclasses import replace
from math import nan

import numpy as np

from gridflock.agents.plan_store import PlanStore
from gridflock.gateway.heartbeat import ask_to_save
from gridflock.gateway.history_store import GatewayState, restore_histories
from gridflock.gateway.meter_log import MeterLog
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.store import KEEP_SECONDS, StoredRecords, read_only
from gridflock.results.history_files import Columns, PartyHistory, by_day, local_times, total
from gridflock.series.profile import Series
from gridflock.series.rolling_history import SLOT_SECONDS, RollingHistory
from gridflock.series.time_grid import Array, TimeGrid

_MEANS = "grid_kw", "self_use_kw", "planned_kw", "battery_kw", "soc", "buy", "sell", "controlled"


def agent_history(settings: GatewaySettings) -> PartyHistory:
    """From the first five minutes that the store knows to the last."""
    ask_to_save(settings.state)
    stored = read_only(settings.state)
    end = (int(GatewayState.load(stored).at) // SLOT_SECONDS + 1) * SLOT_SECONDS
    slots = TimeGrid(
        end - KEEP_SECONDS, SLOT_SECONDS, KEEP_SECONDS // SLOT_SECONDS, settings.timezone
    )
    columns = _columns(settings, stored, slots)
    known = np.flatnonzero(np.isfinite(columns["load_kw"]) | (columns["minutes"] > 0))
    first, last = (int(known[0]), int(known[-1]) + 1) if known.size else (0, 0)
    slots = replace(slots, start=slots.start + first * SLOT_SECONDS, steps=last - first)
    columns = {name: values[first:last] for name, values in columns.items()}
    tables: dict[str, Columns] = {
        "steps": {"time": local_times(slots), **columns},
        "days": _days(slots, columns),
    }
    return PartyHistory("agent", settings.id, slots, tables)


def _columns(settings: GatewaySettings, stored: StoredRecords, slots: TimeGrid) -> dict[str, Array]:
    names = {"load": "load_kw", "pv": "pv_kw", "home.tariff.buy": "buy", "home.tariff.sell": "sell"}
    histories = {name: RollingHistory() for name in names}
    restore_histories(stored, histories)
    log = MeterLog(stored)
    minutes = log.sums("minutes", slots)
    counted = np.where(minutes > 0, minutes, nan)
    columns = {"minutes": minutes}
    columns |= {name: log.sums(name, slots) / counted for name in (*_MEANS, "debt")}
    columns |= {name: log.sums(name, slots) + 0 * counted for name in ("bill", "saving")}
    for name, column in names.items():
        logged = columns.get(column, np.full(slots.steps, nan))
        columns[column] = np.where(np.isnan(logged), histories[name].over(slots), logged)
    columns["day_ahead_kw"], plans = np.full(slots.steps, nan), PlanStore(stored, settings.home)
    for end in {day for day, key in stored if key == "brief"}:
        if plan := plans[end].active_plan:
            planned_kw = Series(plan.grid.edges, plan.grid_kw).over(slots)
            columns["day_ahead_kw"] = np.fmax(columns["day_ahead_kw"], planned_kw)
    return columns


def _days(slots: TimeGrid, steps: dict[str, Array]) -> Columns:
    hours = steps["minutes"] / 60
    amounts = {
        "measured_hours": hours,
        "controlled_hours": steps["controlled"] * hours,
        "import_kwh": steps["grid_kw"].clip(0) * hours,
        "export_kwh": (-steps["grid_kw"]).clip(0) * hours,
        "load_kwh": steps["load_kw"] * slots.hours,
        "pv_kwh": steps["pv_kw"] * slots.hours,
        "bill": steps["bill"],
        "saving": steps["saving"],
    }
    days = by_day(slots)
    sums = {name: [total(each[day]) for day in days.values()] for name, each in amounts.items()}
    return {"date": list(days), **sums}
