"""Writes a CSV table for each finding, and one report.html with all of them."""

import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gridflock.report.page import PageTable, Section, write_page
from gridflock.results.format import as_text
from gridflock.studies.columns import heading, spec_of
from gridflock.studies.experiment import Finding

_MAX_UNFOLDED_ROWS = 20
_MAX_WARNINGS = 3


def write(
    out: Path, findings: dict[str, Finding], title: str, lead: Sequence[str], about: str
) -> None:
    """Write to a temporary folder first, so no file is replaced until all are complete."""
    with tempfile.TemporaryDirectory(prefix=".gridflock-", dir=out) as scratch:
        draft = Path(scratch)
        for name, finding in findings.items():
            if finding.table is not None:
                table = finding.table.map(_cell).rename(columns=as_text)
                table.to_csv(draft / f"{name}.csv", index=False, lineterminator="\n")
        sections = [_section(name, finding) for name, finding in findings.items()]
        write_page(draft / "report.html", title, " ".join(lead), sections, about=about)
        for name in ["report.html", *(f"{name}.csv" for name in findings)]:
            if (draft / name).exists():
                (draft / name).replace(out / name)
            else:
                (out / name).unlink(missing_ok=True)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return round(value, 9) + 0.0
    return as_text(value) if isinstance(value, str) else value


def _section(name: str, finding: Finding) -> Section:
    tables = [] if finding.table is None else [_table(name, finding.table)]
    note = " ".join((finding.warnings or ())[:_MAX_WARNINGS])
    return Section(
        finding.title,
        [finding.conclusion, finding.method],
        finding.charts,
        tables,
        note and f"Among the runs' warnings: {note}",
    )


def _table(name: str, table: pd.DataFrame) -> PageTable:
    return PageTable(
        [heading(column) for column in table.columns],
        [[None if pd.isna(cell) else cell for cell in row] for row in table.to_numpy(object)],
        [spec_of(column) for column in table.columns],
        caption=f"{name}.csv",
        folded=len(table) > _MAX_UNFOLDED_ROWS,
    )
