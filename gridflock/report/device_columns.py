"""The columns of plan.csv and actual.csv that the report draws, as the devices declared them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import pandas as pd

from gridflock.report import charts
from gridflock.series.time_grid import Array

_NOT_OF_DEVICES = "time", "home", "load_kw", "pv_kw", "grid_kw", "alone_grid_kw"
_NETTED = "charge_kw", "discharge_kw"
_FIXED: dict[str, dict[str, Any]] = {
    "curtail_kw": {"label": "Curtailed", "unit": "kW", "mean": False},
    "heater_kw": {"label": "Water heating", "unit": "kW", "mean": False},
    "soc": {"label": "State of charge", "unit": "share", "mean": True},
    "tank_kwh": {"label": "Heat in the tanks", "unit": "kWh", "mean": False},
}
"""Every result has these columns, even with no device that declares them."""
_FIXED_STYLES: dict[str, tuple[str, charts.Dash]] = {
    "curtail_kw": (charts.GREY, "dot"),
    "heater_kw": (charts.PINK, "solid"),
}
_DASHES: tuple[charts.Dash, ...] = "solid", "dash", "dot"
_STYLES = [(colour, dash) for dash in _DASHES for colour in (charts.RED, charts.BLUE, charts.SKY)]


@dataclass(frozen=True)
class DrawnColumn:
    """A line among the powers if its unit is kW, and else a chart of its own."""

    name: str
    label: str
    unit: str = "kW"
    """Empty if it is not known."""
    is_mean: bool = False
    """Whether several homes are drawn as their mean, rather than their sum."""
    colour: str = charts.BLUE
    dash: charts.Dash = "solid"
    less: str | None = None
    """A column that is subtracted from it."""

    @property
    def is_power(self) -> bool:
        return self.unit == "kW"

    @property
    def scale(self) -> int:
        return 100 if self.unit == "share" else 1

    @property
    def axis_title(self) -> str:
        unit = "%" if self.unit == "share" else self.unit
        return f"{self.label} ({unit})" if unit else self.label

    def values(self, rows: pd.DataFrame) -> Array:
        values = rows[self.name] - rows[self.less] if self.less else rows[self.name]
        return values.to_numpy(dtype=float)


def drawn_columns(header: Sequence[str], declared: Mapping[str, Any] | None) -> list[DrawnColumn]:
    """`declared` is the summary's `columns`. Without it, only the fixed ones are drawn."""
    names = (
        _FIXED if declared is None else (n for n in header if n not in _NOT_OF_DEVICES + _NETTED)
    )
    declared, styles = _FIXED | dict(declared or {}), cycle(_STYLES)
    columns = [
        DrawnColumn("load_kw", "Load", colour=charts.INK),
        DrawnColumn("pv_kw", "Solar", colour=charts.ORANGE),
        DrawnColumn(
            "charge_kw", "Battery, charging above zero", colour=charts.GREEN, less="discharge_kw"
        ),
    ]
    for name in names:
        unit = "kW" if name.endswith("_kw") else ""
        column = declared.get(name, {"label": name, "unit": unit, "mean": True})
        label, unit = column["label"], column["unit"]
        if label is None:
            continue
        if unit == "kW":
            colour, dash = _FIXED_STYLES.get(name) or next(styles)
            columns.append(DrawnColumn(name, label, colour=colour, dash=dash))
        else:
            columns.append(DrawnColumn(name, label, unit, column["mean"] or unit == "share"))
    return columns


def names_to_read(columns: Iterable[DrawnColumn]) -> list[str]:
    return [name for each in columns for name in (each.name, each.less) if name is not None]
