"""The batteries of a day as arrays, so that a whole population of plans is evaluated at once."""

import numpy as np

from gridflock.series.time_grid import Array
from gridflock.simulation.day_ahead import DayAheadProblem
from gridflock.simulation.reference.paper_scope import single_batteries
from gridflock.simulation.reference.storage_model import column, soc_limits


class Fleet:
    """The batteries of one day, as arrays.

    The last two axes of every array are the battery and the step. A path of stored energy starts
    before the first step, so it is one longer than a path of power.

    Parameters
    ----------
    day : DayAheadProblem
        The day. Homes without a battery are left out.

    Attributes
    ----------
    names : list of str
        The homes that have a battery, in the order of the battery axis.
    batteries : list of Battery
        Their batteries' settings.
    hours : float
        The length of a step, in hours.
    steps : int
        The number of steps.
    capacity_kwh : numpy.ndarray
        Each battery's capacity in kWh, as a column.
    efficiency : numpy.ndarray
        Each battery's one-way efficiency from 0 to 1, as a column.
    most_charge_kw, most_discharge_kw : numpy.ndarray
        Each battery's maximum charge and discharge power in kW, as columns.
    least_kwh, most_kwh : numpy.ndarray
        The minimum and maximum stored energy in kWh, at the start and after each step.

    Raises
    ------
    NoOptimum
        If a home has several batteries, or one with a ban, a `min_kw` or a charge taper.
    """

    def __init__(self, day: DayAheadProblem) -> None:
        owned = single_batteries(day)
        self.names, self.batteries = list(owned), list(owned.values())
        self.hours, self.steps = day.grid.hours, day.grid.steps
        self.capacity_kwh = column(b.capacity_kwh for b in self.batteries)
        self.efficiency = column(b.efficiency for b in self.batteries)
        self.max_charge_kw = column(b.max_charge_kw for b in self.batteries)
        self.max_discharge_kw = column(b.max_discharge_kw for b in self.batteries)
        self._max_change_kw = column(b.ramp_kw_per_hour for b in self.batteries) * self.hours
        self._before_kw = column(day.homes[name].powers.get("battery", np.nan) for name in owned)

        limits = np.empty((2, len(owned), self.steps + 1))
        for row, (name, battery) in enumerate(owned.items()):
            limits[:, row] = soc_limits(battery, day.homes[name].levels["battery"], day.grid)
        self.least_kwh: Array = limits[0] * self.capacity_kwh
        self.most_kwh: Array = limits[1] * self.capacity_kwh

    def filled_to(self, share: Array) -> Array:
        """Build paths on which all batteries are at the same share of their allowed range.

        Parameters
        ----------
        share : numpy.ndarray
            From 0 at `least_kwh` to 1 at `most_kwh`, after each step. The axes are (..., step).

        Returns
        -------
        numpy.ndarray
            Stored energy in kWh, with the axes (..., battery, step + 1).
        """
        share = np.insert(share, 0, 0, axis=-1)[..., None, :]
        return self.least_kwh + share * (self.most_kwh - self.least_kwh)

    def power_kw(self, stored_kwh: Array) -> Array:
        """Convert stored energy in kWh to charge minus discharge in kW, losses included."""
        stored_kw = np.diff(stored_kwh) / self.hours
        return np.where(stored_kw > 0, stored_kw / self.efficiency, stored_kw * self.efficiency)

    def stored_kwh(self, power_kw: Array) -> Array:
        """Convert charge minus discharge in kW to stored energy in kWh, from the day's start."""
        stored_kw = np.where(power_kw > 0, power_kw * self.efficiency, power_kw / self.efficiency)
        gained_kwh: Array = np.insert(stored_kw, 0, 0, axis=-1).cumsum(axis=-1) * self.hours
        return self.least_kwh[:, :1] + gained_kwh

    def excess(self, power_kw: Array) -> dict[str, Array]:
        """Compute by how much each battery limit is exceeded in each step.

        Parameters
        ----------
        power_kw : numpy.ndarray
            Charge minus discharge in kW, with the axes (..., battery, step).

        Returns
        -------
        dict of str to numpy.ndarray
            ``charge_kw``, ``discharge_kw``, ``ramp_kw``, ``too_empty_kwh`` and ``too_full_kwh``,
            each shaped like `power_kw`. A value is negative within the limit.
        """
        stored_kwh = self.stored_kwh(power_kw)
        before_kw = np.where(np.isnan(self._before_kw), power_kw[..., :1], self._before_kw)
        change_kw = np.diff(power_kw, prepend=before_kw)
        return {
            "charge_kw": power_kw - self.max_charge_kw,
            "discharge_kw": -power_kw - self.max_discharge_kw,
            "ramp_kw": np.abs(change_kw) - self._max_change_kw,
            "too_empty_kwh": (self.least_kwh - stored_kwh)[..., 1:],
            "too_full_kwh": (stored_kwh - self.most_kwh)[..., 1:],
        }
