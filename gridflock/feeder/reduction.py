"""Kron reduction: a smaller feeder that has the same voltages at the buses that matter.

Only a bus with one or two lines is eliminated, so the result is as sparse as the feeder. A line's
sequences are decoupled, so the reduction is exact in each, capacitance included.
"""

from collections.abc import Collection
from dataclasses import replace
from math import inf, pi

import numpy as np
from numpy.typing import NDArray

from gridflock.feeder.network import Branch, Feeder, Shunt

_Sequences = NDArray[np.complex128]
"""A value in the positive and in the zero sequence."""


def reduced(feeder: Feeder, keep: Collection[int]) -> Feeder:
    """The feeder without dead ends, and with lines in series joined, but for the buses in `keep`.

    Joined lines take the name and the rating of the one with the lowest rating.
    """
    admittance = np.zeros((len(feeder.buses), 2), dtype=complex)
    for shunt in feeder.shunts:
        admittance[shunt.bus] += (shunt.y1, shunt.y0)
    # A capacitor bank's current loads the lines that lead to it, so they stay.
    fixed = {feeder.source_bus, *keep, *(shunt.bus for shunt in feeder.shunts)}
    branches = dict(enumerate(feeder.branches))
    impedance: dict[int, _Sequences] = {}
    attached: dict[int, set[int]] = {bus: set() for bus in range(len(feeder.buses))}
    for index, branch in branches.items():
        ends = [branch.from_bus, branch.to_bus]
        for bus in ends:
            attached[bus].add(index)
        if branch.kind == "line":
            impedance[index], charging = _pi_model(branch, feeder.frequency_hz)
            admittance[ends] += charging / 2
        else:
            fixed.update(ends)

    pending = list(attached)
    while pending:
        bus = pending.pop()
        if bus in fixed or bus not in attached or len(attached[bus]) > 2:
            continue
        lines = sorted(attached[bus])
        far = [branches[line].from_bus + branches[line].to_bus - bus for line in lines]
        y = admittance[bus]
        if len(lines) == 1:
            admittance[far[0]] += y / (1 + impedance[lines[0]] * y)
            pending.append(far[0])
        elif far[0] == far[1]:
            continue
        else:
            # The star of two lines and a shunt becomes a delta: one line and two shunts.
            near_z, far_z = (impedance[line] for line in lines)
            z = impedance[lines[0]] = near_z + far_z + near_z * far_z * y
            admittance[far] += (far_z * y / z, near_z * y / z)
            weakest = min((branches[line] for line in lines), key=lambda b: b.rating_amps or inf)
            branches[lines[0]] = replace(weakest, from_bus=far[0], to_bus=far[1])
            attached[far[1]].add(lines[0])
        attached[far[-1]].remove(lines[-1])
        del branches[lines[-1]], attached[bus]

    in_series = (
        replace(branch, parameters=_in_series(impedance[index])) if index in impedance else branch
        for index, branch in branches.items()
    )
    shunts = (Shunt(bus, *admittance[bus]) for bus in attached if admittance[bus].any())
    return replace(feeder, branches=tuple(in_series), shunts=tuple(shunts)).restricted(attached)


def _pi_model(line: Branch, frequency_hz: float) -> tuple[_Sequences, _Sequences]:
    """The series impedance and the whole shunt admittance."""
    given = line.parameters
    z = [complex(given[f"r{s}"], given[f"x{s}"]) for s in "10"]
    y = [2 * pi * frequency_hz * given[f"c{s}"] * complex(given[f"tan{s}"], 1) for s in "10"]
    return np.array(z), np.array(y)


def _in_series(impedance: _Sequences) -> dict[str, float]:
    z1, z0 = impedance
    no_shunt = dict.fromkeys(("c1", "c0", "tan1", "tan0"), 0.0)
    return {"r1": z1.real, "x1": z1.imag, "r0": z0.real, "x0": z0.imag, **no_shunt}
