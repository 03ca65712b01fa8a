"""Checks that a feeder is one network that can be solved, whichever format it came from."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from math import sqrt

import numpy as np
from power_grid_model.errors import PowerGridError
from scipy.cluster.hierarchy import DisjointSet

from gridflock.feeder.findings import Findings
from gridflock.feeder.limits import MAX_CONNECTIONS, MAX_LOOPS, check_size
from gridflock.feeder.network import (
    LOW_VOLTAGE,
    PHASES,
    Branch,
    Feeder,
    components,
    energised_phases,
)
from gridflock.feeder.reduction import reduced
from gridflock.feeder.solver import BatchSolver
from gridflock.feeder.wording import named

_VOLTAGE_MISMATCH = 0.3
"""The share by which a winding's or an unloaded bus's voltage may miss the bus's rating."""
_TEST_LOAD_WATTS = 1000.0
_TEST_LOAD_DROP = 0.1


def checked(feeder: Feeder, switched_off: Sequence[Branch], findings: Findings) -> Feeder:
    """The feeder without its unloaded, switched-off parts. It raises if a problem is found."""
    check_size(len(feeder.connections), MAX_CONNECTIONS, "loads", findings)
    feeder = _energised_part(feeder, switched_off, findings)
    check_size(len(feeder.branches) - len(feeder.buses) + 1, MAX_LOOPS, "loops", findings)
    for branch in feeder.branches:
        _check_branch(branch, feeder, findings)
    feeder = _with_low_voltage_connections(feeder, findings)
    _check_phases(feeder, findings)
    findings.raise_problems()
    _check_solvable(feeder, findings)
    if feeder.coordinates is not None:
        known = np.isfinite(feeder.coordinates).all(axis=1, keepdims=True)
        coordinates = np.where(known, feeder.coordinates, np.nan) if known.any() else None
        feeder = replace(feeder, coordinates=coordinates)
    return feeder


def _energised_part(feeder: Feeder, switched_off: Sequence[Branch], findings: Findings) -> Feeder:
    label = components(len(feeder.buses), feeder.branches)
    if_closed = components(len(feeder.buses), [*feeder.branches, *switched_off])
    parts, loads = defaultdict(list), defaultdict(list)
    for bus, part in enumerate(label):
        parts[part].append(bus)
    for connection in feeder.connections:
        loads[label[connection.bus]].append(connection.name)

    energised = parts.pop(label[feeder.source_bus])
    unused = []
    for part, buses in parts.items():
        names = [feeder.buses[bus] for bus in buses]
        is_switched_off = if_closed[buses[0]] == if_closed[feeder.source_bus]
        if is_switched_off and not loads[part]:
            unused += names
            continue
        with_loads = f", with {named('load', 'loads', loads[part])}" if loads[part] else ""
        remedy = "Close the switch or line to it" if is_switched_off else "Add a line to it"
        findings.problem(
            f"there is an island: nothing joins the source at bus "
            f"{feeder.buses[feeder.source_bus]} to {named('bus', 'buses', names)}{with_loads}. "
            f"{remedy}, or remove it."
        )
    findings.raise_problems()
    if unused:
        findings.warn(f"what is switched off is left out: {named('bus', 'buses', unused)}.")
    return feeder.restricted(energised) if unused else feeder


def _check_branch(branch: Branch, feeder: Feeder, findings: Findings) -> None:
    start, end = feeder.buses[branch.from_bus], feeder.buses[branch.to_bus]
    from_volts, to_volts = feeder.rated_volts[[branch.from_bus, branch.to_bus]]
    between = f"bus {start} at {from_volts:,.0f} V and bus {end} at {to_volts:,.0f} V"
    given = branch.parameters
    if branch.from_bus == branch.to_bus:
        findings.problem(f"{branch.label} begins and ends at bus {start}. Correct or remove it.")
    elif branch.is_transformer:
        if max(abs(given["u1"] / from_volts - 1), abs(given["u2"] / to_volts - 1)) > (
            _VOLTAGE_MISMATCH
        ):
            findings.problem(
                f"{branch.label} is wound for {given['u1']:,.0f} V and {given['u2']:,.0f} V, but "
                f"it joins {between}. Check its voltages, and that no line bypasses it."
            )
    elif from_volts != to_volts:
        findings.problem(f"{branch.label} joins {between}. Only a transformer can do that.")
    elif branch.kind == "line":
        for sequence in "10":
            r, x = given[f"r{sequence}"], given[f"x{sequence}"]
            if not (min(r, x) >= 0 and 0 < max(r, x) < np.inf):
                findings.problem(
                    f"{branch.label} has a resistance of {r:g} Ω and a reactance of {x:g} Ω. "
                    "Neither may be negative, and one must be above 0."
                )
                break


def _with_low_voltage_connections(feeder: Feeder, findings: Findings) -> Feeder:
    low = tuple(c for c in feeder.connections if feeder.rated_volts[c.bus] <= LOW_VOLTAGE)
    if high := [c.name for c in feeder.connections if feeder.rated_volts[c.bus] > LOW_VOLTAGE]:
        findings.warn(f"no home can use what is above 1 kV: {named('load', 'loads', high)}.")
    if not low:
        findings.problem("it has no load at 1 kV or less. Add one wherever a home is connected.")
    return replace(feeder, connections=low)


def _check_phases(feeder: Feeder, findings: Findings) -> None:
    """A line with fewer phases is solved with three, which is exact if the others carry nothing."""
    partial = [branch for branch in feeder.branches if branch.phases != PHASES]
    if not partial:
        return
    label = components(len(feeder.buses), (b for b in feeder.branches if b.phases == PHASES))
    joined = DisjointSet(label.tolist())
    for line in partial:
        in_loop = not joined.merge(int(label[line.from_bus]), int(label[line.to_bus]))
        if in_loop or feeder.rated_volts[line.from_bus] > LOW_VOLTAGE:
            findings.problem(
                f"{line.label} has only {named('phase', 'phases', line.phases)}, and is "
                f"{'in a loop' if in_loop else 'above 1 kV'}. Write it as a three-phase line."
            )
    energised = energised_phases(feeder)
    for name, bus, phases in feeder.connections:
        if absent := [phase for phase in phases if not energised[bus, PHASES.index(phase)]]:
            findings.problem(
                f"load {name} is on {named('phase', 'phases', absent)}, which the lines to bus "
                f"{feeder.buses[bus]} do not carry. Correct its phases or theirs."
            )


def _check_solvable(feeder: Feeder, findings: Findings) -> None:
    """Solves it with no load, and with a small load on one phase, which needs a neutral."""
    watts = np.zeros((2, len(feeder.connections), 3))
    watts[1, :, 0] = _TEST_LOAD_WATTS / len(feeder.connections)
    try:
        with np.errstate(all="ignore"):
            feeder = reduced(feeder, [connection.bus for connection in feeder.connections])
        buses = [connection.bus for connection in feeder.connections]
        outputs, converged = BatchSolver(feeder, buses).solve(watts, 0 * watts, {"node": ["u"]})
    except PowerGridError as error:
        reason = str(error).strip().splitlines()[0]
        raise findings.refusal(f"power-grid-model refuses the feeder. {reason}") from None
    if not converged[0]:
        raise findings.refusal(
            "the power flow fails even with no load. Check the units of the impedances, and that "
            "the transformer's low-voltage winding is an earthed star."
        )
    unloaded, loaded = outputs["node"]["u"][:, buses] * sqrt(3) / feeder.rated_volts[buses, None]
    names = np.array([connection.name for connection in feeder.connections])
    if (off := np.abs(unloaded - 1).max(axis=1) > _VOLTAGE_MISMATCH).any():
        raise findings.refusal(
            f"with no load, {named('load', 'loads', names[off])} would get "
            f"{unloaded[off][0].mean():.2f} times the rated voltage. Check the source's voltage "
            "in per unit, the transformer's ratio and the units of capacitances."
        )
    if (weak := ~(np.abs(loaded - unloaded).max(axis=1) < _TEST_LOAD_DROP)).any():
        raise findings.refusal(
            f"1 kW on one phase changes the voltage by more than 10 % at "
            f"{named('load', 'loads', names[weak])}. Check the units of lengths and impedances, "
            "and that the transformer's low-voltage winding is an earthed star."
        )
