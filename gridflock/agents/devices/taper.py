"""A battery's charge taper: its highest charging power by state of charge."""

from functools import lru_cache
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Discriminator, Tag

from gridflock.config.settings import NonNegative

_CELLS = 1000
_MIN_KW = 1e-6
"""Keeps the time to charge finite where the power is zero."""
_MAX_POINTS = 50
_LINE_TOLERANCE = 0.002
"""The share of the highest power by which a plan's lines may lie below the true limit."""


def _check_table(table: dict[str, float]) -> dict[str, float]:
    example = '{ "0" = 5, "0.8" = 5, "1" = 1 }'
    if not 0 < len(table) <= _MAX_POINTS:
        raise ValueError(f"needs 1 to {_MAX_POINTS} states of charge, as in {example}.")
    for key in table:
        if not key.replace(".", "", 1).isdecimal() or float(key) > 1:
            raise ValueError(f"has {key!r}, but a state of charge is from 0 to 1, as in {example}.")
    if len(set(map(float, table))) < len(table):
        raise ValueError("gives one state of charge twice. Keep one.")
    return table


ChargeLimit = Annotated[
    Annotated[NonNegative, Tag("<number>")]
    | Annotated[dict[str, NonNegative], AfterValidator(_check_table), Tag("<taper>")],
    Discriminator(lambda value: "<taper>" if isinstance(value, dict) else "<number>"),
]


class Taper:
    """The power falls within a step as the battery fills, so a step's limit is a mean."""

    def __init__(self, points: tuple[tuple[str, float], ...], full_kwh: float) -> None:
        """`full_kwh` is the energy that would charge the battery from 0 to 1."""
        socs, powers_kw = zip(*sorted((float(soc), kw) for soc, kw in points), strict=True)
        self._full_kwh, self._max_kw = full_kwh, max(powers_kw)
        # It runs on past 1, since the battery's room is a limit of its own.
        self._socs = np.append(np.linspace(0, 1, _CELLS + 1), 1000.0)
        cell_kw = np.interp((self._socs[:-1] + self._socs[1:]) / 2, socs, powers_kw).clip(_MIN_KW)
        self._hours = np.append(0, np.cumsum(np.diff(self._socs) * full_kwh / cell_kw))
        self._lines: dict[float, list[tuple[float, float]]] = {}

    def mean_kw(self, soc: float, hours: float) -> float:
        """The mean power of charging as fast as possible for `hours`, from `soc`."""
        soc = max(soc, 0.0)
        end = np.interp(np.interp(soc, self._socs, self._hours) + hours, self._hours, self._socs)
        return min(float(end - soc) * self._full_kwh / hours, self._max_kw)

    def lines(self, hours: float) -> list[tuple[float, float]]:
        """`mean_kw` as the lowest of some lines, each with its value at 0 and its slope.

        That is its concave hull, so it overstates a taper that levels off.
        """
        if hours not in self._lines:
            points = [(soc, self.mean_kw(soc, hours)) for soc in np.linspace(0, 1, 201).tolist()]
            # Beyond the first point from which a step fills the battery, its room is the limit.
            unfilled = sum(soc + kw * hours / self._full_kwh < 1 for soc, kw in points)
            points = points[: max(unfilled + 1, 2)]
            corners = _thinned(_concave_hull(points), _LINE_TOLERANCE * self._max_kw)
            slopes = [(soc, kw, _slope((soc, kw), end)) for (soc, kw), end in pairwise(corners)]
            self._lines[hours] = [(kw - slope * soc, slope) for soc, kw, slope in slopes]
        return self._lines[hours]


taper_of = lru_cache(maxsize=256)(Taper)
Point = tuple[float, float]


def _slope(start: Point, end: Point) -> float:
    return (end[1] - start[1]) / (end[0] - start[0])


def _concave_hull(points: list[Point]) -> list[Point]:
    hull: list[Point] = []
    for point in points:
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) <= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
    return hull


def _thinned(hull: list[Point], tolerance_kw: float) -> list[Point]:
    """Keep only the corners that lie noticeably above the chord between their neighbours."""
    (first_soc, first_kw), slope = hull[0], _slope(hull[0], hull[-1])
    above_kw = [kw - first_kw - slope * (soc - first_soc) for soc, kw in hull]
    corner = int(np.argmax(above_kw))
    if above_kw[corner] <= tolerance_kw + 1e-9:
        return [hull[0], hull[-1]]
    return _thinned(hull[: corner + 1], tolerance_kw)[:-1] + _thinned(hull[corner:], tolerance_kw)
