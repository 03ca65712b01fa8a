"""Solar position, clear-sky irradiance and PV power.

The first two use only numpy, because a gateway's agent needs them and pvlib would take it past its
120 MiB of memory. pvlib is imported only to compute an array's power.
"""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.series.profile import Series
from gridflock.series.time_grid import Array

STEP_SECONDS = 300
_MID_LATITUDE = 45.0
_NOON_OF_2000 = 946728000
_SYSTEM_LOSS = 0.14  # Wiring, soiling, mismatch and ageing: the default of NREL's PVWatts.
_INVERTER_EFFICIENCY = 0.96
_POWER_PER_KELVIN = -0.0037
_MAX_INTERVAL_SECONDS = 2 * 86400


@dataclass(frozen=True)
class Site:
    """A location, in degrees north and east."""

    latitude: float
    longitude: float

    @classmethod
    def of_timezone(cls, name: str) -> Self:
        """The zone's main city, or for a zone like UTC, 45° N on the meridian of its offset."""
        cities = {row[2]: row[1] for row in _tzdata_rows("zone.tab")}
        links = {row[2]: row[1] for row in _tzdata_rows("tzdata.zi") if row[0] == "L"}
        coordinates = cities.get(name) or cities.get(links.get(name, ""))
        if coordinates:
            return cls(*map(_degrees, re.findall(r"[+-]\d+", coordinates)))
        offset = ZoneInfo(name).utcoffset(datetime(2025, 1, 1))
        longitude = offset.total_seconds() / 240 if offset else 0.0
        return cls(_MID_LATITUDE, (longitude + 180) % 360 - 180)


class SunPosition(NamedTuple):
    """The sun's position at some instants. Angles are in degrees."""

    zenith: Array
    azimuth: Array
    day_of_year: Array


def sun_at(site: Site, instants: Array) -> SunPosition:
    """The sun's position, by the Astronomical Almanac's short formulas.

    Refraction follows Sæmundsson.
    """
    days = (instants - _NOON_OF_2000) / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    centre = 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    ecliptic = np.radians(280.460 + 0.9856474 * days + centre)
    obliquity, latitude = np.radians(23.439 - 4e-7 * days), np.radians(site.latitude)
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + site.longitude) - ascension

    overhead = np.cos(declination) * np.cos(hour_angle)
    up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * overhead
    north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * overhead
    east = -np.cos(declination) * np.sin(hour_angle)
    elevation = np.degrees(np.arctan2(up, np.hypot(north, east)))
    low = elevation.clip(-1)
    refraction = 0.017 / np.tan(np.radians(low + 10.3 / (low + 5.11)))
    azimuth = np.degrees(np.arctan2(east, north)) % 360
    return SunPosition(90 - elevation - refraction, azimuth, (days + 0.5) % 365.2425 + 1)


def clear_sky(site: Site, start: float, end: float) -> Series:
    """Global horizontal W/m² without clouds, by Haurwitz (1945), in steps that cover a span."""
    edges = STEP_SECONDS * np.arange(start // STEP_SECONDS, -(-end // STEP_SECONDS) + 1.0)
    cos_zenith = np.cos(np.radians(sun_at(site, edges[:-1] + STEP_SECONDS / 2).zenith)).clip(0)
    return Series(edges, 1098 * cos_zenith * np.exp(-0.059 / cos_zenith.clip(1e-3)))


def pv_power(irradiance: Series, site: Site) -> Series:
    """kW per kWp of an array that faces the equator, from global horizontal W/m².

    Within each interval the irradiance is given the shape of a clear sky, because an hourly
    mean combined with the sun's position at half past gives false peaks at dawn and dusk.
    """
    edges, seconds = irradiance.edges, np.diff(irradiance.edges)
    if not len(seconds):
        return irradiance
    parts = np.ceil(seconds.clip(1, _MAX_INTERVAL_SECONDS) / (3 * STEP_SECONDS)).astype(int)
    first, interval = np.cumsum(parts) - parts, np.repeat(np.arange(len(parts)), parts)
    share = (np.arange(len(interval)) - first[interval] + 0.5) / parts[interval]
    sun = sun_at(site, edges[interval] + share * seconds[interval])

    def mean(values: Array) -> Array:
        return np.asarray(np.add.reduceat(values, first) / parts)

    cos_zenith = np.cos(np.radians(sun.zenith)).clip(1e-3)
    ghi = irradiance.values.clip(0)[interval] * cos_zenith / mean(cos_zenith)[interval]
    tilt = float(np.clip(0.8 * abs(site.latitude), 10, 40))
    power = array_power(np.nan_to_num(ghi), sun, tilt, equator_azimuth(site))
    return Series(edges, np.where(np.isnan(irradiance.values), np.nan, mean(power)))


def equator_azimuth(site: Site) -> float:
    return 180.0 if site.latitude >= 0 else 0.0


def array_power(ghi_w_m2: Array, sun: SunPosition, tilt: float, azimuth: float) -> Array:
    """kW per kWp of an array at this tilt and azimuth, from global horizontal W/m².

    The models are Erbs for the diffuse share, Hay-Davies for transposition, Faiman for the cell
    temperature in air of 20 °C, and PVWatts for the power.
    """
    from pvlib import irradiance, pvsystem, temperature

    split = irradiance.erbs(ghi_w_m2, sun.zenith, sun.day_of_year, max_zenith=85)
    on_array = irradiance.get_total_irradiance(
        tilt,
        azimuth,
        sun.zenith,
        sun.azimuth,
        split["dni"],
        ghi_w_m2,
        split["dhi"],
        dni_extra=irradiance.get_extra_radiation(sun.day_of_year),
        model="haydavies",
    )["poa_global"]
    cell_celsius = temperature.faiman(on_array, 20.0)
    direct_current = pvsystem.pvwatts_dc(on_array, cell_celsius, 1.0, _POWER_PER_KELVIN)
    return np.asarray(direct_current * (1 - _SYSTEM_LOSS) * _INVERTER_EFFICIENCY).clip(0, 1)


@cache
def _tzdata_rows(name: str) -> list[list[str]]:
    lines = files("tzdata").joinpath("zoneinfo", name).read_text(encoding="utf-8").splitlines()
    return [line.split() for line in lines if line.strip() and not line.startswith("#")]


def _degrees(text: str) -> float:
    """ISO 6709: a sign, two digits of latitude or three of longitude, minutes, maybe seconds."""
    whole = 3 if len(text) % 2 else 4
    minutes, seconds = int(text[whole : whole + 2]), int(text[whole + 2 :] or 0)
    degrees = int(text[1:whole]) + minutes / 60 + seconds / 3600
    return round(-degrees if text[0] == "-" else degrees, 4)
