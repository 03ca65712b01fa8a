"""A run's results, as pandas data frames."""

import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import pandas as pd

from gridflock.config.errors import InputError
from gridflock.results.format import FORMAT, TABLES


@dataclass(frozen=True, eq=False)
class Results:
    """Each table is named after its file. `actual` and `bid` are None if the run has none."""

    summary: dict[str, Any]
    plan: pd.DataFrame = field(repr=False)
    actual: pd.DataFrame | None = field(repr=False)
    community: pd.DataFrame = field(repr=False)
    costs: pd.DataFrame = field(repr=False)
    rounds: pd.DataFrame = field(repr=False)
    wear: pd.DataFrame = field(repr=False)
    indices: pd.DataFrame = field(repr=False)
    bid: pd.DataFrame | None = field(repr=False)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read the files that a run wrote."""
        summary = read_summary(Path(folder))
        tables: Any = {name: read_table(Path(folder), name, summary["timezone"]) for name in TABLES}
        return cls(summary, **tables)

    def __getitem__(self, name: str) -> Any:
        return {each.name: getattr(self, each.name) for each in fields(self)}[name]


def read_summary(folder: Path) -> dict[str, Any]:
    path = folder / "summary.json"
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        later = summary["format"] > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(f"{path} is missing or is not gridflock's. Check the folder.") from None
    if later:
        raise InputError(f"{path} has format {summary['format']}. Upgrade gridflock to read it.")
    return summary


def read_table(folder: Path, name: str, timezone: str) -> pd.DataFrame | None:
    path = folder / f"{name}.csv"
    if not path.exists():
        return None
    table = pd.read_csv(path, dtype={"home": str, "day": str}, keep_default_na=False, na_values="")
    if "home" in table:
        table["home"] = table["home"].str.removeprefix("'")
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], utc=True).dt.tz_convert(timezone)
    counts = "round", "answered", "stragglers"
    powers = [column for column in table.select_dtypes("integer") if column not in counts]
    return table.astype(dict.fromkeys(powers, float))
