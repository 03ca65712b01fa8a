"""Reads a results folder for the report, with limits on the days and homes shown in detail."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridflock.report.chunks import Period, read_chunks, read_header
from gridflock.report.device_columns import DrawnColumn, drawn_columns
from gridflock.results.comparison import HALF_CENT
from gridflock.results.format import COST_PREFIXES, VOLTS_COLUMNS

MAX_DAYS = 7
"""The number of days that are shown step by step."""
MAX_HOMES = 1000
"""The number of homes that are shown individually."""
SIGNS = {"import": 1, "export": -1}


@dataclass(frozen=True)
class RunData:
    """A run's summary, and the tables that the sections need. Each is read on first use."""

    folder: Path
    summary: dict[str, Any]

    @property
    def has_actual(self) -> bool:
        """Whether the run simulated real time as well as the plan."""
        return "actual" in self.summary["cases"]

    @property
    def has_self_use(self) -> bool:
        """Whether what happened has baselines. Results of earlier releases have none."""
        return "self_use" in self.summary["cases"]

    @property
    def is_replanned(self) -> bool:
        return "day_ahead" in self.summary["cases"]

    @property
    def day_ahead_case(self) -> str:
        """The case that holds the committed day-ahead plans."""
        return "day_ahead" if self.is_replanned else "coordinated"

    @property
    def baseline(self) -> str:
        """The case that the report first compares with."""
        return "self_use" if self.has_self_use else "alone"

    @property
    def has_market(self) -> bool:
        return "market" in self.summary

    @property
    def has_voltages(self) -> bool:
        """Whether the scenario has a `[feeder]`."""
        return "feeder" in self.summary

    @property
    def enforces_feeder(self) -> bool:
        return self.has_voltages and bool(self.summary["feeder"]["enforce"])

    @property
    def has_only_limits(self) -> bool:
        """Whether the coordinator has no goal but the network's limits."""
        return bool(self.summary["objective"] == "limits")

    @property
    def varying_limits(self) -> list[str]:
        """The keys of the transformer's limits that are columns of `community.csv`."""
        return list(self.summary.get("varying_limits", []))

    def transformer_excess_kw(self, *cases: str) -> list[float]:
        """The most by which each case passes a limit of the transformer in the whole run."""
        powers, most = [power_column(case) for case in cases], np.zeros(len(cases))
        for chunk in read_chunks(self.folder / "community.csv", powers + self.varying_limits):
            for direction, sign in SIGNS.items():
                key = f"{direction}_limit_kw"
                if (limit_kw := chunk.get(key, self.summary[key])) is not None:
                    most = np.fmax(most, (sign * chunk[powers]).sub(limit_kw, axis=0).max())
        return list(most)

    @property
    def peak_direction(self) -> str:
        """Whether the feeder peaks in "import" or in "export", in the `baseline`."""
        return self.peak_direction_of(self.baseline)

    def peak_direction_of(self, case: str) -> str:
        figures = self.summary["cases"][case]
        return "export" if figures["peak_export_kw"] > figures["peak_import_kw"] else "import"

    @property
    def time_title(self) -> str:
        return f"Local time in {self.summary['timezone']}"

    @cached_property
    def days(self) -> pd.DataFrame:
        """By local day: its start and end, the energy off the commitment, and each case's peaks.

        The peaks are named like `alone_import` and `alone_export`.
        """
        hours, parts = self.summary["control_minutes"] / 60, []
        powers = {case: power_column(case) for case in [*self.summary["cases"], "actual"]}
        peaks = {f"{case}_{way}": (case, way) for case in powers for way in SIGNS}
        aggregations = dict.fromkeys([*peaks, "end"], "max") | {"start": "min", "off_kwh": "sum"}
        columns = ["time", "committed_kw", *powers.values()]
        for chunk in read_chunks(self.folder / "community.csv", columns):
            time = chunk["time"].dt.tz_convert(self.summary["timezone"])
            steps = pd.DataFrame(
                {name: chunk[powers[case]] * SIGNS[way] for name, (case, way) in peaks.items()}
            ).clip(lower=0)
            steps["off_kwh"] = (chunk["actual_kw"] - chunk["committed_kw"]).abs() * hours
            steps["start"], steps["end"] = time, time + self._step_length("control")
            parts.append(steps.groupby(time.dt.tz_localize(None).dt.floor("D")).agg(aggregations))
        return pd.concat(parts).groupby(level=0).agg(aggregations)

    def days_around_peak(self, max_days: int = MAX_DAYS) -> pd.DataFrame:
        return self.days_around(self.peak_day, max_days)

    def days_around(self, position: int, max_days: int = MAX_DAYS) -> pd.DataFrame:
        first = max(0, min(position - max_days // 2, len(self.days) - max_days))
        return self.days.iloc[first : first + max_days]

    @property
    def days_of_homes(self) -> pd.DataFrame:
        """The days for which the homes' own rows are drawn. More homes leave room for fewer."""
        return self.days_around_peak(min(MAX_DAYS, MAX_HOMES // len(self.shown_costs)))

    @property
    def home_table(self) -> Path:
        """The homes' rows as they happened, or else as they were planned."""
        return self.folder / ("actual.csv" if self.has_actual else "plan.csv")

    @cached_property
    def header(self) -> list[str]:
        return read_header(self.home_table)

    @cached_property
    def drawn_columns(self) -> list[DrawnColumn]:
        of_devices = [n for n in self.header if not (self.has_voltages and n in VOLTS_COLUMNS)]
        return drawn_columns(of_devices, self.summary.get("columns"))

    @property
    def peak_day(self) -> int:
        """The position in `days` of the day with the highest peak in the `baseline`."""
        return int(np.argmax(self.days[f"{self.baseline}_{self.peak_direction}"].to_numpy()))

    @property
    def period(self) -> Period:
        """The days that are shown step by step."""
        return period_of(self.days_around_peak())

    @property
    def is_long(self) -> bool:
        return len(self.days) > MAX_DAYS

    @cached_property
    def community(self) -> pd.DataFrame:
        return self.read_steps("community", self.period)

    @cached_property
    def bid(self) -> pd.DataFrame:
        return self.read_steps("bid", self.period)

    @cached_property
    def rounds(self) -> pd.DataFrame:
        days = self.days_around_peak()["start"].dt.strftime("%Y-%m-%d")
        kept = [chunk[chunk["day"].isin(days)] for chunk in read_chunks(self.folder / "rounds.csv")]
        return pd.concat(kept)

    @cached_property
    def costs(self) -> pd.DataFrame:
        """Each home's mean daily costs, and its `days_over_cap`.

        The costs have stored energy priced in, and the cap is moved as the plan's cost is.
        `extra_cost` is the cost of its day-ahead plan minus that of its own plan. Where the run
        has them, `over_self_use` and `over_shadow` are its actual cost minus those.
        """
        total = None
        for chunk in read_chunks(self.folder / "costs.csv"):
            chunk["days_over_cap"] = chunk["planned_cost"] > chunk["cap_cost"] + HALF_CENT
            total = _add_by_home(total, chunk)
        assert total is not None
        costs = total / len(self.days)
        for prefix in COST_PREFIXES.values():
            if f"{prefix}_stored_value" in costs:
                costs[f"{prefix}_cost"] -= costs[f"{prefix}_stored_value"]
        costs["cap_cost"] -= costs.get("planned_stored_value", 0.0)
        day_ahead = costs[f"{COST_PREFIXES[self.day_ahead_case]}_cost"]
        costs["extra_cost"] = day_ahead - costs["alone_cost"]
        if self.has_self_use:
            shadow = costs[["self_use_cost", "alone_actual_cost"]].min(axis=1)
            costs["over_self_use"] = costs["actual_cost"] - costs["self_use_cost"]
            costs["over_shadow"] = costs["actual_cost"] - shadow
        return costs.assign(days_over_cap=total["days_over_cap"])

    @cached_property
    def wear(self) -> pd.DataFrame:
        """Each battery's mean daily wear."""
        total = None
        for chunk in read_chunks(self.folder / "wear.csv"):
            total = _add_by_home(total, chunk.drop(columns="life_years"))
        assert total is not None
        return total / len(self.days)

    @property
    def ranked_cost(self) -> str:
        """The column of `costs` that says which homes pay the most extra."""
        return "over_self_use" if self.has_self_use else "extra_cost"

    @cached_property
    def shown_costs(self) -> pd.DataFrame:
        """The `costs` of all homes, or of `MAX_HOMES` evenly spaced by rank of extra cost."""
        order = np.argsort(self.costs[self.ranked_cost].to_numpy(), kind="stable")
        ranks = np.linspace(0, len(order) - 1, min(len(order), MAX_HOMES)).round().astype(int)
        return self.costs.iloc[np.sort(order[ranks])]

    def _step_length(self, stage: str) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.summary[f"{stage}_minutes"])

    def read_steps(self, name: str, period: Period) -> pd.DataFrame:
        """A table's rows in `period`. The last is repeated, so a chart draws that step in full."""
        steps = pd.concat(read_chunks(self.folder / f"{name}.csv", period=period))
        steps = steps.set_index("time").tz_convert(self.summary["timezone"])
        return pd.concat([steps, steps.tail(1).set_axis([period[1]])])


def power_column(case: str) -> str:
    """A case's column of `community.csv`."""
    return "planned_kw" if case == "coordinated" else f"{case}_kw"


def period_of(days: pd.DataFrame) -> Period:
    return days["start"].iloc[0], days["end"].iloc[-1]


def home_ids(homes: pd.DataFrame | pd.Series) -> list[str]:
    """The ids without the leading apostrophe that stops a spreadsheet from reading a formula."""
    return [home.removeprefix("'") for home in homes.index]


def _add_by_home(total: pd.DataFrame | None, chunk: pd.DataFrame) -> pd.DataFrame:
    rows = chunk.drop(columns="day").astype({"home": str}).set_index("home").astype(float)
    return pd.concat([total, rows]).groupby(level=0, sort=False).sum(min_count=1)
