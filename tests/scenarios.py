"""Small scenarios that need no data files."""

import gridflock

PRICE = {"00:00": 0.08, "06:00": 0.14, "10:00": -0.02, "15:00": 0.06, "18:00": 0.22, "21:00": 0.1}
STREET = """
timezone = "Europe/Berlin"
start = 2026-04-22
plan_minutes = 60
control_minutes = 30

[tariff]
buy = { "06:00" = 0.30, "22:00" = 0.22 }
sell = 0.08

[forecast]
error = 0.3

[[homes]]
count = 3
battery = { capacity_kwh = 10, power_kw = 5 }
"""


def street(folder, **changes):
    """Three generated homes with long steps. In a change's name, `__` stands for a dot."""
    path = folder / "street.toml"
    path.write_text(STREET)
    return gridflock.Scenario.load(path, {key.replace("__", "."): v for key, v in changes.items()})


def market(folder, strategy, **changes):
    table = {"price": PRICE, "strategy": strategy, "budgets": {"price": 5.5, "net_load": 0.3}}
    return street(folder, coordinator__objective="market", market=table, **changes)
