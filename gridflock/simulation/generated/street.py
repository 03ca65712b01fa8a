"""Generates the load, hot water and PV of homes that share the same weather."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridflock.series.profile import Profile, Series
from gridflock.series.rng import keyed_rng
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
from gridflock.simulation.generated.household import Household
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

    PV is defined from `start` to `end`; load and hot water are defined at any time.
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
        rng = keyed_rng(self.seed, "pv", home)
        roof, drawn_kwp = int(rng.integers(len(_ROOFS))), rng.triangular(2.5, 4, 9)
        kwp = drawn_kwp if kwp is None else kwp
        condition, inverter_share = rng.uniform(0.92, 1.05), rng.uniform(0.75, 1)
        if roof not in self._roofs:
            self._roofs[roof] = self._kw_per_kwp(*_ROOFS[roof])
        return RooftopPv(self._roofs[roof], kwp * condition, kwp * inverter_share)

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
