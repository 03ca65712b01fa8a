"""Finds the readings whose signs are wrong, from a day or two of their hourly means."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from gridflock.series.time_grid import Array

LOSSES_KW = 0.3
"""Losses can make the derived load negative by up to this much."""
REMEDY = 'Change its `invert`, as in { entity = "sensor.name", invert = true }.'
_MIN_HOURS = 6


def wrong_signs(
    powers_kw: Mapping[str, Array], soc: Array, is_dark: NDArray[np.bool_]
) -> list[str]:
    """A sentence for each reading that is plainly reversed. Values may be NaN."""
    kw, found = dict(powers_kw), {}
    if np.nansum(kw["pv"]) < -1:
        found["pv"] = f"it went down to {np.nanmin(kw['pv']):.1f} kW, but PV counts as positive"
        kw["pv"] = -kw["pv"]
    if "battery" in kw:
        rise = np.diff(soc) * np.sign(kw["battery"][1:] + kw["battery"][:-1])
        if (moved := np.nansum(np.abs(rise))) > 0.2 and np.nansum(rise) < -0.7 * moved:
            found["battery"] = "it was positive while the charge fell, but charging is positive"
            kw["battery"] = -kw["battery"]
    others_kw = sum(each for name, each in kw.items() if name not in ("grid", "pv")) - kw["pv"]
    # Without a PV reading, only the dark hours tell.
    usable = np.isfinite(kw["grid"] - others_kw) & (is_dark | np.any(kw["pv"] > 0))
    hours, reversed_hours = (
        int(((sign * kw["grid"] - others_kw)[usable] < -LOSSES_KW).sum()) for sign in (1, -1)
    )
    if hours >= _MIN_HOURS and reversed_hours <= hours / 6:
        found["grid"] = f"it made the load negative for {hours} hours, but import is positive"
    return [
        f"{name} has the wrong sign: in the last two days {evidence}. {REMEDY}"
        for name, evidence in found.items()
    ]
