"""Reads what a run with a `[feeder]` adds to the results."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report.chunks import read_chunks
from gridflock.report.run_data import RunData, period_of
from gridflock.results.format import COST_PREFIXES
from gridflock.results.reader import read_table
from gridflock.results.voltage import SIDES, compared_cases, worst_side


@dataclass(frozen=True)
class VoltageData:
    """The feeder's tables, and its voltages over time. Each is read on first use."""

    run: RunData

    @property
    def feeder(self) -> dict[str, Any]:
        """The summary's `feeder`."""
        return dict(self.run.summary["feeder"])

    @property
    def cases(self) -> tuple[str, str]:
        """The case that the report is about, and its baseline."""
        return compared_cases(self.run.summary)

    @cached_property
    def homes(self) -> pd.DataFrame:
        return self._table("feeder_homes")

    @cached_property
    def buses(self) -> pd.DataFrame:
        return self._table("feeder_buses")

    @cached_property
    def branches(self) -> pd.DataFrame:
        return self._table("feeder_branches")

    @cached_property
    def distances(self) -> tuple[pd.Series, str]:
        """Each home's distance from the transformer, and its unit. Some files have no lengths."""
        metres = self.homes["distance_m"]
        return (metres, "m") if metres.notna().all() else (self.homes["distance_lines"], "lines")

    @cached_property
    def daily(self) -> pd.DataFrame:
        """The two cases' extreme voltages on each of the run's days."""
        joins = {column(case, f"{side}_volts"): side for case in self.cases for side in SIDES}
        parts = []
        for chunk in read_chunks(self.run.folder / "community.csv", ["time", *joins]):
            time = chunk["time"].dt.tz_convert(self.run.summary["timezone"])
            parts.append(chunk.groupby(time.dt.tz_localize(None).dt.floor("D")).agg(joins))
        return pd.concat(parts).groupby(level=0).agg(joins)

    @cached_property
    def shown_days(self) -> pd.DataFrame:
        """The days around the worst voltage of either case, which are shown step by step."""
        side = worst_side(self.feeder, *self.cases)
        volts = self.daily[[column(case, f"{side}_volts") for case in self.cases]]
        worst = (SIDES[side] * volts).max(axis=1).fillna(-np.inf)
        return self.run.days_around(int(worst.argmax()))

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The rows of `community.csv` on `shown_days`."""
        return self.run.read_steps("community", period_of(self.shown_days))

    def _table(self, name: str) -> pd.DataFrame:
        table = read_table(self.run.folder, name, self.run.summary["timezone"])
        assert table is not None
        return table


def column(case: str, key: str) -> str:
    """A case's column in `community.csv` and in the feeder's tables."""
    return f"{COST_PREFIXES[case]}_{key}"
