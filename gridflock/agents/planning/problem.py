"""The inputs of a home's plan, and the simulation that turns setpoints into a `Plan`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.battery_bank import BatteryBank
from gridflock.agents.planning.least_powers import round_within_limits
from gridflock.agents.planning.plan import Plan
from gridflock.agents.planning.tariff import Tariff
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array, TimeGrid

__all__ = ["GivenPowers", "Problem", "Tariff"]

GivenPowers = Mapping[str, Array]
"""What the home cannot choose, in each step: "load" and "pv" in kW, and each device's inputs."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a home's plan depends on, for a day, the rest of one, or a re-plan."""

    home: HomeSettings
    grid: TimeGrid
    scenarios: tuple[GivenPowers, ...]
    """Equally likely; the middle one is the median."""
    tariff: Tariff
    levels: Mapping[str, float]
    """The devices' states at the start, keyed like `home.states`."""
    powers: Mapping[str, float]
    """What each device draws just before the start, in kW, where that is known."""
    past: Plan | None = None
    """If `grid` is only the rest of a day, the plan that the home has followed until then."""
    past_bill: float = 0.0
    end_levels: Mapping[str, float] | None = None
    """The levels to end the day at, where they are not the devices' own defaults."""
    midnights: NDArray[np.bool_] | None = None
    """In a re-plan, which steps end a day."""
    controlled: bool = True
    """False if the agent only watches, so that the devices stay in self-use."""

    def simulate(
        self, wanted_kw: Sequence[Mapping[str, Array]] | None = None, warnings: tuple[str, ...] = ()
    ) -> Plan:
        """Run the devices at the powers wanted in each scenario, or with no control at all."""
        grid, past = self.grid, self.past
        day = past.grid if past else grid
        elapsed, runs, bill, wear_cost = day.steps - grid.steps, [], 0.0, 0.0
        for index, scenario in enumerate(self.scenarios):
            given = dict(scenario)
            powers, levels = self._run(given, wanted_kw[index] if wanted_kw else None)
            bill += self.tariff.bill(_grid_kw(given, powers), grid.hours)
            if past:
                given = _joined(past.given_kw, given, elapsed)
                powers = _joined(past.powers_kw, powers, elapsed)
                levels = _joined(past.levels, levels, elapsed)
            wear_cost += self.home.wear_cost(levels)
            runs.append((given, powers, levels))
        given, powers, levels = runs[len(runs) // 2]
        return Plan.model_construct(
            grid=day,
            scenarios_kw=tuple(_grid_kw(run[0], run[1]) for run in runs),
            given_kw=given,
            powers_kw=powers,
            levels=levels,
            cost=self.past_bill + (bill + wear_cost) / len(runs),
            wear_cost=wear_cost / len(runs),
            warnings=warnings,
        )

    def self_use(self) -> Plan:
        """What the devices do by themselves: the battery stores surplus PV and covers the load."""
        bank, wanted_kw = BatteryBank(self.home, self.grid.hours), []
        for given in self.scenarios:
            powers, _ = self._run(given, None)
            if bank.devices:
                powers |= bank.self_use(self.levels, _grid_kw(given, powers), given["pv"])
                powers["pv"] = self._clipped_kw(given, powers)
            excess_kw = -_grid_kw(given, powers) - self.home.export_limit_kw
            wanted_kw.append(powers | {"pv": powers["pv"] + excess_kw.clip(0)})
        return self.simulate(wanted_kw)

    def _run(
        self, given: GivenPowers, wanted_kw: Mapping[str, Array] | None
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each device's powers and states in one scenario."""
        powers, levels, home = {}, {}, self.home
        for name, each in home.installed.items():
            wanted = wanted_kw[name] if wanted_kw else None
            powers[name], paths = each.run(self.levels, wanted, given, self.grid.hours)
            levels.update(paths)
        if wanted_kw and any(each.rounds for each in home.installed.values()):
            run = powers, levels
            round_within_limits(home, self.levels, given, wanted_kw, run, self.grid.hours)
        if home.inverter_kw < inf:
            clipped_kw = self._clipped_kw(given, powers)
            powers["pv"] = np.maximum(powers["pv"], clipped_kw) if home.curtail else clipped_kw
        return powers, levels

    def _clipped_kw(self, given: GivenPowers, powers_kw: Mapping[str, Array]) -> Array:
        """The PV above the inverter's cap that no battery takes."""
        charge_kw = np.maximum(sum(powers_kw[name] for name in self.home.balancing), 0)
        return np.asarray(np.maximum(given["pv"] - self.home.inverter_kw - charge_kw, 0))


def _grid_kw(given_kw: Mapping[str, Array], powers_kw: Mapping[str, Array]) -> Array:
    return sum(powers_kw.values(), given_kw["load"] - given_kw["pv"])


def _joined(past: Mapping[str, Array], rest: Mapping[str, Array], elapsed: int) -> dict[str, Array]:
    return {name: np.concatenate([past[name][:elapsed], rest[name]]) for name in rest}
