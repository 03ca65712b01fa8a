"""A feeder as a power-grid-model, and its asymmetric batch calculation."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from power_grid_model import (
    CalculationMethod,
    ComponentType,
    DatasetType,
    LoadGenType,
    PowerGridModel,
    initialize_array,
)
from power_grid_model.errors import PowerGridError

from gridflock.feeder.network import Feeder, Parameters
from gridflock.series.time_grid import Array

Outputs = dict[str, dict[str, Array]]
"""By component and attribute: cases × elements × phases."""

# The first factorises once for all cases. The second reaches closer to voltage collapse.
_METHODS = (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)
_MOST_ITERATIONS = 30
_TOLERANCE_PU = 1e-8


def input_data(feeder: Feeder, load_buses: Sequence[int]) -> dict[Any, Any]:
    """The input dataset. A node's id is its bus's index, and the branches' ids follow in order."""
    elements: list[tuple[str, Parameters]] = [("node", {"u_rated": u}) for u in feeder.rated_volts]
    for branch in feeder.branches:
        ends = {"from_node": branch.from_bus, "to_node": branch.to_bus}
        elements.append(
            (branch.kind, {**branch.parameters, **ends, "from_status": 1, "to_status": 1})
        )
    elements.append(("source", {**feeder.source, "node": feeder.source_bus, "status": 1}))
    for bus, y1, y0 in feeder.shunts:
        admittance = {"g1": y1.real, "b1": y1.imag, "g0": y0.real, "b0": y0.imag}
        elements.append(("shunt", {"node": bus, "status": 1, **admittance}))
    idle = {"status": 1, "type": LoadGenType.const_power, "p_specified": 0, "q_specified": 0}
    elements += [("asym_load", {"node": bus, **idle}) for bus in load_buses]

    by_component = defaultdict(list)
    for number, (component, attributes) in enumerate(elements):
        by_component[ComponentType[component]].append({"id": number, **attributes})
    data = {}
    for component, rows in by_component.items():
        array = data[component] = initialize_array(DatasetType.input, component, len(rows))
        for index, row in enumerate(rows):
            for attribute, value in row.items():
                array[attribute][index] = value
    return data


class BatchSolver:
    """Solves a feeder with a constant-power load on each of `load_buses`, for many cases."""

    def __init__(self, feeder: Feeder, load_buses: Sequence[int]) -> None:
        self._model = PowerGridModel(input_data(feeder, load_buses), feeder.frequency_hz)
        self._counts = {c.value: n for c, n in self._model.all_component_count.items()}

    def solve(
        self, watts: Array, var: Array, wanted: dict[str, list[str]]
    ) -> tuple[Outputs, NDArray[np.bool_]]:
        """The `wanted` outputs, which include the nodes' `u`, and which cases converged.

        The powers are cases × loads × phases. A case that did not converge has NaN outputs.
        """
        cases = len(watts)
        outputs = {
            component: {a: np.full((cases, self._counts[component], 3), np.nan) for a in names}
            for component, names in wanted.items()
        }
        converged = np.zeros(cases, dtype=bool)
        # To power-grid-model, NaN means "unchanged".
        posed = np.isfinite(watts + var).all(axis=(1, 2))
        for method in _METHODS:
            (rows,) = np.nonzero(posed & ~converged)
            if not len(rows):
                break
            try:
                found, good = self._calculate(watts[rows], var[rows], wanted, method)
            except PowerGridError:
                continue
            converged[rows[good]] = True
            for component, attributes in outputs.items():
                for attribute, values in attributes.items():
                    values[rows[good]] = found[component][attribute][good]
        return outputs, converged

    def _calculate(
        self, watts: Array, var: Array, wanted: Any, method: CalculationMethod
    ) -> tuple[Any, NDArray[np.bool_]]:
        update: Any = {ComponentType.asym_load: {"p_specified": watts, "q_specified": var}}
        if not watts.size:
            # An update needs an element, so this one switches on the source, which is on.
            update = {ComponentType.source: {"status": np.ones((len(watts), 1), dtype=np.int8)}}
        found: Any = self._model.calculate_power_flow(
            symmetric=False,
            error_tolerance=_TOLERANCE_PU,
            max_iterations=_MOST_ITERATIONS,
            calculation_method=method,
            update_data=update,
            threading=-1,
            output_component_types=wanted,
            continue_on_batch_error=True,
            decode_error=False,
        )
        good = np.isfinite(found["node"]["u"]).all(axis=(1, 2))
        if self._model.batch_error is not None:
            good[self._model.batch_error.failed_scenarios] = False
        return found, good
