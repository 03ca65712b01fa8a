"""One self-contained page of sections, each with text, charts and tables.

    chart = lines("Peak", [ChartSeries("Coordinated", x, y)], "Willingness", "Peak import (kW)")
    table = PageTable(["Willingness", "Peak (kW)"], [[0.1, 114.2]], formats=[".0%", ",.1f"])
    write_page(path, "Willingness", "A tenth more halves the peak.",
               [Section("The peak", "What it shows.", charts=[chart], tables=[table])])

The charts come from `gridflock.report.charts`. Every text is shown as it is, never as
markup. The same arguments give the same bytes.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from gridflock.report.charts import Chart
from gridflock.report.rendering import number, templates_of


@dataclass(frozen=True)
class PageTable:
    """A table. A cell is a text, a number or None. Columns of numbers align right."""

    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    formats: Sequence[str] = ()
    """A format spec for each column's numbers, such as ",.1f" or ".0%". "" chooses one."""
    caption: str = ""
    highlight: int | None = None
    """The index of a row to set in bold."""
    folded: bool = False
    """Shows only the caption, until the reader opens it."""

    def cells(self) -> list[list[str]]:
        formats = [*self.formats, *[""] * len(self.headings)]
        return [list(map(number, row, formats)) for row in self.rows]

    def holds_text(self, column: int) -> bool:
        return any(isinstance(row[column], str) for row in self.rows)


@dataclass(frozen=True)
class Tile:
    """A headline figure, such as Tile("Peak import", "73 kW", "from 152 kW")."""

    label: str
    value: str
    remark: str = ""


@dataclass(frozen=True)
class Section:
    """In order: the heading, the text, the charts, the tables, and a note in small print."""

    heading: str
    text: str | Sequence[str] = ()
    """One paragraph, or several."""
    charts: Sequence[Chart] = ()
    tables: Sequence[PageTable] = ()
    note: str = ""
    widget: tuple[str, Any] | None = None
    """An interactive part: its name in templates/, and the data for its script."""

    @property
    def anchor(self) -> str:
        return re.sub(r"\W+", "-", self.heading.lower()).strip("-")


def write_page(
    path: Path,
    title: str,
    lead: str,
    sections: Sequence[Section],
    *,
    about: str = "",
    tiles: Sequence[Tile] = (),
) -> None:
    """Write the page. `lead` is the main result in a sentence or two, and `about` what was run."""
    environment = templates_of("gridflock.report")
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    plotly = (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
    page = environment.get_template("page.html").render(
        title=title, lead=lead, sections=sections, about=about, tiles=tiles, plotly=plotly
    )
    path.write_bytes(page.encode(errors="replace"))
