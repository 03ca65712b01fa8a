"""A feeder's voltages, loadings and spilled PV over a whole run, gathered in constant memory."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridflock.coordinator.limits.feeder import FeederLimits
from gridflock.results.format import COST_PREFIXES, VOLTAGE_CASES
from gridflock.series.time_grid import Array
from gridflock.simulation.recording import feeder_layout
from gridflock.simulation.recording.feeder_flow import CaseFlow
from gridflock.simulation.recording.tables import Columns


class _CaseTotals:
    """One case's figures so far, for each home and each rated phase."""

    def __init__(self, feeder: FeederLimits) -> None:
        self._feeder, homes = feeder, len(feeder.homes)
        self.min_volts, self.max_volts = np.full((2, homes), np.nan)
        self.spilled_kwh, self.pv_kwh = np.zeros((2, homes))
        self._above, self._below = np.zeros((2, homes), int)
        self._loading = np.full(len(feeder.flow.rated), np.nan)
        self._step_minutes = self._not_converged = 0

    def add(self, flow: CaseFlow) -> None:
        limits = self._feeder.settings
        self.min_volts = np.fmin(self.min_volts, np.fmin.reduce(flow.min_volts))
        self.max_volts = np.fmax(self.max_volts, np.fmax.reduce(flow.max_volts))
        self._above += (flow.max_volts > limits.max_volts).sum(axis=0)
        self._below += (flow.min_volts < limits.min_volts).sum(axis=0)
        self._loading = np.fmax(self._loading, np.fmax.reduce(flow.loading))
        self.spilled_kwh += flow.spilled_kwh
        self.pv_kwh += flow.pv_kwh
        self._not_converged += int((~flow.converged).sum())
        self._step_minutes = flow.grid.step_seconds // 60

    def figures(self) -> dict[str, Any]:
        high, high_home = _highest(self.max_volts, self._feeder.homes)
        negated_low, low_home = _highest(-self.min_volts, self._feeder.homes)
        loading, branch = _highest(self._loading, self._feeder.flow.rated)
        return {
            "max_volts": high,
            "max_home": high_home,
            "min_volts": -negated_low,
            "min_home": low_home,
            "step_minutes": self._step_minutes,
            "home_steps_above": int(self._above.sum()),
            "home_steps_below": int(self._below.sum()),
            "homes_outside": int(np.count_nonzero(self._above + self._below)),
            "max_loading": loading,
            "max_loading_branch": branch,
            "pv_kwh": float(self.pv_kwh.sum()),
            "spilled_kwh": float(self.spilled_kwh.sum()),
            "steps_not_converged": self._not_converged,
        }

    def home_columns(self) -> dict[str, Array]:
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.where(self.pv_kwh > 0, self.spilled_kwh / self.pv_kwh, np.nan)
        return {
            "max_volts": self.max_volts,
            "min_volts": self.min_volts,
            "spilled_kwh": self.spilled_kwh,
            "spilled_share": share,
        }


class FeederTotals:
    """Accumulates the summary's `feeder`, and the tables of the feeder's buses and homes."""

    def __init__(self, feeder: FeederLimits) -> None:
        self._feeder = feeder
        self._cases: dict[str, _CaseTotals] = {}
        self._bus_volts: dict[str, Array] = {}

    def add(self, flows: Mapping[str, CaseFlow]) -> None:
        for case, flow in flows.items():
            self._cases.setdefault(case, _CaseTotals(self._feeder)).add(flow)
        # Solving for every bus is slow, so it is done only for the two cases that are drawn.
        for case in ("actual", "self_use") if "actual" in flows else ("coordinated", "alone"):
            low, high = flows[case].bus_extremes()
            for key, volts, join in (("max_volts", high, np.fmax), ("min_volts", low, np.fmin)):
                column = f"{COST_PREFIXES[case]}_{key}"
                self._bus_volts[column] = join(self._bus_volts.get(column, volts), volts)

    def figures(self) -> dict[str, Any]:
        network = self._feeder.flow.feeder
        return {
            **self._feeder.settings.model_dump(include={"min_volts", "max_volts", "enforce"}),
            "source_bus": network.buses[network.source_bus],
            "cases": {case: totals.figures() for case, totals in self._cases.items()},
        }

    def tables(self) -> dict[str, Columns]:
        flow = self._feeder.flow
        homes = feeder_layout.homes(flow.feeder, flow.connections)
        for case in VOLTAGE_CASES:
            for key, values in self._cases.get(case, self._cases["alone"]).home_columns().items():
                column = values if case in self._cases else np.full(len(values), np.nan)
                homes[f"{COST_PREFIXES[case]}_{key}"] = column
        return {
            "feeder_homes": homes,
            "feeder_buses": feeder_layout.buses(flow.feeder) | self._bus_volts,
            "feeder_branches": feeder_layout.branches(flow.feeder),
        }


def _highest(values: Array, names: Sequence[str]) -> tuple[float, str | None]:
    if np.isnan(values).all():
        return np.nan, None
    at = int(np.nanargmax(values))
    return float(values[at]), names[at]
