"""Energy indices: how much of their own PV the homes use, and how much they trade with the grid.

These are equations 8 to 15 of Ruiz-Cortés et al. Energies can be summed over days and shares
cannot, so sum the results of `energies` first and then call `shares`.
"""

from collections.abc import Mapping

import numpy as np

from gridflock.series.time_grid import Array


def energies(load_kw: Array, pv_kw: Array, grid_kw: Array, hours: float) -> dict[str, Array]:
    """Compute the energies of each home, and of the community as if it had one meter.

    Parameters
    ----------
    load_kw : numpy.ndarray
        The load including all devices but batteries, in kW, with a row per home and a column per
        step.
    pv_kw : numpy.ndarray
        The PV power after curtailment, in kW, in the same shape.
    grid_kw : numpy.ndarray
        The grid power, in kW, positive on import, in the same shape.
    hours : float
        The length of one step, in hours.

    Returns
    -------
    dict of str to numpy.ndarray
        Energies in kWh. Each array has a value per home, and then one for the community.

        - `load_kwh`, `pv_kwh`: the load and the PV.
        - `matched_kwh`: the PV that the load and the batteries take as it is generated, which
          is the PV less the exports.
        - `imported_kwh`, `exported_kwh`: the energy through the meter each way, both positive.
        - `net_kwh`: exports less imports, which is the paper's sign.
        - `interchanged_kwh`: exports plus imports.

    References
    ----------
    .. [1] M. Ruiz-Cortés et al., "Optimal charge/discharge scheduling of batteries in microgrids
       of prosumers", equations 8 and 11 to 15.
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
    """Compute self-consumption and self-sufficiency from energies.

    Parameters
    ----------
    energies : mapping of str to numpy.ndarray
        The result of `energies`, or the sum of several days' results, in kWh.

    Returns
    -------
    dict of str to numpy.ndarray
        `self_consumption` is `matched_kwh / pv_kwh`, and `self_sufficiency` is
        `matched_kwh / load_kwh`. Each is NaN where there is no PV, or no load, to divide by.

    Notes
    -----
    As in the paper, neither is clipped. Self-sufficiency exceeds 1 if a battery keeps or loses
    more PV than the home imports. Both are negative if a battery exports more than the PV made.

    References
    ----------
    .. [1] M. Ruiz-Cortés et al., "Optimal charge/discharge scheduling of batteries in microgrids
       of prosumers", equations 9 and 10.
    """
    matched_kwh = energies["matched_kwh"]

    def share_of(whole_kwh: Array) -> Array:
        return matched_kwh / np.where(whole_kwh > 0, whole_kwh, np.nan)

    return {
        "self_consumption": share_of(energies["pv_kwh"]),
        "self_sufficiency": share_of(energies["load_kwh"]),
    }
