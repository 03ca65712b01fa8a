"""The outdoor temperature of a generated street, at any instant."""

from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache
from math import tau

import numpy as np

from gridflock.series.profile import Series
from gridflock.series.solar import Site, sun_at
from gridflock.series.time_grid import Array, TimeGrid
from gridflock.simulation.generated.daily_profile import STEP_SECONDS
from gridflock.simulation.generated.weather import mean_celsius, sunshine

_DAY = 86400
_WARMEST_SOLAR_HOUR = 15


@dataclass(frozen=True)
class OutdoorTemperature:
    """°C in steps of five minutes: the daily means that the loads follow, and a daily swing."""

    seed: int
    site: Site

    def over(self, grid: TimeGrid) -> Array:
        first = grid.start - grid.start % STEP_SECONDS
        edges = np.arange(first, grid.end + STEP_SECONDS, STEP_SECONDS, dtype=float)
        return Series(edges, self._celsius(edges[:-1] + STEP_SECONDS / 2)).over(grid)

    def _celsius(self, instants: Array) -> Array:
        if not len(instants):
            return instants
        solar_days = instants / _DAY + self.site.longitude / 360
        days = np.arange(np.floor(solar_days[0]) - 1, solar_days[-1] + 1)
        at_noon = np.array([_mean_and_amplitude(self.seed, self.site, int(day)) for day in days])
        mean, amplitude = (np.interp(solar_days, days + 0.5, values) for values in at_noon.T)
        return np.asarray(mean + amplitude * np.cos(tau * (solar_days - _WARMEST_SOLAR_HOUR / 24)))


@lru_cache(maxsize=1024)
def _mean_and_amplitude(seed: int, site: Site, day: int) -> tuple[float, float]:
    """In °C and K, for a day since 1970. A high sun and a clear sky make the swing large."""
    noon = _DAY * (day + 0.5 - site.longitude / 360)
    sun_height = max(np.cos(np.radians(sun_at(site, np.array([noon])).zenith[0])), 0)
    clearness = sunshine(seed, noon + 3600 * np.linspace(-5, 5, 41)).mean()
    mean = mean_celsius(seed, site.latitude, date(1970, 1, 1) + timedelta(day))
    return mean, float(1 + 6 * sun_height * clearness)
