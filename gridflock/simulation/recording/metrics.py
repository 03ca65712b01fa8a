"""The figures of a whole run, gathered day by day in constant memory."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridflock.results import indices
from gridflock.series.time_grid import Array
from gridflock.simulation.recording import settlement
from gridflock.simulation.recording.community_day import CommunityDay
from gridflock.simulation.recording.tables import Columns

_MIN_COMMITTED_KW = 0.01
"""A relative deviation is defined only where the commitment is at least this far from zero."""


@dataclass
class _Case:
    peak_import_kw: float = 0.0
    peak_export_kw: float = 0.0
    flatness: float = 0.0
    cost: float = 0.0
    market_cost: float | None = None
    stored_value: float = 0.0


@dataclass
class _Deviation:
    kwh: float = 0.0
    committed_kwh: float = 0.0
    relative: float = 0.0
    steps: int = 0

    def add(self, committed_kw: Array, actual_kw: Array, hours: float) -> None:
        error_kw, size_kw = np.abs(actual_kw - committed_kw), np.abs(committed_kw)
        self.kwh += float(error_kw.sum()) * hours
        self.committed_kwh += float(size_kw.sum()) * hours
        self.relative += float(
            (error_kw / np.where(size_kw < _MIN_COMMITTED_KW, np.nan, size_kw)).sum()
        )
        self.steps += len(error_kw)

    def figures(self) -> dict[str, float]:
        share = self.kwh / self.committed_kwh if self.committed_kwh > _MIN_COMMITTED_KW else np.nan
        return {"kwh": self.kwh, "share": share, "mean_relative": self.relative / self.steps}


class RunMetrics:
    """Accumulates the summary's figures and the indices table, one day at a time."""

    def __init__(self, seed: int) -> None:
        self._seed = seed
        self._rounds: list[int] = []
        self._cases: defaultdict[str, _Case] = defaultdict(_Case)
        self._deviations: defaultdict[str, _Deviation] = defaultdict(_Deviation)
        self._energies: defaultdict[str, dict[str, Array]] = defaultdict(dict)
        self._settlements: defaultdict[str, dict[str, float]] = defaultdict(dict)
        self._draws: list[Array] = []
        self._interval_index = 0.0

    def add(self, day: CommunityDay) -> None:
        self._rounds.append(day.commitment.result.rounds[-1].round if day.commitment else 0)
        for name, plans in day.cases.items():
            case, total_kw = self._cases[name], day.totals_kw[name]
            case.peak_import_kw = max(case.peak_import_kw, total_kw.max())
            case.peak_export_kw = max(case.peak_export_kw, -total_kw.min())
            case.flatness += float(total_kw @ total_kw) * day.control.hours
            case.cost += sum(plan.cost for plan in plans)
            case.stored_value += float(day.stored_values(name).sum())
            if day.prices:
                case.market_cost = (case.market_cost or 0.0) + settlement.market_cost(day, name)
            _accumulate(self._energies[name], _energies(day, name))
        for mode, actual_kw in day.modes_kw.items():
            self._deviations[mode].add(day.committed_kw, actual_kw, day.control.hours)
        if day.prices:
            _accumulate(self._settlements["planned"], settlement.planned(day))
            if "actual" in day.cases:
                _accumulate(self._settlements["actual"], settlement.actual(day))
            self._draws = [
                sum(self._draws, settlement.draws(day, abs(self._seed) + day.grid.start))
            ]
            self._interval_index += settlement.interval_index(day)

    def figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "rounds": self._rounds,
            "cases": {name: vars(case) for name, case in self._cases.items()},
            "deviation": {mode: each.figures() for mode, each in self._deviations.items()},
            "indices": {
                name: {key: values[-1] for key, values in _indices(energies).items()}
                for name, energies in self._energies.items()
            },
        }
        if self._draws:
            costs = self._draws[0]
            figures["expected_cost"] = sum(self._settlements["planned"].values())
            figures["market"] = {
                **self._settlements,
                "monte_carlo": {"draws": len(costs), "mean": costs.mean(), "spread": costs.std()},
                "interval_index": self._interval_index / len(self._rounds),
            }
        return figures

    def indices_table(self, homes: list[str]) -> Columns:
        """For each case, a row for every home and then one for the community."""
        cases = [_indices(energies) for energies in self._energies.values()]
        return {
            "case": [name for name in self._energies for _ in range(len(homes) + 1)],
            "scope": (["home"] * len(homes) + ["community"]) * len(cases),
            "home": [*homes, ""] * len(cases),
            **{key: np.concatenate([case[key] for case in cases]) for key in cases[0]},
        }


def _energies(day: CommunityDay, case: str) -> dict[str, Array]:
    plans = day.cases[case]
    grid_kw = np.array([plan.grid_kw for plan in plans])
    pv_kw = np.array([plan.given_kw["pv"] - plan.powers_kw["pv"] for plan in plans])
    battery_kw = np.array([plan.battery_kw for plan in plans])
    return indices.energies(grid_kw + pv_kw - battery_kw, pv_kw, grid_kw, plans[0].grid.hours)


def _indices(energies: dict[str, Array]) -> dict[str, Array]:
    return indices.shares(energies) | energies


def _accumulate(totals: dict[str, Any], more: dict[str, Any]) -> None:
    for name, value in more.items():
        totals[name] = totals.get(name, 0.0) + value
