"""The names and the version of the result files. docs/results.md describes them."""

import re

FORMAT = 1
"""The version that `summary.json` states for all the files."""
FEEDER_TABLES = "feeder_homes", "feeder_buses", "feeder_branches"
TABLES = "plan", "actual", "community", "costs", "rounds", "wear", "indices", "bid", *FEEDER_TABLES
FILES = (*(f"{name}.csv" for name in TABLES), "trace.jsonl", "report.html", "summary.json")

POWER_COLUMNS = (
    "load_kw",
    "pv_kw",
    "curtail_kw",
    "charge_kw",
    "discharge_kw",
    "heater_kw",
    "grid_kw",
)
LEVEL_COLUMNS = "soc", "tank_kwh"
"""`plan.csv` and `actual.csv` always have the power and level columns, whatever the devices."""
COST_PREFIXES = {
    "no_control": "no_control",
    "alone": "alone",
    "coordinated": "planned",
    "actual": "actual",
    "self_use": "self_use",
    "alone_actual": "alone_actual",
    "day_ahead": "day_ahead",
}
"""For each case in `costs.csv`, how its columns `*_cost` and `*_stored_value` begin."""
VOLTAGE_CASES = "actual", "coordinated", "self_use", "alone"
"""The cases whose voltages have columns. These begin as in `COST_PREFIXES`."""
VOLTS_COLUMNS = "volts", "self_use_volts"
"""What a feeder adds to `actual.csv`. `plan.csv` has only the first."""
FEEDER_NAME_COLUMNS = "connection", "bus", "branch", "from_bus", "to_bus"
"""The columns of `FEEDER_TABLES` that hold names from the feeder's file."""
DEPTH_COLUMNS = [f"cycles_{low}_{low + 10}" for low in range(0, 100, 10)]
"""The columns of `wear.csv` that count cycles by their depth."""
_FORMULA = re.compile(r"\s*[=+\-@]|'")


def as_text(cell: str) -> str:
    """Prefix an apostrophe to a cell that a spreadsheet would take for a formula."""
    return f"'{cell}" if _FORMULA.match(cell) else cell
