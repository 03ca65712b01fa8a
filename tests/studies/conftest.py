import pytest

TINY = """
timezone = "Europe/Lisbon"
start = 2026-04-01
plan_minutes = 180
control_minutes = 60
tariff = { buy = { "06:00" = 0.30, "21:00" = 0.10 }, sell = 0.05 }
forecast = { error = 0.3 }

[[homes]]
ids = ["a", "b"]
load = { "00:00" = 0.3, "06:00" = 1.0, "09:00" = 0.4, "18:00" = 2.0 }
pv = { "00:00" = 0, "09:00" = 2.5, "15:00" = 1.0, "18:00" = 0 }
willingness = inf
battery = { capacity_kwh = 6, power_kw = 2, wear = { price_per_kwh = 500 } }
water_heaters = [{ power_kw = 2, capacity_kwh = 6, demand = { "06:00" = 0.8, "21:00" = 0.1 } }]
"""


@pytest.fixture
def tiny(tmp_path):
    """Two homes and eight steps, with every kind of device."""
    path = tmp_path / "tiny.toml"
    path.write_text(TINY)
    return path
