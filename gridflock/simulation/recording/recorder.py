"""Writes each day's rows as it ends, so that memory does not grow with the days."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from gridflock.config.errors import InputError
from gridflock.results.format import VOLTS_COLUMNS
from gridflock.results.writer import append
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.recording import stored_energy, tables, transformer_summary, warnings
from gridflock.simulation.recording.bill_totals import BillTotals
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.feeder_totals import FeederTotals
from gridflock.simulation.recording.metrics import RunMetrics

MAX_WARNINGS = 10_000


class ResultRecorder:
    """Appends each day to the CSV files, and collects the summary's figures and warnings."""

    def __init__(self, neighbourhood: Neighbourhood, folder: Path) -> None:
        self._folder, self._metrics = folder, RunMetrics(neighbourhood.scenario.seed)
        self._settings = {name: home.settings for name, home in neighbourhood.homes.items()}
        self._bills = BillTotals(self._settings)
        self._market_stored_values: defaultdict[str, float] = defaultdict(float)
        self._warnings = dict.fromkeys(neighbourhood.warnings)
        self._varying_limits = transformer_summary.varying(neighbourhood.scenario.coordinator)
        feeder = neighbourhood.limits.feeder
        self._feeder = FeederTotals(feeder) if feeder else None
        declared = tables.declared_columns(self._settings.values()) if feeder else {}
        if taken := [name for name in VOLTS_COLUMNS if name in declared]:
            raise InputError(
                f"A device declares the column {taken[0]!r}, which holds the feeder's voltages. "
                "Give the device's column another name."
            )

    def add(self, day: CommunityDay) -> None:
        planned, actual = {}, {}
        for name, home in day.homes.items():
            planned[name] = tables.home_columns(self._settings[name], home.plan)
            planned[name]["alone_grid_kw"] = home.baselines["alone"].grid_kw
            if home.actual:
                actual[name] = tables.home_columns(self._settings[name], home.actual)
        volts = tables.home_volts(day, volts="coordinated")
        self._write("plan", tables.by_step(day.grid, planned) | volts)
        if actual:
            volts = tables.home_volts(day, volts="actual", self_use_volts="self_use")
            self._write("actual", tables.by_step(day.control, actual) | volts)
        limits = tables.transformer_limits(day, self._varying_limits)
        self._write("community", tables.community(day) | limits | tables.voltages(day))
        self._write("costs", tables.costs(day, self._bills.add(day)))
        self._write("rounds", tables.rounds(day))
        self._write("wear", tables.wear(day, self._settings))
        if day.prices:
            self._write("bid", tables.bid(day))
        self._metrics.add(day)
        if self._feeder:
            self._feeder.add(day.flows)
        for case, value in stored_energy.market_values(day, self._settings).items():
            self._market_stored_values[case] += value
        self.warn(warnings.of_day(day, self._settings, actual))

    def warn(self, texts: Iterable[str]) -> None:
        for text in texts:
            full = len(self._warnings) >= MAX_WARNINGS
            self._warnings[f"Only {MAX_WARNINGS:,} warnings are listed." if full else text] = None

    def finish(self) -> dict[str, Any]:
        """Write the tables of the whole run, and return the summary's figures and warnings."""
        self._write("indices", self._metrics.indices_table(list(self._settings)))
        figures = self._metrics.figures()
        if "market" in figures:
            figures["market"]["stored_value"] = dict(self._market_stored_values)
        if bills := self._bills.figures():
            figures["bills"] = bills
        if self._feeder:
            figures["feeder"] = self._feeder.figures()
            for name, columns in self._feeder.tables().items():
                self._write(name, columns)
        figures["columns"] = {
            name: {"label": column.label, "unit": column.unit, "mean": column.weight is not None}
            for name, column in tables.declared_columns(self._settings.values()).items()
        }
        return figures | {"warnings": list(self._warnings)}

    def _write(self, name: str, columns: tables.Columns) -> None:
        append(self._folder / f"{name}.csv", columns)
