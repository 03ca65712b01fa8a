"""A synthetic household: its occupants, their habits, and their daily power and hot water use."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gridflock.series.rng import keyed_rng
from gridflock.series.time_grid import Array
from gridflock.simulation.generated.daily_profile import STEPS
from gridflock.simulation.generated.weather import mean_celsius

_EDGE_HOURS = np.linspace(0, 24, STEPS + 1)
_HOURS = _EDGE_HOURS[:-1] + 12 / STEPS
_WATER_KWH_PER_LITRE_KELVIN = 4.186 / 3600
_TAP_CELSIUS = 40


class Appliance(NamedTuple):
    """A kind of appliance: its power, how long it runs, and how often."""

    kw: float
    minutes: float
    owned_by: float
    """The share of homes that have one."""
    uses: tuple[float, float, float, float, float]
    """Mean uses a day by three people: at breakfast, by day, at lunch, at dinner, and late."""


_APPLIANCES = {
    "kettle": Appliance(2.2, 3, 0.9, (1.2, 1.2, 0.4, 0.5, 0.7)),
    "toaster or microwave": Appliance(1.1, 4, 1.0, (0.9, 0.2, 0.5, 0.6, 0.1)),
    "hob": Appliance(1.5, 22, 0.7, (0.2, 0, 0.4, 1.1, 0)),
    "oven": Appliance(1.7, 45, 0.85, (0, 0.08, 0.08, 0.4, 0)),
    "dishwasher, heating": Appliance(1.9, 28, 0.65, (0.1, 0.1, 0.05, 0, 0.55)),
    "washing machine, heating": Appliance(2.0, 18, 0.97, (0.15, 0.4, 0, 0.1, 0.05)),
    "dryer": Appliance(2.1, 60, 0.45, (0, 0.25, 0, 0.05, 0.08)),
    "hair dryer, iron or vacuum cleaner": Appliance(1.3, 10, 1.0, (0.4, 0.5, 0, 0.1, 0.15)),
    "television or computer": Appliance(0.13, 110, 1.0, (0.3, 1.2, 0.2, 1.3, 1.0)),
}
_KW, _MINUTES, _OWNED_BY, _USES = (np.array(c) for c in zip(*_APPLIANCES.values(), strict=True))

# Showers, baths and taps: litres at the tap, minutes, and uses per person as in `Appliance.uses`.
_LITRES = np.array([45.0, 100.0, 4.0])
_DRAW_MINUTES = np.array([7.0, 10.0, 2.0])
_DRAWS = np.array([(0.5, 0.05, 0, 0.05, 0.2), (0, 0, 0, 0.02, 0.04), (1, 1, 0.5, 1.2, 0.8)])


class Routine(NamedTuple):
    """A household's timetable for one day, in hours of local time."""

    rise: float
    dinner: float
    bed: float
    home_by_day: bool
    away: bool

    def presence(self) -> Array:
        """How much of the household is at home and awake in each step, from 0 to 1."""
        by_day = 0.6 if self.home_by_day else 0.1
        hours = np.array([-0.3, 0.3, 1.3, 2.3]) + self.rise
        evening = [self.dinner - 2.5, self.dinner - 0.5, self.bed - 1, self.bed + 0.3]
        levels = np.array([0, 0.8, 0.8, by_day, by_day, 1, 1, 0]) * (not self.away)
        return np.asarray(np.interp(_HOURS, np.append(hours, evening), levels, period=24))

    def draw(self, uses: Array, rng: np.random.Generator) -> tuple[NDArray[np.int_], Array]:
        """Draw the day's uses from their mean counts: each one's row of `uses`, and start hour."""
        by_day = 1.3 if self.home_by_day else 0.25
        counts = rng.poisson(uses * [1, by_day, by_day, 1, 1] * (not self.away))
        rows, occasions = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), 5)
        begin = np.array([self.rise, self.rise + 1, 11.5, self.dinner - 1.5, self.dinner])
        end = np.array([self.rise + 1.3, self.dinner - 1, 13.5, self.dinner + 0.3, self.bed])
        return rows, begin[occasions] + rng.random(len(rows)) * (end - begin)[occasions]


@dataclass(frozen=True, eq=False)
class Household:
    """The fixed traits of one household. `draw` derives them from the seed and the home's id."""

    seed: int
    home: str
    latitude: float
    people: int
    rise_hour: float
    dinner_hour: float
    bed_hour: float
    home_on_weekdays: float
    """The probability that someone is at home during a weekday."""
    standby_kw: float
    fridge_kw: float
    fridge_cycle_hours: float
    activity_kw: float
    """Lights and small devices, when everyone is in and it is dark."""
    heating_kw_per_kelvin: float
    cooling_kw_per_kelvin: float
    appliance_kw: Array
    appliance_uses: Array

    @classmethod
    def draw(cls, seed: int, home: str, latitude: float) -> Self:
        rng = keyed_rng(seed, "household", home)
        people = 1 + int(np.searchsorted([0.15, 0.48, 0.68, 0.9], rng.random()))
        demand_scale = rng.lognormal(0, 0.28) * (people / 3) ** 0.5
        owned = rng.random(len(_KW)) < _OWNED_BY
        use_factors = rng.lognormal(0, 0.3, len(_KW))
        return cls(
            seed,
            home,
            latitude,
            people,
            rise_hour=rng.triangular(5, 6.6, 8.5),
            dinner_hour=rng.triangular(17.3, 18.8, 20.5),
            bed_hour=rng.triangular(21.8, 22.8, 24.8),
            home_on_weekdays=rng.beta(0.7, 0.7),
            standby_kw=demand_scale * rng.lognormal(np.log(0.16), 0.4),
            fridge_kw=rng.uniform(0.08, 0.2),
            fridge_cycle_hours=rng.uniform(0.6, 1.5),
            activity_kw=demand_scale * rng.lognormal(np.log(0.4), 0.25),
            heating_kw_per_kelvin=demand_scale * rng.choice([0.01, 0.01, 0.06, 0.14]),
            cooling_kw_per_kelvin=demand_scale * rng.choice([0.0, 0.1, 0.2]),
            appliance_kw=_KW * rng.uniform(0.8, 1.25, len(_KW)),
            appliance_uses=_USES * (demand_scale * owned * use_factors)[:, None],
        )

    def load_kw(self, day: date) -> Array:
        """The day's load in steps of five minutes, without the water heater."""
        routine, rng = self._routine(day), keyed_rng(self.seed, "load", self.home, day)
        presence, celsius = routine.presence(), mean_celsius(self.seed, self.latitude, day)
        noise = np.repeat(rng.lognormal(-0.05, 0.3, STEPS // 4), 4)
        activity = self.activity_kw * presence * noise * (0.55 + 0.45 * self._darkness(day))
        rows, starts = routine.draw(self.appliance_uses, rng)
        hours = _MINUTES[rows] / 60 * rng.uniform(0.6, 1.4, len(rows))
        appliances = _bursts(starts, hours, self.appliance_kw[rows])
        climate = self._climate_kw(celsius, presence) * rng.uniform(0.5, 1.5)
        return self.standby_kw + self._fridge_kw(day, celsius) + activity + appliances + climate

    def hot_water_kw(self, day: date) -> Array:
        """The heat that is drawn from the tank, in steps of five minutes."""
        rng = keyed_rng(self.seed, "hot water", self.home, day)
        rows, starts = self._routine(day).draw(_DRAWS * self.people, rng)
        mains_celsius = np.clip(4 + 0.7 * mean_celsius(self.seed, self.latitude, day), 4, 28)
        kwh = _LITRES[rows] * _WATER_KWH_PER_LITRE_KELVIN * (_TAP_CELSIUS - mains_celsius)
        hours = _DRAW_MINUTES[rows] / 60
        return _bursts(starts, hours * rng.uniform(0.6, 1.4, len(rows)), kwh / hours)

    def _routine(self, day: date) -> Routine:
        rng, weekend = keyed_rng(self.seed, "routine", self.home, day), day.weekday() >= 5
        rise, dinner, bed = rng.uniform(-0.5, 0.5, 3)
        return Routine(
            rise=self.rise_hour + 1.2 * weekend + 0.6 * rise,
            dinner=self.dinner_hour + dinner,
            bed=self.bed_hour + 0.5 * (day.weekday() in (4, 5)) + bed,
            home_by_day=rng.random() < (0.85 if weekend else self.home_on_weekdays),
            away=rng.random() < 0.03,
        )

    def _darkness(self, day: date) -> Array:
        """From 0 by day to 1 at night, with the sun highest at half past twelve."""
        declination = -0.409 * np.cos(2 * np.pi * (day.timetuple().tm_yday + 10) / 365.25)
        latitude = np.radians(self.latitude)
        swing = np.cos(latitude) * np.cos(declination) * np.cos((_HOURS - 12.5) * np.pi / 12)
        return np.asarray((1 - 5 * (np.sin(latitude) * np.sin(declination) + swing)).clip(0, 1))

    def _fridge_kw(self, day: date, celsius: float) -> Array:
        duty = min(max(0.3 + 0.005 * celsius, 0.3), 0.5)
        cycles, phase = np.divmod((24 * day.toordinal() + _EDGE_HOURS) / self.fridge_cycle_hours, 1)
        on_hours = ((cycles - cycles[0]) * duty + np.minimum(phase, duty)) * self.fridge_cycle_hours
        return np.asarray(self.fridge_kw * np.diff(on_hours) * STEPS / 24)

    def _climate_kw(self, celsius: float, presence: Array) -> Array:
        outdoors = celsius + 4 * np.cos((_HOURS - 15.5) * np.pi / 12)
        heating = self.heating_kw_per_kelvin * (17 - outdoors).clip(0, 25)
        cooling = self.cooling_kw_per_kelvin * (outdoors - 23).clip(0, 15)
        return np.asarray((heating + cooling) * (0.25 + 0.75 * presence))


def _bursts(start_hours: Array, hours: Array, kw: Array) -> Array:
    """The mean kW per step of blocks of constant power. A block wraps around at midnight."""
    start = start_hours[:, None] % 24
    since = np.minimum(_EDGE_HOURS - start, hours[:, None]).clip(0)
    past_midnight = np.minimum(_EDGE_HOURS, start + hours[:, None] - 24).clip(0)
    return np.asarray((kw[:, None] * np.diff(since + past_midnight)).sum(axis=0) * STEPS / 24)
