"""A charge taper, as the highest mean power of a step by the state of charge at its start."""

from functools import lru_cache

import numpy as np
from scipy.spatial import ConvexHull

from gridflock.agents.devices.battery import Battery
from gridflock.series.time_grid import Array

_SUBSTEPS = 400
_POINTS = 101


def taper_lines(battery: Battery, hours: float) -> Array:
    """Rows of an intercept and a slope. The lowest line is the limit in kW. Empty with no taper.

    They are the limit's concave hull, so a taper that levels off is relaxed.
    """
    if not isinstance(battery.charge_kw, dict):
        return np.empty((0, 2))
    table = tuple(sorted((float(soc), kw) for soc, kw in battery.charge_kw.items()))
    return _lines(table, battery.efficiency * hours / battery.capacity_kwh)


@lru_cache(maxsize=256)
def _lines(table: tuple[tuple[float, float], ...], share_per_kw: float) -> Array:
    socs, powers_kw = np.array(table).T
    if len(socs) > 1 and socs[-1] == 1:
        # A full battery stops anyway. Continuing the last segment keeps a concave taper concave.
        slope_kw = min((powers_kw[-1] - powers_kw[-2]) / (1 - socs[-2]), 0)
        socs, powers_kw = np.append(socs, 2), np.append(powers_kw, powers_kw[-1] + slope_kw)
    start = soc = np.linspace(0, 1, _POINTS)
    for _ in range(_SUBSTEPS):
        halfway = soc + np.interp(soc, socs, powers_kw) * share_per_kw / _SUBSTEPS / 2
        soc = soc + np.interp(halfway, socs, powers_kw) * share_per_kw / _SUBSTEPS
    points = np.column_stack([start, (soc - start) / share_per_kw])
    # Each facet is `a * soc + b * kw + c <= 0`. Two low corners close the hull from below.
    a, b, c = ConvexHull([*points, (0, -1), (1, -1)]).equations.T
    top = b > 1e-9
    return np.unique(np.column_stack([-c[top] / b[top], -a[top] / b[top]]).round(6), axis=0)
