"""The energy that households asked for and did not get, over the whole run."""

import re

import pandas as pd

from gridflock.report.chunks import read_chunks
from gridflock.report.page import PageTable
from gridflock.report.run_data import RunData, home_ids

_UNSERVED = re.compile(r"(.*_)?unserved_kwh?")
_NOTICEABLE_KWH = 0.005


def tables(run: RunData) -> list[PageTable]:
    """A table with a row for each column of unserved energy that is not zero, or no table."""
    names = list(filter(_UNSERVED.fullmatch, run.header))
    # Unserved energy comes with a warning, so a run with none need not be read.
    if not (names and run.summary["warnings"] and "columns" in run.summary):
        return []
    hours = run.summary["control_minutes" if run.has_actual else "plan_minutes"] / 60
    totals = None
    for chunk in read_chunks(run.home_table, ["home", *names]):
        part = chunk.groupby("home", observed=True).sum()
        totals = pd.concat([totals, part.set_axis(part.index.astype(str))]).groupby(level=0).sum()
    assert totals is not None
    rows = []
    for name in names:
        kwh = (totals[name] * (hours if name.endswith("_kw") else 1)).sort_values(kind="stable")
        if homes := int((kwh >= _NOTICEABLE_KWH).sum()):
            rows.append([name, kwh.sum(), homes, kwh.iloc[-1], home_ids(kwh)[-1]])
    headings = [
        f"Column of {run.home_table.name}",
        "Energy (kWh)",
        "Homes",
        "Most in one home (kWh)",
        "That home",
    ]
    caption = "Energy that could not be served"
    return [PageTable(headings, rows, ["", ",.2f", ",.0f", ",.2f"], caption)] if rows else []
