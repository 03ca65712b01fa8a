"""Scenarios of one block of homes, run end to end as a user would."""

import numpy as np

import gridflock

BATTERY = {"capacity_kwh": 10, "power_kw": 5}
SUN = {"00:00": 0, "10:00": 4, "15:00": 0}
NIGHT_RATE = {"buy": {"06:00": 0.3, "22:00": 0.15}, "sell": 0.05}


def run(home, *, battery=None, out=None, plan_only=False, **keys):
    """Simulate, and check the power balance of each row.

    By default there is one home, h1, with a steady load and a 10 kWh battery.
    """
    block = {"ids": ["h1"], "load": 0.5, "battery": BATTERY | (battery or {})} | home
    tables = {"timezone": "Europe/Berlin", "start": "2026-06-01", "tariff": NIGHT_RATE} | keys
    scenario = gridflock.Scenario.model_validate(tables | {"homes": [block]})
    results = gridflock.simulate(scenario, transport="memory", out=out, plan_only=plan_only)
    for rows in tables_of(results):
        used_kw = rows.load_kw + rows.curtail_kw + rows.charge_kw + rows.heater_kw
        used_kw += sum(rows.get(name, 0) for name in ("ev_kw", "heat_pump_kw", "standby_kw"))
        np.testing.assert_allclose(
            rows.grid_kw, used_kw - rows.pv_kw - rows.discharge_kw, atol=1e-3
        )
        if not isinstance(block["battery"], list):
            assert (rows.charge_kw * rows.discharge_kw == 0).all()
    return results


def tables_of(results):
    return [rows for rows in (results.plan, results.actual) if rows is not None]


def warns(results, *words):
    return any(all(word in text for word in words) for text in results.summary["warnings"])
