"""The inputs of a home's plan, and the simulation that turns setpoints into a `Plan`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array, TimeGrid

GivenPowers = Mapping[str, Array]
"""kW in each step that the home cannot choose: "load", "pv", and each device's demand by name."""


@dataclass(frozen=True, eq=False)
class Tariff:
    """Money per kWh in each step."""

    buy: Array
    sell: Array

    def bill(self, grid_kw: Array, hours: float) -> float:
        return float(np.where(grid_kw > 0, self.buy, self.sell) @ grid_kw) * hours

    @property
    def stored_price(self) -> float:
        """What a stored kWh counts for in a bill: the lowest price at which it could be bought."""
        return max(float(self.buy.min()), 0.0)

    @property
    def typical_price(self) -> float:
        """The size of the prices, for amounts that must not depend on the currency."""
        return max(float(np.abs(self.buy).mean()), float(np.abs(self.sell).mean()))


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a home's plan depends on, for a day, the rest of one, or a re-plan."""

    home: HomeSettings
    grid: TimeGrid
    scenarios: tuple[GivenPowers, ...]
    """Equally likely; the middle one is the median."""
    tariff: Tariff
    levels: Mapping[str, float]
    """How full each device is at the start, as a share, by its name in `home.equipment`."""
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
        zeros = np.zeros(grid.steps)
        day = past.grid if past else grid
        elapsed = day.steps - grid.steps
        equipment, runs, bill, wear_cost = self.home.equipment, [], 0.0, 0.0
        for index, scenario in enumerate(self.scenarios):
            given, powers, levels = dict(scenario), {}, {}
            for name, device in equipment.items():
                wanted = wanted_kw[index][name] if wanted_kw else None
                powers[name], levels[name] = device.run(
                    self.levels[name], wanted, given.get(name, zeros), grid.hours
                )
            bill += self.tariff.bill(_grid_kw(given, powers), grid.hours)
            if past:
                given = _joined(past.given_kw, given, elapsed)
                powers = _joined(past.powers_kw, powers, elapsed)
                levels = _joined(past.levels, levels, elapsed)
            wear_cost += sum(device.wear_cost(levels[name]) for name, device in equipment.items())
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
        home, zeros, wanted_kw = self.home, np.zeros(self.grid.steps), []
        equipment, hours = home.equipment, self.grid.hours
        for given in self.scenarios:
            powers = {
                name: device.run(self.levels[name], None, given.get(name, zeros), hours)[0]
                for name, device in equipment.items()
            }
            if home.battery:
                min_kw = np.minimum(given["pv"] - home.inverter_kw, 0)
                battery_kw = np.maximum(-_grid_kw(given, powers), min_kw)
                powers["battery"], _ = home.battery.run(
                    self.levels["battery"], battery_kw, zeros, hours
                )
            powers["pv"] = powers["pv"] + (-_grid_kw(given, powers) - home.export_limit_kw).clip(0)
            wanted_kw.append(powers)
        return self.simulate(wanted_kw)


def _grid_kw(given_kw: Mapping[str, Array], powers_kw: Mapping[str, Array]) -> Array:
    return sum(powers_kw.values(), given_kw["load"] - given_kw["pv"])


def _joined(past: Mapping[str, Array], rest: Mapping[str, Array], elapsed: int) -> dict[str, Array]:
    return {name: np.concatenate([past[name][:elapsed], rest[name]]) for name in rest}
