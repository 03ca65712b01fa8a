"""The agent's own entities, and their states, for a home automation system to show."""

import json
from typing import Any, get_args

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.gateway.device_presets import leaf_of
from gridflock.gateway.gateway import ControlStatus, Gateway
from gridflock.series.time_grid import Array, local

UNKNOWN = "None"
"""The state that Home Assistant's MQTT integration shows as unknown."""
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
_MONEY = {"state_class": "measurement", "icon": "mdi:piggy-bank"}
MONEY_ENTITIES = "saving_today", "saving_month", "ledger"
_ENTITIES: dict[str, dict[str, Any]] = {
    "status": {"name": "Status", "device_class": "enum", "options": list(get_args(ControlStatus))},
    "plan": {"name": "Planned grid power", **_POWER},
    "planned_soc": {
        "name": "Planned state of charge",
        "device_class": "battery",
        "state_class": "measurement",
        "unit_of_measurement": "%",
    },
    "grid_setpoint": {"name": "Grid setpoint", **_POWER},
    "battery_setpoint": {"name": "Battery setpoint", **_POWER},
    "saving_today": {"name": "Saving today", **_MONEY},
    "saving_month": {"name": "Saving this month", **_MONEY},
    "ledger": {"name": "Ledger debt", **_MONEY, "icon": "mdi:scale-balance"},
    "opt_out": {"name": "Opt out", "icon": "mdi:hand-back-left"},
}


class AgentStates:
    """Reads the gateway. A state's attributes are JSON, under `<entity>/attributes`."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        names = gateway.settings.home.installed.keys() - {"battery", "standby", "pv"}
        self._leaves = {name: leaf_of(name) for name in sorted(names)}
        self.entities = dict(_ENTITIES)
        for leaf in self._leaves.values():
            label = leaf.replace("_", " ").capitalize().replace("Ev ", "EV ")
            self.entities[f"{leaf}_plan"] = {"name": f"{label} planned power", **_POWER}
            self.entities[f"{leaf}_setpoint"] = {"name": f"{label} setpoint", **_POWER}
        self._plans: tuple[Plan | None, ...] = ()
        self._plans_json = ""

    def at(self, now: float) -> dict[str, str]:
        """The state of each entity that this home has."""
        gateway = self._gateway
        command, plan = gateway.active_command, gateway.plan_in_force(now)
        step = plan.grid.index(now) if plan else 0
        today, month = gateway.savings.totals(now)
        states = {
            "status": gateway.status,
            "status/attributes": json.dumps({"faults": gateway.faults}),
            "plan": _watts(plan.grid_kw.item(step)) if plan else UNKNOWN,
            "plan/attributes": self._plan_attributes(now),
            "grid_setpoint": _watts(command.grid_kw) if command else UNKNOWN,
            "saving_today": _money(today),
            "saving_month": _money(month),
            "ledger": _money(gateway.debt),
            "opt_out": "ON" if gateway.opted_out else "OFF",
        }
        if gateway.settings.home.battery:
            states["battery_setpoint"] = (
                _watts(command.powers_kw["battery"]) if command else UNKNOWN
            )
            level = plan.levels["battery"].item(step + 1) if plan else None
            states["planned_soc"] = UNKNOWN if level is None else f"{100 * level:.0f}"
        for name, leaf in self._leaves.items():
            kw = command.powers_kw[name] if command and name not in command.released else None
            states[f"{leaf}_setpoint"] = UNKNOWN if kw is None else _watts(kw)
            states[f"{leaf}_plan"] = _watts(plan.powers_kw[name].item(step)) if plan else UNKNOWN
            if details := self._details(name):
                states[f"{leaf}_plan/attributes"] = json.dumps(details)
        return states

    def _details(self, name: str) -> dict[str, Any]:
        """What the agent believes about a device. It is rounded, so that it changes seldom."""
        devices, timezone = self._gateway.devices, self._gateway.settings.timezone
        if fit := devices.fits.get(name):
            return {"learned": {key: round(v, 3) for key, v in fit.record.values.items()}}
        if (car := devices.cars.get(name)) is None:
            return {}
        ready_at = local(-(-car.ready_at // 300) * 300, timezone).isoformat()
        return {
            "plugged": car.open is not None,
            "needed_kwh": round(car.needed_kwh, 1),
            "ready_at": ready_at if car.needed_kwh else None,
        }

    def _plan_attributes(self, now: float) -> str:
        """The plans as JSON, rebuilt only when one of them changes."""
        gateway, timetable = self._gateway, self._gateway.timetable
        plans = {"today": gateway.plan(now), "tomorrow": gateway.plan(timetable.day_of(now).end)}
        if timetable.replanning:
            plans["in_force"] = gateway.plan_in_force(now)
        if list(map(id, plans.values())) != list(map(id, self._plans)):
            columns = {name: _columns(plan, self._leaves) for name, plan in plans.items()}
            self._plans = tuple(plans.values())
            self._plans_json = json.dumps(columns, separators=(",", ":"))
        return self._plans_json


def _money(amount: float | None) -> str:
    return UNKNOWN if amount is None else f"{amount:z.2f}"


def _watts(power_kw: float) -> str:
    return str(round(1000 * power_kw))


def _columns(plan: Plan | None, leaves: dict[str, str]) -> dict[str, Any] | None:
    if plan is None:
        return None

    def rounded(values: Array) -> list[int]:
        return [int(value) for value in np.rint(values)]

    columns = {
        "start": local(plan.grid.start, plan.grid.timezone).isoformat(),
        "step_minutes": plan.grid.step_seconds // 60,
        "grid_w": rounded(1000 * plan.grid_kw),
    }
    if "battery" in plan.levels:
        columns["battery_w"] = rounded(1000 * plan.powers_kw["battery"])
        columns["soc_percent"] = rounded(100 * plan.levels["battery"][1:])
    return columns | {f"{leaf}_w": rounded(1000 * plan.powers_kw[n]) for n, leaf in leaves.items()}
