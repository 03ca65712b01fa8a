"""A run's results, as pandas data frames."""

import json
import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Self

import pandas as pd

from gridflock.config.errors import InputError
from gridflock.results.format import FEEDER_NAME_COLUMNS, FEEDER_TABLES, FORMAT, TABLES


@dataclass(frozen=True, eq=False)
class Results:
    """The results of a run: its summary, and a data frame for each CSV file.

    `results["plan"]` is the same as `results.plan`. Power is in kW, positive on import, energy is
    in kWh, and money is in the tariff's currency. `time` is the start of a step, in the scenario's
    time zone. docs/results.md lists every column and key.

    Attributes
    ----------
    summary : dict
        The figures of the whole run, and its warnings.
    plan : pandas.DataFrame
        The planned powers and levels, with a row per plan step and home.
    actual : pandas.DataFrame or None
        The actual powers and levels, with a row per control step and home. None if the run
        only planned.
    community : pandas.DataFrame
        The commitment, and the feeder's power in each case, with a row per control step.
    costs : pandas.DataFrame
        The costs and the cap, with a row per day and home.
    rounds : pandas.DataFrame
        The objective and the ADMM residuals, with a row per day and round.
    wear : pandas.DataFrame
        The cycles and their cost, with a row per day and home that has a battery.
    indices : pandas.DataFrame
        Energies, self-consumption and self-sufficiency. Each case has a row per home, and one
        for the community.
    bid : pandas.DataFrame or None
        The bid and the prices, with a row per plan step. None unless the objective is `market`.
    feeder_homes : pandas.DataFrame or None
        Each home's connection, distance from the transformer, extreme voltages and spilled PV.
        This and the next two are None unless the scenario has a `[feeder]`.
    feeder_buses : pandas.DataFrame or None
        Each bus's coordinates and extreme voltages.
    feeder_branches : pandas.DataFrame or None
        Each line, link and transformer, with its two buses.
    """

    summary: dict[str, Any]
    plan: pd.DataFrame = field(repr=False)
    actual: pd.DataFrame | None = field(repr=False)
    community: pd.DataFrame = field(repr=False)
    costs: pd.DataFrame = field(repr=False)
    rounds: pd.DataFrame = field(repr=False)
    wear: pd.DataFrame = field(repr=False)
    indices: pd.DataFrame = field(repr=False)
    bid: pd.DataFrame | None = field(repr=False)
    feeder_homes: pd.DataFrame | None = field(default=None, repr=False)
    feeder_buses: pd.DataFrame | None = field(default=None, repr=False)
    feeder_branches: pd.DataFrame | None = field(default=None, repr=False)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Read the result files that a run wrote.

        Parameters
        ----------
        folder : str or path-like
            The folder that was given as `out` or `--out`.

        Returns
        -------
        Results
            A table whose file is absent is None.

        Raises
        ------
        InputError
            If `summary.json` is missing, is not gridflock's, or has a later format than this
            release can read.
        """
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
    texts = ["home", *(FEEDER_NAME_COLUMNS if name in FEEDER_TABLES else ())]
    types = dict.fromkeys(["day", *texts], str)
    table = pd.read_csv(path, dtype=types, keep_default_na=False, na_values="")
    for column in table.columns.intersection(texts):
        table[column] = table[column].str.removeprefix("'")
    if "time" in table:
        table["time"] = pd.to_datetime(table["time"], utc=True).dt.tz_convert(timezone)
    counts = "round", "answered", "stragglers"
    powers = [column for column in table.select_dtypes("integer") if column not in counts]
    return table.astype(dict.fromkeys(powers, float))
