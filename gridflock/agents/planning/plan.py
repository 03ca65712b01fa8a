"""A home's plan for a whole local day, as its devices would really run it."""

from collections.abc import Mapping, Sequence

import numpy as np

from gridflock.agents.planning.problem import Problem
from gridflock.protocol.codec import Floats, Frozen
from gridflock.series.grid import Array, TimeGrid


class Plan(Frozen):
    """The devices' paths are those of the median scenario; the costs are means over all."""

    grid: TimeGrid
    scenarios_kw: tuple[Floats, ...]
    """The grid power in each scenario: all that the coordinator learns."""
    given_kw: dict[str, Floats]
    powers_kw: dict[str, Floats]
    levels: dict[str, Floats]
    """At each edge of the grid."""
    cost: float
    """The bill plus wear, counted by rainflow."""
    wear_cost: float
    warnings: tuple[str, ...] = ()

    @property
    def grid_kw(self) -> Array:
        return self.scenarios_kw[len(self.scenarios_kw) // 2]

    def levels_at(self, instant: float) -> dict[str, float]:
        """The planned levels, on a straight line within each step."""
        grid = self.grid
        position = min(max((instant - grid.start) / grid.step_seconds, 0), grid.steps)
        step = min(int(position), grid.steps - 1)
        share = position - step
        return {
            name: path.item(step) * (1 - share) + path.item(step + 1) * share
            for name, path in self.levels.items()
        }

    @classmethod
    def of(
        cls,
        problem: Problem,
        wanted_kw: Sequence[Mapping[str, Array]] | None = None,
        warnings: tuple[str, ...] = (),
    ) -> "Plan":
        """Run the devices at the powers wanted in each scenario, or with no control at all."""
        grid, past = problem.grid, problem.past
        nothing = np.zeros(grid.steps)
        day = past.grid if past else grid
        gone = day.steps - grid.steps
        equipment, runs, bill, wear_cost = problem.home.equipment, [], 0.0, 0.0
        for index, scenario in enumerate(problem.scenarios):
            given, powers, levels = dict(scenario), {}, {}
            for name, device in equipment.items():
                wanted = wanted_kw[index][name] if wanted_kw else None
                powers[name], levels[name] = device.run(
                    problem.levels[name], wanted, given.get(name, nothing), grid.hours
                )
            bill += problem.tariff.bill(_grid_kw(given, powers), grid.hours)
            if past:
                given = _joined(past.given_kw, given, gone)
                powers = _joined(past.powers_kw, powers, gone)
                levels = _joined(past.levels, levels, gone)
            wear_cost += sum(device.wear_cost(levels[name]) for name, device in equipment.items())
            runs.append((given, powers, levels))
        given, powers, levels = runs[len(runs) // 2]
        return cls.model_construct(
            grid=day,
            scenarios_kw=tuple(_grid_kw(run[0], run[1]) for run in runs),
            given_kw=given,
            powers_kw=powers,
            levels=levels,
            cost=problem.past_bill + (bill + wear_cost) / len(runs),
            wear_cost=wear_cost / len(runs),
            warnings=warnings,
        )


def _grid_kw(given_kw: Mapping[str, Array], powers_kw: Mapping[str, Array]) -> Array:
    return sum(powers_kw.values(), given_kw["load"] - given_kw["pv"])


def _joined(past: Mapping[str, Array], rest: Mapping[str, Array], gone: int) -> dict[str, Array]:
    return {name: np.concatenate([past[name][:gone], rest[name]]) for name in rest}
