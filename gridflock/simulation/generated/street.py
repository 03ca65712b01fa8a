"""Generates the load, hot water, PV and charging sessions of homes that share one weather."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridflock.series.profile import Profile, Series
from gridflock.series.rng import keyed_rng
from gridflock.series.sessions import Session
from gridflock.series.solar import (
    Site,
    SunPosition,
    array_power,
    clear_sky,
    equator_azimuth,
    sun_at,
)
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.generated.daily_profile import LocalDayProfile
from gridflock.simulation.generated.driver import Driver
from gridflock.simulation.generated.household import Household
from gridflock.simulation.generated.outdoor import OutdoorTemperature
from gridflock.simulation.generated.weather import sunshine

# Tilt in degrees, azimuth in degrees clockwise from the equator, and the clouds' lag in seconds.
_ROOFS = (
    (30, 0, 0),
    (20, 10, 50),
    (40, -10, -50),
    (30, 40, 100),
    (30, -40, -100),
    (25, 85, 25),
    (25, -85, -25),
    (10, 0, 75),
)


class DrawnArray(NamedTuple):
    """A home's PV array, as it is generated."""

    roof: int
    kwp: float
    condition: float
    inverter_share: float


def draw_array(seed: int, home: str) -> DrawnArray:
    rng = keyed_rng(seed, "pv", home)
    roof, kwp = int(rng.integers(len(_ROOFS))), rng.triangular(2.5, 4, 9)
    return DrawnArray(roof, kwp, rng.uniform(0.92, 1.05), rng.uniform(0.75, 1))


@dataclass(frozen=True)
class RooftopPv:
    """One home's PV. Homes with the same kind of roof share `kw_per_kwp`."""

    kw_per_kwp: Series
    kwp: float
    inverter_kw: float

    def over(self, grid: TimeGrid) -> Array:
        part = self.kw_per_kwp.between(grid.start, grid.end)
        return Series(part.edges, np.minimum(self.kwp * part.values, self.inverter_kw)).over(grid)


class StreetGenerator:
    """Generates profiles that depend only on the seed, the site, the home's id and the time.

    PV is defined from `start` to `end`; the other profiles are defined at any time.
    """

    def __init__(self, seed: int, site: Site, timezone: str, start: float, end: float) -> None:
        self.seed, self.site, self.timezone = seed, site, timezone
        self.start, self.end = start, end
        self._roofs: dict[int, Series] = {}

    def load(self, home: str) -> Profile:
        return LocalDayProfile(
            Household.draw(self.seed, home, self.site.latitude).load_kw, self.timezone
        )

    def hot_water(self, home: str) -> Profile:
        household = Household.draw(self.seed, home, self.site.latitude)
        return LocalDayProfile(household.hot_water_kw, self.timezone)

    def pv(self, home: str, kwp: float | None = None) -> Profile:
        """An array of 2.5 to 9 kWp, unless `kwp` gives its size."""
        roof, drawn_kwp, condition, inverter_share = draw_array(self.seed, home)
        kwp = drawn_kwp if kwp is None else kwp
        if roof not in self._roofs:
            self._roofs[roof] = self._kw_per_kwp(*_ROOFS[roof])
        return RooftopPv(self._roofs[roof], kwp * condition, kwp * inverter_share)

    def sessions(
        self,
        home: str,
        car: int = 0,
        power_kw: float = 7.4,
        span: tuple[float, float] | None = None,
    ) -> tuple[Session, ...]:
        """A car's whole sessions that overlap `span`, by default `start` to `end`, in order.

        None overlaps another, or asks for more than a charger of `power_kw` can give.
        """
        start, end = span or (self.start, self.end)
        return Driver.draw(self.seed, home, car, self.timezone).sessions(start, end, power_kw)

    def outdoor(self) -> Profile:
        """The outdoor temperature in °C, which all homes share."""
        return OutdoorTemperature(self.seed, self.site)

    def _kw_per_kwp(self, tilt: float, azimuth_offset: float, lag_seconds: float) -> Series:
        clear, middles, sun = self._sky
        irradiance = clear.values * sunshine(self.seed, middles - lag_seconds)
        azimuth = (equator_azimuth(self.site) + azimuth_offset) % 360
        return Series(clear.edges, array_power(irradiance, sun, tilt, azimuth))

    @cached_property
    def _sky(self) -> tuple[Series, Array, SunPosition]:
        clear = clear_sky(self.site, self.start, self.end)
        middles = (clear.edges[:-1] + clear.edges[1:]) / 2
        return clear, middles, sun_at(self.site, middles)
