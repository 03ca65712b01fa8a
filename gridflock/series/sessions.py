"""A car's charging sessions, and how settings name a file of them."""

from typing import Literal, NamedTuple

from gridflock.config.settings import LocalPath, Settings, Timezone


class Session(NamedTuple):
    """One stay at the charger: two instants, and the energy that the driver wants at the plug."""

    arrive: float
    depart: float
    energy_kwh: float


class SessionFile(Settings):
    """A data file with the columns arrive, depart, energy_kwh, and optionally home."""

    file: LocalPath
    home: str = "{id}"
    """The value of the column `home` in this car's rows."""
    timezone: Timezone | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None
