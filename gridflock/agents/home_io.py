"""The home as its agent meets it: a simulated house, or a gateway's latest readings."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.planning.problem import Tariff
from gridflock.series.time_grid import TimeGrid


class HomeReading(NamedTuple):
    given_kw: Mapping[str, float]
    """"load" (without the devices), "pv" as available, and each device's demand by name."""
    levels: Mapping[str, float]
    """How full each device is, as a share, by its name in `HomeSettings.equipment`."""
    metered_kw: float | None = None
    """The mean grid power over the last control step, where it is known."""
    hands_off_kw: float | None = None
    """The grid power now, if the agent only watches. The home then offers no flexibility."""


class HomeIO(Protocol):
    def read(self, now: float) -> HomeReading | None:
        """The home now, or None if its readings cannot be trusted."""

    def forecast(self, grid: TimeGrid, now: float) -> Mapping[str, Forecast]:
        """A forecast for each key of `HomeReading.given_kw`."""

    def tariff(self, grid: TimeGrid) -> Tariff:
        """Like `forecast`, this may raise InputError. The home then warns, and tries again."""

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        """Set each device's power for the control step that begins at `step`."""

    def release(self, step: int) -> None:
        """Leave the devices to their own control for that step."""
