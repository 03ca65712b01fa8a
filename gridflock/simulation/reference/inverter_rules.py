"""The rules between a home's batteries, its PV and its meter, in cvxpy: a row for each meter."""

from collections.abc import Sequence
from math import inf

import cvxpy as cp
import numpy as np

from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array
from gridflock.simulation.reference.either_or import EitherOr
from gridflock.simulation.reference.storage_model import column


class InverterModel:
    """The PV that is lost. Batteries are on the DC side, and may store what is above the cap."""

    def __init__(
        self, homes: Sequence[HomeSettings], pv_kw: Array, battery_kw: cp.Expression
    ) -> None:
        cap_kw = column(home.inverter_kw for home in homes) * np.ones_like(pv_kw)
        may_curtail = column(home.curtail for home in homes) > 0
        hybrid = (column(len(home.batteries) for home in homes) > 0) & (cap_kw < inf)
        self.above_cap_kw = np.maximum(pv_kw - cap_kw, 0)
        self.min_kw = np.where(hybrid, 0, self.above_cap_kw)
        self.max_kw = np.where(may_curtail, np.maximum(pv_kw, 0), self.above_cap_kw)
        self.lost: cp.Expression = cp.Constant(self.min_kw)
        if (range_kw := self.max_kw - self.min_kw).any():
            self.lost = self.lost + cp.multiply(range_kw, cp.Variable(pv_kw.shape, bounds=[0, 1]))

        output = pv_kw - self.lost - battery_kw
        self.constraints: list[cp.Constraint] = []
        if hybrid.any():
            self.constraints += [
                output[hybrid] <= cap_kw[hybrid],
                output[hybrid] >= -cap_kw[hybrid],
            ]
        # A home that may not curtail loses PV only while its inverter is at the cap.
        clips = hybrid & ~may_curtail & (self.above_cap_kw > 0) & (cap_kw > 0)
        cap_kw = np.where(clips, cap_kw, 0)
        self.pair = EitherOr(self.lost, cap_kw - output, self.max_kw, 2 * cap_kw, clips, "clipping")
        self.constraints += self.pair.relaxed(clips)


def ban(
    name: str,
    flow: cp.Expression,
    room: tuple[cp.Expression, Array, Array],
    free_kw: Array | float,
    banned: Array,
) -> tuple[EitherOr, list[cp.Constraint]]:
    """`flow <= max(room, free_kw)` at the `banned` meters, as a pair and its relaxation.

    `room` comes with its minimum and maximum. The rule is non-convex only where other devices
    decide which of the two is larger.
    """
    room_kw, min_room_kw, max_room_kw = room
    max_first, max_second = (
        np.maximum(max_room_kw - free_kw, 0),
        np.maximum(free_kw - min_room_kw, 0),
    )
    where = np.broadcast_to(banned > 0, min_room_kw.shape)
    applies = where & (max_first > 1e-9) & (max_second > 1e-9)
    pair = EitherOr(flow - free_kw, flow - room_kw, max_first, max_second, applies, name, True)
    return pair, pair.relaxed(where)
