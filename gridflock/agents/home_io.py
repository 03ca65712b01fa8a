"""The interface between an agent and its home, which is simulated or behind a gateway."""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

from gridflock.agents.closed_loop.fast_loop import GridTarget
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.agents.planning.problem import Tariff
from gridflock.series.time_grid import TimeGrid


class HomeReading(NamedTuple):
    """The measured state of a home at one instant."""

    given_kw: Mapping[str, float]
    """"load" (without the devices), "pv" as available, and each key of `HomeSettings.inputs`."""
    levels: Mapping[str, float]
    """The devices' states, keyed like `HomeSettings.states`."""
    metered_kw: float | None = None
    """The mean grid power over the last control step, where it is known."""
    monitor_only_kw: float | None = None
    """The grid power now, if the agent monitors without control. It then offers no flexibility."""
    measured_kw: Mapping[str, float] | None = None
    """The means of `given_kw` over the last control step, where they are known."""
    opted_out: bool = False


class HomeIO(Protocol):
    """An agent's inputs (readings, forecasts and prices) and outputs (setpoints)."""

    def read(self, now: float) -> HomeReading | None:
        """The current reading, or None if the measurements cannot be trusted."""

    def forecast(self, grid: TimeGrid, now: float) -> Mapping[str, Forecast]:
        """A forecast for each key of `HomeReading.given_kw`."""

    def expect(self, grid: TimeGrid, now: float) -> Mapping[str, MeanForecast]:
        """In the closed loop: the mean of each key of `HomeReading.given_kw`, on any steps.

        A home with an `import_limit_kw` adds each battery's part of its overload, by its name.
        """

    def tariff(self, grid: TimeGrid) -> Tariff:
        """The prices in each step, and the meter as far as it is known at their start.

        This, `forecast` and `expect` may raise InputError. The agent then warns, and tries again.
        """

    def command(self, step: int, powers_kw: Mapping[str, float], grid_kw: float) -> None:
        """Set each device's power for the control step that begins at `step`."""

    def hold(self, step: int, target: GridTarget | None) -> None:
        """In the closed loop, in place of `command`. None means that the agent chose self-use."""

    def release(self, step: int) -> None:
        """Leave the devices to their own control for that step."""
