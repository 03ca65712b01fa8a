"""Charts of a table's columns, with a series for each value of the column `by`."""

from typing import Any

import pandas as pd

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries
from gridflock.report.page import number
from gridflock.studies.columns import form, heading


def lines(title: str, table: pd.DataFrame, x: str, y: str, by: str = "", **style: Any) -> Chart:
    return charts.lines(title, _series(table, x, y, by), _axis(x), _axis(y), **style)


def bars(title: str, table: pd.DataFrame, x: str, y: str, by: str = "") -> Chart:
    named = table.assign(**{x: [number(value, form(x)) for value in table[x]]})
    return charts.bars(title, _series(named, x, y, by), heading(x), _axis(y))


def scatter(title: str, table: pd.DataFrame, x: str, y: str, by: str, labels: str) -> Chart:
    return charts.scatter(title, _series(table, x, y, by, labels), _axis(x), _axis(y))


def side_by_side(
    title: str, table: pd.DataFrame, x: str, ys: dict[str, str], y: str, *, stacked: bool = False
) -> Chart:
    """A bar for each of the columns `ys`, under the name that it maps to."""
    series = [ChartSeries(name, table[x], table[column]) for column, name in ys.items()]
    return charts.bars(title, series, heading(x), _axis(y), stacked=stacked)


def _series(table: pd.DataFrame, x: str, y: str, by: str, labels: str = "") -> list[ChartSeries]:
    groups = list(table.groupby(by, sort=False)) if by else [(heading(y), table)]
    return [
        ChartSeries(
            name if isinstance(name, str) else f"{heading(by)} {number(name, form(by))}",
            _values(rows, x),
            _values(rows, y),
            labels=list(rows[labels]) if labels else None,
        )
        for name, rows in groups
    ]


def _values(table: pd.DataFrame, column: str) -> Any:
    values = table[column]
    named = any(isinstance(value, str) for value in values)
    return values.astype(float) * 100 if form(column).endswith("%") and not named else values


def _axis(column: str) -> str:
    return heading(column) + (" (%)" if form(column).endswith("%") else "")
