"""Charts of a table's columns, with a series for each value of the column `by`."""

from typing import Any

import pandas as pd

from gridflock.report import charts
from gridflock.report.charts import Chart, ChartSeries
from gridflock.report.rendering import number
from gridflock.studies.columns import heading, spec_of


def lines(title: str, table: pd.DataFrame, x: str, y: str, by: str = "", **style: Any) -> Chart:
    return charts.lines(title, _series(table, x, y, by), _axis(x), _axis(y), **style)


def bars(title: str, table: pd.DataFrame, x: str, y: str, by: str = "") -> Chart:
    labelled = table.assign(**{x: [number(value, spec_of(x)) for value in table[x]]})
    return charts.bars(title, _series(labelled, x, y, by), heading(x), _axis(y))


def scatter(title: str, table: pd.DataFrame, x: str, y: str, by: str, labels: str) -> Chart:
    return charts.scatter(title, _series(table, x, y, by, labels), _axis(x), _axis(y))


def column_bars(
    title: str, table: pd.DataFrame, x: str, ys: dict[str, str], y: str, *, stacked: bool = False
) -> Chart:
    """A series of bars for each column in `ys`, which maps it to its name in the legend."""
    series = [ChartSeries(name, table[x], table[column]) for column, name in ys.items()]
    return charts.bars(title, series, heading(x), _axis(y), stacked=stacked)


def _series(table: pd.DataFrame, x: str, y: str, by: str, labels: str = "") -> list[ChartSeries]:
    groups = list(table.groupby(by, sort=False)) if by else [(heading(y), table)]
    return [
        ChartSeries(
            name if isinstance(name, str) else f"{heading(by)} {number(name, spec_of(by))}",
            _values(rows, x),
            _values(rows, y),
            labels=list(rows[labels]) if labels else None,
        )
        for name, rows in groups
    ]


def _values(table: pd.DataFrame, column: str) -> Any:
    values = table[column]
    has_text = any(isinstance(value, str) for value in values)
    return values.astype(float) * 100 if spec_of(column).endswith("%") and not has_text else values


def _axis(column: str) -> str:
    return heading(column) + (" (%)" if spec_of(column).endswith("%") else "")
