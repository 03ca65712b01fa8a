"""How much of their own sun the homes use, and how much they lean on the grid.

These are equations 8 to 15 of Ruiz-Cortés et al., "Optimal charge/discharge scheduling of
batteries in microgrids of prosumers". Energies add over days and shares do not, hence two steps.
"""

from collections.abc import Mapping

import numpy as np

from gridflock.series.time_grid import Array


def energies(load_kw: Array, pv_kw: Array, grid_kw: Array, hours: float) -> dict[str, Array]:
    """Each energy for every home, and last for the community as if it had one meter.

    The arrays have a row for each home and a column for each step of `hours`. `load_kw` includes
    the heaters, and `pv_kw` is what is left after curtailment.

    `net_kwh` has the paper's sign: it is exports less imports. `matched_kwh` is the PV that the
    load and the batteries take as it is made, which is all the PV less the exports.
    """
    load_kw, pv_kw, grid_kw = (np.vstack([kw, kw.sum(axis=0)]) for kw in (load_kw, pv_kw, grid_kw))
    imported_kw, exported_kw = np.maximum(grid_kw, 0), np.maximum(-grid_kw, 0)
    powers_kw = {
        "load_kwh": load_kw,
        "pv_kwh": pv_kw,
        "matched_kwh": pv_kw - exported_kw,
        "imported_kwh": imported_kw,
        "exported_kwh": exported_kw,
        "net_kwh": exported_kw - imported_kw,
        "interchanged_kwh": exported_kw + imported_kw,
    }
    return {name: kw.sum(axis=1) * hours for name, kw in powers_kw.items()}


def shares(energies: Mapping[str, Array]) -> dict[str, Array]:
    """The matched energy as a share of the PV and of the load; NaN where there is none of that.

    As in the paper, self-sufficiency passes 1 if a battery keeps or loses more PV than the home
    imports, and both fall below 0 if a battery exports more than the PV made.
    """
    matched_kwh = energies["matched_kwh"]

    def share_of(whole_kwh: Array) -> Array:
        return matched_kwh / np.where(whole_kwh > 0, whole_kwh, np.nan)

    return {
        "self_consumption": share_of(energies["pv_kwh"]),
        "self_sufficiency": share_of(energies["load_kwh"]),
    }
