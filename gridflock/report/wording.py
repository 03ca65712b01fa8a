"""The names, colours and turns of phrase that the sections share."""

from datetime import date
from typing import Any

import pandas as pd

from gridflock.report import charts
from gridflock.report.page import number
from gridflock.report.run_data import RunData

NO_CONTROL, ALONE, COORDINATED, ACTUAL = charts.GREY, charts.RED, charts.BLUE, charts.INK
PROMISED = charts.SKY
"""A plan that has the actual line drawn over it."""
CASES = {
    "no_control": "No control",
    "alone": "Each home alone",
    "self_flattened": "Each flattens itself",
    "coordinated": "Coordinated",
    "actual": "As it happened",
}


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def quantity(value: float, unit: str) -> str:
    return f"{number(value, ',.0f' if abs(value) >= 99.95 else ',.1f')}\N{NO-BREAK SPACE}{unit}"


def money(value: float | None, sign: str = "") -> str:
    return number(value, f"{sign},.2f")


def percent(share: float) -> str:
    """With a decimal where rounding would claim all or nothing."""
    near_end = 0.0005 <= abs(share) < 0.1 or 0.99 < abs(share) < 0.9995
    return f"{number(100 * share, ',.1f' if near_end else ',.0f')}%"


def day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"


def dates(days: pd.DataFrame) -> str:
    first, last = days["start"].iloc[0], days["start"].iloc[-1]
    if first == last:
        return day(first)
    return f"{day(first).removesuffix(f' {last.year}')} to {day(last)}"


def daily(run: RunData, name: str, values: Any, colour: str, **style: Any) -> charts.ChartSeries:
    starts = run.days["start"]
    return charts.ChartSeries(name, starts, values, colour, labels=list(map(day, starts)), **style)


def excerpt(run: RunData, file: str) -> str:
    """Says so if a chart shows only some of the days."""
    if not run.long:
        return ""
    days = dates(run.days_around_peak())
    return f"Shows {days}, around the highest peak. {file} has all {len(run.days):,} days."
