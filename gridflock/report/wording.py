"""The labels, colours and text formats that the sections share."""

from datetime import date
from typing import Any

import pandas as pd

from gridflock.report import charts
from gridflock.report.rendering import number
from gridflock.report.run_data import RunData

NO_CONTROL, ALONE, COORDINATED, ACTUAL = charts.GREY, charts.RED, charts.BLUE, charts.INK
SELF_USE = charts.ORANGE
COMMITTED = charts.SKY
"""The colour of a commitment or a bid, which the actual power is drawn over."""
CASES = {
    "no_control": "No control",
    "alone": "Each home alone",
    "self_flattened": "Each flattens itself",
    "day_ahead": "Day-ahead plans",
    "coordinated": "Coordinated",
    "self_use": "Self-use",
    "alone_actual": "Own control",
    "actual": "With coordination",
}
OUTCOMES = "self_use", "alone_actual", "actual"
"""The cases that are what happened, or would have. The others are plans."""


def case_label(run: RunData, case: str) -> str:
    if case == "coordinated" and run.is_replanned:
        return "Re-plans in force"
    return "As it happened" if case == "actual" and not run.has_self_use else CASES[case]


def count(amount: int, noun: str, plural: str = "") -> str:
    return f"{amount:,} {noun if amount == 1 else plural or noun + 's'}"


def quantity(value: float, unit: str) -> str:
    return f"{number(value, ',.0f' if abs(value) >= 99.95 else ',.1f')}\N{NO-BREAK SPACE}{unit}"


def money(value: float | None, sign: str = "") -> str:
    return number(value, f"{sign},.2f")


def percent(share: float) -> str:
    """A percentage, with a decimal near 0 and 100 % so that rounding claims neither."""
    near_end = 0.0005 <= abs(share) < 0.1 or 0.99 < abs(share) < 0.9995
    return f"{number(100 * share, ',.1f' if near_end else ',.0f')}%"


def day(when: date) -> str:
    return f"{when.day} {when:%b %Y}"


def date_span(days: pd.DataFrame) -> str:
    first, last = days["start"].iloc[0], days["start"].iloc[-1]
    if first == last:
        return day(first)
    return f"{day(first).removesuffix(f' {last.year}')} to {day(last)}"


def daily_series(
    run: RunData, name: str, values: Any, colour: str, **style: Any
) -> charts.ChartSeries:
    """A chart series with one value for each day of the run."""
    starts = run.days["start"]
    return charts.ChartSeries(name, starts, values, colour, labels=list(map(day, starts)), **style)


def excerpt_note(run: RunData, file: str) -> str:
    """A note that a chart shows only some of the days, or "" if it shows all."""
    if not run.is_long:
        return ""
    days = date_span(run.days_around_peak())
    return f"Shows {days}, around the highest peak. {file} has all {len(run.days):,} days."
