"""What a simulated home needs beside its load and PV: the weather, and its cars' trips."""

from collections.abc import Iterator

import numpy as np

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.gateway.plant import CarReading
from gridflock.series.rng import keyed_rng
from gridflock.series.rolling_history import DAY_SECONDS, SLOTS
from gridflock.series.sessions import DailyHabit, Session
from gridflock.series.solar import Site
from gridflock.series.time_grid import Array

_COLDEST_DAY = 20


def outdoor_c(community: str, site: Site, day: int) -> Array:
    """A UTC day's slots in a temperate climate: the season, the time of day, and some weather."""
    days = day + (np.arange(SLOTS) + 0.5) / SLOTS
    season = -np.cos(2 * np.pi * (days - _COLDEST_DAY) / 365.2425) * np.sign(site.latitude)
    afternoon = np.cos(2 * np.pi * (days + site.longitude / 360 - 15 / 24))
    ends = [keyed_rng("weather", community, each).normal(0, 2.5) for each in (day, day + 1)]
    return np.asarray(10 + 9 * season + 3 * afternoon + np.interp(days, [day, day + 1], ends))


class SimulatedCharger:
    """A charger that knows its car's need and departure. Without a habit, it generates trips."""

    def __init__(self, car: ElectricVehicle, seed: str, timezone: str) -> None:
        self._car, self._seed, self._timezone = car, seed, timezone
        self._sessions: tuple[float, list[Session]] = -1, []
        self._session: Session | None = None
        self._needed_kwh = 0.0

    @property
    def max_kw(self) -> float:
        return self._car.power_kw if self._needed_kwh > 0 else 0.0

    def read(self, now: float, charged_kwh: float) -> CarReading:
        """`charged_kwh` is since the last reading."""
        if self._sessions[0] != (day := int(now // DAY_SECONDS)):
            self._sessions = day, list(self._around(day))
        session = next((s for s in self._sessions[1] if s.arrive <= now < s.depart), None)
        self._needed_kwh = max(self._needed_kwh - charged_kwh, 0.0)
        if session != self._session:
            self._session, self._needed_kwh = session, session.energy_kwh if session else 0.0
        return CarReading(True, self._needed_kwh, session.depart) if session else CarReading(False)

    def _around(self, today: int) -> Iterator[Session]:
        for day in today - 1, today:
            rng = keyed_rng("trips", self._seed, day)
            arrive, depart, energy_kwh = rng.uniform([16 * 60, 6 * 60, 3], [20 * 60, 8 * 60, 15])
            habit = self._car.habit or DailyHabit(int(arrive), int(depart), float(energy_kwh))
            yield from habit.sessions(day * DAY_SECONDS, (day + 1) * DAY_SECONDS, self._timezone)
