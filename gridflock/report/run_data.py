"""What the report reads from a results folder, and how it keeps that within bounds."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report.chunks import Period, read_chunks

MOST_DAYS = 7
"""Shown step by step."""
MOST_HOMES = 1000
"""Shown one by one."""
CENT = 0.005
"""Less money than this shows as nothing."""
_POWERS = "no_control_kw", "alone_kw", "planned_kw", "actual_kw"


@dataclass(frozen=True)
class RunData:
    folder: Path
    summary: dict[str, Any]

    @property
    def happened(self) -> bool:
        """Whether the run went on past the plan."""
        return "actual" in self.summary["cases"]

    @property
    def market(self) -> bool:
        return "market" in self.summary

    @property
    def direction(self) -> str:
        """Whether the feeder peaks in "import" or in "export", with each home alone."""
        alone = self.summary["cases"]["alone"]
        return "export" if alone["peak_export_kw"] > alone["peak_import_kw"] else "import"

    @property
    def time_title(self) -> str:
        return f"Local time in {self.summary['timezone']}"

    @cached_property
    def days(self) -> pd.DataFrame:
        """By local day: its start and end, each case's peak, and the energy off the commitment."""
        hours, parts = self.summary["control_minutes"] / 60, []
        sign = 1 if self.direction == "import" else -1
        rules = dict.fromkeys([*_POWERS, "end"], "max") | {"start": "min", "off_kwh": "sum"}
        for piece in read_chunks(self.folder / "community.csv", ["time", "committed_kw", *_POWERS]):
            time = piece["time"].dt.tz_convert(self.summary["timezone"])
            steps = (piece[list(_POWERS)] * sign).clip(lower=0)
            steps["off_kwh"] = (piece["actual_kw"] - piece["committed_kw"]).abs() * hours
            steps["start"], steps["end"] = time, time + self._step("control")
            parts.append(steps.groupby(time.dt.tz_localize(None).dt.floor("D")).agg(rules))
        return pd.concat(parts).groupby(level=0).agg(rules)

    def days_around_peak(self, most: int = MOST_DAYS) -> pd.DataFrame:
        first = max(0, min(self.peak_day - most // 2, len(self.days) - most))
        return self.days.iloc[first : first + most]

    @property
    def peak_day(self) -> int:
        return int(np.argmax(self.days["alone_kw"].to_numpy()))

    @property
    def period(self) -> Period:
        """The days that are shown step by step."""
        return period_of(self.days_around_peak())

    @property
    def long(self) -> bool:
        return len(self.days) > MOST_DAYS

    @cached_property
    def community(self) -> pd.DataFrame:
        return self._steps("community")

    @cached_property
    def bid(self) -> pd.DataFrame:
        return self._steps("bid")

    @cached_property
    def rounds(self) -> pd.DataFrame:
        days = self.days_around_peak()["start"].dt.strftime("%Y-%m-%d")
        kept = [piece[piece["day"].isin(days)] for piece in read_chunks(self.folder / "rounds.csv")]
        return pd.concat(kept)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """Each home's mean day, and its `days_over_cap`. `extra_cost` is what its plan added."""
        total = None
        for piece in read_chunks(self.folder / "costs.csv"):
            piece["days_over_cap"] = piece["planned_cost"] > piece["cap_cost"] + CENT
            total = _add_by_home(total, piece)
        assert total is not None
        costs = total / len(self.days)
        costs["extra_cost"] = costs["planned_cost"] - costs["alone_cost"]
        return costs.assign(days_over_cap=total["days_over_cap"])

    @cached_property
    def wear(self) -> pd.DataFrame:
        """Each battery's mean day."""
        total = None
        for piece in read_chunks(self.folder / "wear.csv"):
            total = _add_by_home(total, piece.drop(columns="life_years"))
        assert total is not None
        return total / len(self.days)

    @cached_property
    def shown(self) -> pd.DataFrame:
        """The costs of all homes, or of a sample from the least extra cost to the most."""
        order = np.argsort(self.costs["extra_cost"].to_numpy(), kind="stable")
        ranks = np.linspace(0, len(order) - 1, min(len(order), MOST_HOMES)).round().astype(int)
        return self.costs.iloc[np.sort(order[ranks])]

    def _step(self, stage: str) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.summary[f"{stage}_minutes"])

    def _steps(self, name: str) -> pd.DataFrame:
        """The last row stands twice, so that a chart draws the last step to its end."""
        steps = pd.concat(read_chunks(self.folder / f"{name}.csv", period=self.period))
        steps = steps.set_index("time").tz_convert(self.summary["timezone"])
        return pd.concat([steps, steps.tail(1).set_axis([self.period[1]])])


def period_of(days: pd.DataFrame) -> Period:
    return days["start"].iloc[0], days["end"].iloc[-1]


def ids(homes: pd.DataFrame) -> list[str]:
    """Without the apostrophe that guards a cell against a spreadsheet."""
    return [home.removeprefix("'") for home in homes.index]


def _add_by_home(total: pd.DataFrame | None, piece: pd.DataFrame) -> pd.DataFrame:
    rows = piece.drop(columns="day").astype({"home": str}).set_index("home").astype(float)
    return pd.concat([total, rows]).groupby(level=0, sort=False).sum(min_count=1)
