"""One element of a feeder's file, with checked access to its values."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from math import nan
from typing import Any, Literal

from gridflock.config.settings import LARGEST
from gridflock.feeder.findings import Findings
from gridflock.feeder.wording import listing

Bound = Literal["above 0", "0 or more", "any"]


class ElementRecord:
    """A row of a table. A bad value is noted in `findings` and gives a placeholder.

    `where` begins each message, such as "line LINE7 (Lines.csv, row 9)".
    """

    def __init__(self, values: Mapping[str, Any], where: str, findings: Findings) -> None:
        self.values = values
        self.where = where
        self._findings = findings

    def problem(self, text: str) -> None:
        self._findings.problem(f"{self.where} {text}")

    def has(self, key: str) -> bool:
        value = self.values.get(key)
        return value is not None and value != "" and value == value

    def text(self, key: str, default: str | None = None) -> str:
        if self.has(key):
            return str(self.values[key]).strip()
        if default is None:
            self.problem(f"has no {key}. Add it.")
        return default or ""

    def number(self, key: str, bound: Bound = "above 0", default: float | None = None) -> float:
        if not self.has(key):
            if default is None:
                self.problem(f"has no {key}. Add it.")
            return nan if default is None else default
        value = nan
        with suppress(ValueError, TypeError, OverflowError):
            value = self._parse(self.values[key])
        if not abs(value) <= LARGEST:
            wanted = "at most 1e9" if value == value else "a plain number, like 1234.5"
        elif {"above 0": value < 1 / LARGEST, "0 or more": value < 0, "any": False}[bound]:
            wanted = bound
        else:
            return value
        self.problem(f"has {key} = {self.values[key]!r:.40}, but it must be {wanted}.")
        return nan

    def _parse(self, value: Any) -> float:
        return float(value)


def distinct_names(
    names: Sequence[str], ids: Sequence[Any], things: str, findings: Findings
) -> list[str]:
    """The names, with "#" and the id after each that is used twice.

    The JSON formats identify an element by its id, so their names need not differ.
    """
    counts = Counter(names)
    if shared := [repr(name) for name, count in counts.items() if count > 1]:
        example = next(f"{n}#{i}" for n, i in zip(names, ids, strict=True) if counts[n] > 1)
        findings.warn(
            f"several {things} are named {listing(shared)}. Each is known by its name and its "
            f"id, such as {example!r}."
        )
    return [n if counts[n] == 1 else f"{n}#{i}" for n, i in zip(names, ids, strict=True)]
