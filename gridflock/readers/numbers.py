"""Numbers as any locale or spreadsheet writes them."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gridflock.series.time_grid import Array

PADDING = " \t\r\n\"'\u00a0\u202f\ufeff\u200b"
BLANKS = {
    "",
    "-",
    "--",
    "nan",
    "null",
    "none",
    "n/a",
    "#n/a",
    "na",
    "n/e",
    "unavailable",
    "unknown",
}

_LARGEST = 1e19
_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_AMBIGUOUS = r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$"
"""1,234 and 1.234, in which the mark may be a decimal mark or a thousands separator."""
_ONLY_DECIMAL = r"^[-+]?((\d+X\d{1,2}|\d+X\d{4,}|(0?|\d{4,})X\d+)([eE].*)?|\d+(Y\d{3})+X\d+)$"
_UNAMBIGUOUS = {
    ".": _ONLY_DECIMAL.replace("X", r"\.").replace("Y", ","),
    ",": _ONLY_DECIMAL.replace("X", ",").replace("Y", r"\."),
}
"""For each decimal mark, the numbers that can only be read with it."""
_SUFFIX = r"\s?(?P<unit>(?i:[km]?wh?|°[cf]))"
_PREFIXES = {"k": 1e3, "m": 1e6}
_NUMBER = re.compile(rf"[-+−(]?[$€£]?\s?-?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[-)€]?({_SUFFIX})?")
_REWRITES = (
    (r"[\s'’$€£]", ""),
    ("−", "-"),
    (r"^\((.*)\)$|^(.+)-$", r"-\1\2"),
)


class AmbiguousNumberError(ValueError):
    """The cell at index `row` is like 1,234, and nothing shows the decimal mark."""

    def __init__(self, row: int) -> None:
        self.row = row


def is_number(cell: str) -> bool:
    return len(cell) < 60 and bool(_NUMBER.fullmatch(cell.strip(PADDING)))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark, if some cells require it and none requires the other."""
    short = [cell for cell in cells if len(cell) < 60]
    marks = [
        mark for mark, regex in _UNAMBIGUOUS.items() if any(map(re.compile(regex).match, short))
    ]
    return marks[0] if len(marks) == 1 else None


def suffix_of(cells: list[str]) -> str:
    """The unit in cells like "0.5 kW", if most have one."""
    lettered = [cell[-9:] for cell in cells if cell[-1:].isalpha()]
    suffixes = [match["unit"] for cell in lettered if (match := re.search(rf"\d{_SUFFIX}$", cell))]
    return suffixes[0] if 2 * len(suffixes) > len(cells) else ""


def to_floats_in(unit: str, cells: Any, decimal: str | None, delimiter: str) -> Array:
    """The numbers in cells like "800 W" and "1.2 kW", converted to `unit`."""
    cells = pc.utf8_trim(pc.utf8_normalize(cells, "NFKC"), PADDING)
    measure, per_unit = unit.lstrip("kKmM"), _PREFIXES.get(unit[0].lower(), 1)
    bare = pc.replace_substring_regex(cells, rf"(?i)\s?[km]?{measure}$", "")
    factors = np.ones(len(cells))
    for prefix, factor in {"": 1, **_PREFIXES}.items():
        factors[matches(cells, rf"(?i)\d\s?{prefix}{measure}$")] = factor / per_unit
    return to_floats(bare, decimal, delimiter) * factors


def to_floats(cells: Any, decimal: str | None = ".", delimiter: str = "") -> Array:
    """A column's numbers, and NaN for whatever is not one.

    `decimal` matters only for cells like 1,234, and with None it is inferred from the others.
    """
    if decimal == "." or not pa.types.is_string(cells.type):
        try:
            return _finite(cells)
        except pa.ArrowInvalid:
            pass
    # Meters repeat their values, so tidying each distinct cell once is several times quicker.
    text, codes = distinct(cells)
    text = pc.utf8_trim(pc.utf8_normalize(text, "NFKC"), PADDING)
    for pattern, replacement in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)

    ambiguous = matches(text, _AMBIGUOUS)
    if ambiguous.any() and not (decimal := decimal or _infer_mark(text, ambiguous, delimiter)):
        raise AmbiguousNumberError(int(np.argmax(ambiguous[codes])))
    comma = matches(text, _UNAMBIGUOUS[","] + r"|^[-+]?\d{1,3}(\.\d{3}){2,}$|^[^.]*,\d+[eE]")
    comma |= ambiguous & (decimal == ",")
    grouped = matches(text, r"^[-+]?\d{1,3}(,\d{3})+(\.\d+)?$")
    text = pc.if_else(
        pa.array(comma),
        pc.replace_substring(pc.replace_substring(text, ".", ""), ",", "."),
        pc.if_else(pa.array(grouped), pc.replace_substring(text, ",", ""), text),
    )
    return _finite(pc.if_else(pc.match_substring_regex(text, _PLAIN), text, "nan"))[codes]


def distinct(cells: Any) -> tuple[Any, np.typing.NDArray[np.int64]]:
    """The distinct cells of a column, and each cell's index among them."""
    encoded = pc.dictionary_encode(cells)
    encoded = encoded.combine_chunks() if isinstance(encoded, pa.ChunkedArray) else encoded
    return encoded.dictionary, as_numpy(encoded.indices, np.int64)


def matches(text: Any, pattern: str) -> np.typing.NDArray[np.bool_]:
    return as_numpy(pc.match_substring_regex(text, pattern), bool)


def as_numpy(cells: Any, dtype: Any) -> np.typing.NDArray[Any]:
    return np.array(cells.to_numpy(zero_copy_only=False), dtype)


def _finite(cells: Any) -> Array:
    values = as_numpy(cells.cast(pa.float64(), safe=False), np.float64)
    values[np.abs(values) > _LARGEST] = np.nan
    return values


def _infer_mark(text: Any, ambiguous: np.typing.NDArray[np.bool_], delimiter: str) -> str | None:
    """The decimal mark of a column with cells like 1,234, or None if nothing shows it."""
    marks = [mark for mark, regex in _UNAMBIGUOUS.items() if matches(text, regex).any()]
    if marks:
        return marks[0] if len(marks) == 1 else None
    commas = (ambiguous & matches(text, ",")).any()
    # In a column that also has 950, the mark in 1,234 is more likely a thousands separator.
    hundreds = matches(text, r"^[-+]?[1-9]\d\d$").any()
    if commas:
        return (
            "." if hundreds and delimiter != ";" else None if hundreds or delimiter != ";" else ","
        )
    return None if hundreds and delimiter in (";", "\t") else "."
