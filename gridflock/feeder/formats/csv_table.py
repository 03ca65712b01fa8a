"""A CSV file of the IEEE layout, as people and spreadsheets save it."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from gridflock.feeder.findings import Findings
from gridflock.feeder.formats.record import ElementRecord
from gridflock.feeder.limits import MAX_ROWS, check_size, read_text
from gridflock.feeder.wording import named

_DELIMITERS = ",;\t| "
_HEAD_ROWS = 30
_LONGEST_ROW = 10_000
_COMMENT = re.compile(r'[\s"]*(#|!|//)')
_WITH_COMMA = re.compile(r"[-+]?\d*,\d+")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


class _DecimalCommaRecord(ElementRecord):
    def _parse(self, value: Any) -> float:
        if "." in value and _MAYBE_THOUSANDS.fullmatch(value):
            raise ValueError("among decimal commas, the point of 1.200 may mark thousands")
        return float(value.replace(",", "."))


def content_lines(path: Path, findings: Findings) -> list[tuple[int, str]]:
    """The lines that are neither empty nor comments, each with its number."""
    text = unicodedata.normalize("NFC", read_text(path, findings))
    check_size(max(map(text.count, "\r\n")), MAX_ROWS, f"rows in {path.name}", findings)
    lines = re.split("\r\n|\r|\n", text)
    if max(map(len, lines)) > _LONGEST_ROW:
        raise findings.refusal(
            f"{path.name} has a row of more than {_LONGEST_ROW:,} characters. Save it as CSV."
        )
    return [
        (number, line.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " "))
        for number, line in enumerate(lines, 1)
        if line.strip(_DELIMITERS + '"\x1a\xa0') and not _COMMENT.match(line)
    ]


def read_table(
    path: Path,
    thing: str,
    required: Sequence[str],
    optional: Sequence[str],
    findings: Findings,
    *,
    header_is_optional: bool = False,
) -> list[ElementRecord]:
    """A record for each row, with the columns spelled as given here. The first names the row."""
    lines = content_lines(path, findings)
    spelling = {_column_key(column): column for column in (*required, *optional)}
    try:
        start, delimiter, header = _find_header(lines, spelling)
        if header_is_optional and not any(header):
            start, header = -1, list(required)
            delimiter = next((d for d in ";\t|," if lines and d in lines[0][1]), " ")
        rows = [(number, _cells(line, delimiter)) for number, line in lines[start + 1 :]]
    except csv.Error as error:
        raise findings.refusal(f"{path.name} is not a CSV file: {error}.") from None
    if missing := [column for column in required if column not in header]:
        findings.problem(
            f"{path.name} has no {named('column', 'columns', missing)}. Its header must name "
            f"{', '.join(required)}."
        )
    if twice := [column for column in spelling.values() if header.count(column) > 1]:
        findings.problem(f"{path.name} has the {named('column', 'columns', twice)} twice.")
    if missing or twice:
        return []

    # "1,200" alone is no sign of decimal commas, unless semicolons separate the cells.
    has_decimal_commas = any(
        _WITH_COMMA.fullmatch(cell) and (delimiter == ";" or not _MAYBE_THOUSANDS.fullmatch(cell))
        for _, cells in rows
        for cell in cells
    )
    kind = _DecimalCommaRecord if has_decimal_commas else ElementRecord
    records = []
    for number, cells in rows:
        values = {column: cell for column, cell in zip(header, cells, strict=False) if column}
        name = values.get(required[0], "")
        if _column_key(name) == _column_key(required[0]):
            continue
        where = f"{thing} {name:.60} ({path.name}, row {number})".replace("  ", " ")
        records.append(kind(values, where, findings))
        if any(cells[len(header) :]):
            records[-1].problem("has more cells than the header. Look for a stray separator.")
    return records


def _find_header(
    lines: Sequence[tuple[int, str]], spelling: dict[str, str]
) -> tuple[int, str, list[str]]:
    """The line and the delimiter that give the most known columns. Unknown ones are ""."""
    candidates = (
        (index, delimiter, [spelling.get(_column_key(c), "") for c in _cells(line, delimiter)])
        for index, (_, line) in enumerate(islice(lines, _HEAD_ROWS))
        for delimiter in _DELIMITERS
    )
    return max(candidates, key=lambda found: len({*found[2]} - {""}), default=(0, ",", []))


def _cells(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _column_key(name: str) -> str:
    return re.sub(r"[\s_%]", "", name).lower()
