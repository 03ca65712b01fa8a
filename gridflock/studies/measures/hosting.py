"""Measures of a feeder's days under one way of managing its PV, by the full power flow."""

from collections.abc import Iterator
from dataclasses import replace
from math import ceil, inf, log2
from typing import Literal, NamedTuple

import numpy as np

from gridflock.agents.planning.plan import Plan
from gridflock.coordinator.limits.feeder import TOLERANCE_LOADING, TOLERANCE_VOLTS, FeederLimits
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.home_data import HomeData
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.scenario import Scenario
from gridflock.simulation.simulated_home import SimulatedHome
from gridflock.studies.measures import Figures
from gridflock.studies.measures.rounds import simulate_days, warnings_of
from gridflock.studies.measures.variants import scale_pv

PvControl = Literal["self_use", "export_limit", "gridflock"]

MAX_SPILLED_SHARE = 0.05
MAX_MULTIPLE = 16.0
"""The search for a capacity ends at this multiple of the scenario's PV, and at its inverse."""
_LIMIT_STEP_KW = 0.01


class _Outcome(NamedTuple):
    """What happened in one home on one day."""

    home: HomeData
    plan: Plan
    stored_price: float

    @property
    def cost(self) -> float:
        """The bill and the wear, less the value of the energy that was added to the stores."""
        added = {key: float(path[-1] - path[0]) for key, path in self.plan.levels.items()}
        return self.plan.cost - self.stored_price * self.home.settings.stored_kwh(added)


def hosted(scenario: Scenario, *, control: PvControl, multiple: float) -> Figures:
    """What happens with `multiple` times the scenario's PV. The scenario has a block per home."""
    neighbourhood = Neighbourhood(scale_pv(scenario, multiple))
    feeder = neighbourhood.limits.feeder
    assert feeder is not None
    figures: Figures = {"multiple": multiple, "export_limit_kw": None, "warnings": []}
    if control == "gridflock":
        days = _coordinated(neighbourhood, figures["warnings"])
    elif control == "self_use":
        days = _in_self_use(neighbourhood, inf)
    else:
        self_use_kw = np.concatenate(
            [_grid_kw(day, feeder) for day in _in_self_use(neighbourhood, inf)]
        )
        limit_kw = _highest_legal_limit_kw(feeder, self_use_kw)
        figures["export_limit_kw"] = limit_kw if limit_kw < inf else None
        days = _in_self_use(neighbourhood, limit_kw)

    grid_kw, peak_kw = [], np.zeros(len(feeder.homes))
    cost = pv_kwh = spilled_kwh = 0.0
    for day in days:
        grid_kw.append(_grid_kw(day, feeder))
        plans = [outcome.plan for outcome in day]
        peak_kw = np.maximum(peak_kw, [plan.given_kw["pv"].max() for plan in plans])
        pv_kwh += sum(plan.given_kw["pv"].sum() * plan.grid.hours for plan in plans)
        spilled_kwh += sum(plan.powers_kw["pv"].sum() * plan.grid.hours for plan in plans)
        cost += sum(outcome.cost for outcome in day)
    return figures | {
        "pv_kw": peak_kw.sum(),
        "pv_kwh": pv_kwh,
        **_on_feeder(feeder, np.concatenate(grid_kw)),
        "spilled_kwh": spilled_kwh,
        "spilled_share": spilled_kwh / pv_kwh if pv_kwh else 0.0,
        "cost": cost,
    }


def capacity(scenario: Scenario, *, control: PvControl, precision: float) -> Figures:
    """The figures of `hosted` at the most PV that is legal and spills little enough.

    The search takes it that more PV never helps. `limited_by` is what fails just above.
    """
    runs: dict[float, Figures] = {}

    def fits(power: float) -> bool:
        runs[power] = hosted(scenario, control=control, multiple=2**power)
        return not _obstacle(runs[power])

    end = log2(MAX_MULTIPLE)
    low, high = (0.0, inf) if fits(0.0) else (-inf, 0.0)
    while high - low > log2(1 + precision) and low < end and high > -end:
        power = low + 1 if high == inf else high - 1 if low == -inf else (low + high) / 2
        low, high = (power, high) if fits(power) else (low, power)
    found = runs.get(low, {"multiple": 0.0, "pv_kw": 0.0})
    return found | {"limited_by": _obstacle(runs[high]) if high in runs else "End of the search"}


def _obstacle(run: Figures) -> str:
    return str(run["breaks"]) or ("Spill" if run["spilled_share"] > MAX_SPILLED_SHARE else "")


def _coordinated(neighbourhood: Neighbourhood, warnings: list[str]) -> Iterator[list[_Outcome]]:
    for day in simulate_days(neighbourhood, realtime=True):
        warnings += [] if warnings else warnings_of(day)
        yield _outcomes(neighbourhood, day.grid, day.cases["actual"])


def _in_self_use(neighbourhood: Neighbourhood, limit_kw: float) -> Iterator[list[_Outcome]]:
    timetable, homes = neighbourhood.timetable(realtime=True), []
    for home in neighbourhood.homes.values():
        keys = {"export_limit_kw": min(home.settings.export_limit_kw, limit_kw)}
        limited = replace(home, settings=home.settings.model_copy(update=keys))
        homes.append(SimulatedHome(limited, timetable, self_use=True))
    for day in neighbourhood.days:
        yield _outcomes(neighbourhood, day, [home.close_day(day) for home in homes])


def _outcomes(neighbourhood: Neighbourhood, day: TimeGrid, plans: list[Plan]) -> list[_Outcome]:
    homes = zip(neighbourhood.homes.values(), plans, strict=True)
    return [_Outcome(home, plan, home.tariff(day).stored_price) for home, plan in homes]


def _grid_kw(day: list[_Outcome], feeder: FeederLimits) -> Array:
    by_home = {home.name: plan.grid_kw for home, plan, _ in day}
    return np.array([by_home[name] for name in feeder.homes]).T


def _highest_legal_limit_kw(feeder: FeederLimits, self_use_kw: Array) -> float:
    """Infinite if none is needed, and zero if none helps.

    A battery in self-use ignores the limit, so the limit only cuts off the export above it.
    """
    if not _on_feeder(feeder, self_use_kw)["breaks"]:
        return inf
    low, high = 0, ceil(-self_use_kw.min() / _LIMIT_STEP_KW)
    while high - low > 1:
        middle = (low + high) // 2
        broken = _on_feeder(feeder, self_use_kw.clip(-middle * _LIMIT_STEP_KW))["breaks"]
        low, high = (low, middle) if broken else (middle, high)
    return low * _LIMIT_STEP_KW


def _on_feeder(feeder: FeederLimits, grid_kw: Array) -> Figures:
    """`breaks` names the limit that PV passes. Low voltage and import are left to the load."""
    volts, loading, converged = feeder.flow.solve(grid_kw)
    steps, terminals = np.nonzero(volts > feeder.settings.max_volts + TOLERANCE_VOLTS)
    above = set(zip(steps.tolist(), feeder.flow.terminal_homes[terminals].tolist(), strict=True))
    broken = {
        "Voltage": bool(above),
        "Rating": (-loading > 1 + TOLERANCE_LOADING).any(),
        "No power flow": not converged.all(),
    }
    return {
        "max_volts": volts[converged].max() if converged.any() else None,
        "home_steps_above": len(above),
        "breaks": next((name for name, is_broken in broken.items() if is_broken), ""),
    }
