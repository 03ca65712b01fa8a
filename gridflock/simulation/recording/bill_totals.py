"""Each home's bills and what it allowed, summed day by day."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridflock.agents.settings import HomeSettings
from gridflock.results import bills
from gridflock.series.time_grid import Array
from gridflock.simulation.recording.community_day import CommunityDay


class BillTotals:
    """Accumulates the summary's `bills`, with stored energy priced in."""

    def __init__(self, settings: Mapping[str, HomeSettings]) -> None:
        self._settings, self._days = settings, 0
        self._bills = {case: np.zeros(len(settings)) for case in bills.BILL_CASES}
        self._allowed = np.zeros(len(settings))

    def add(self, day: CommunityDay) -> Array:
        """Add a day, and return what each home allowed on it; NaN with no cap or no real time."""
        if "actual" not in day.cases:
            return np.full(len(self._settings), np.nan)
        today = {case: day.costs(case) - day.stored_values(case) for case in self._bills}
        self._bills = {case: total + today[case] for case, total in self._bills.items()}
        self._days += 1
        # A day's rows are written as it ends, so its shadow is the case that is cheaper so far.
        self_use_leads = self._bills["self_use"] <= self._bills["alone_actual"]
        shadow = np.where(self_use_leads, today["self_use"], today["alone_actual"])
        caps = [
            self._settings[name].cost_cap(cost, market=day.objective.terms.market)
            for name, cost in zip(day.homes, shadow.tolist(), strict=True)
        ]
        allowed = np.array(caps) - shadow
        self._allowed += allowed
        return np.where(np.isfinite(allowed), allowed, np.nan)

    def figures(self) -> dict[str, Any] | None:
        """None if no day ran in real time."""
        if not self._days:
            return None
        return bills.figures(list(self._settings), self._bills, self._allowed, self._days)
