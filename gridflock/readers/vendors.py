"""Defaults for well-known exports: facts that are in the vendor's manual and not in the file."""

import re
from dataclasses import dataclass, field
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal

from gridflock.readers import vocabulary
from gridflock.readers.table import RawTable
from gridflock.series.solar import Site

Stamp = Literal["start", "end"]

_REFIT_COLUMNS = 11


@dataclass(frozen=True)
class VendorDefaults:
    """What to assume about a file where the file itself does not state it."""

    zone: tzinfo | None = None
    zone_is_certain: bool = False
    stamp: Stamp | None = None
    column: str | None = None
    """The column that is read unless another is asked for."""
    units: dict[str, str] = field(default_factory=dict)
    """Units, keyed by a regular expression for the column's normalised name."""
    on_change: bool = False
    """Whether a row is written only when the value changes, so that missing rows are no gap."""
    whole_hours: bool = False
    """Whether a stamp anywhere in an hour stands for that hour."""
    site: Site | None = None


def vendor_defaults(table: RawTable) -> VendorDefaults:
    """Recognises the vendor from the table's column names and notes."""
    names = {vocabulary.normalise(name) for name in table.names[:100]}
    notes = "\n".join(table.notes)
    if {"entity id", "state"} <= names:
        return VendorDefaults(column="state", on_change=True)
    if "horodate" in names or ("interval length" in names and "usage_point_id" in notes):
        return VendorDefaults(stamp="end", column="valeur")  # Enedis
    if {"cups", "fecha hora"} <= names:  # Spain's distributors
        return VendorDefaults(stamp="end")
    if {"aggregate", "appliance1"} <= names:  # REFIT
        return VendorDefaults(column="aggregate", units={r"aggregate|appliance\d": "W"})
    if re.search(r"(?i)house_?\d", table.file) and _is_headerless_refit(table):
        return VendorDefaults(column="column 2", units={".*": "W"})
    if "h sun" in names or {"time utc", "g h"} <= names:
        units = {"p": "W", "g[bdr]? [hin]": "W/m2", "t2m": "°C"}  # PVGIS
        return VendorDefaults(UTC, True, "start", "p", units, whole_hours=True, site=_site(notes))
    if "allsky sfc sw dwn" in names or re.search("(?i)nasa/power", notes):
        return _nasa_power(notes)
    yields = sorted(names & {"metering tot whout", "total yield"})
    if yields and "version csv" in notes.lower():  # SMA
        return VendorDefaults(stamp="end", column=yields[0])
    if {"settlementdate", "rrp"} <= names:  # AEMO
        market_time = timezone(timedelta(hours=10))
        return VendorDefaults(
            market_time, True, "end", "rrp", {"rrp": "AUD/MWh", "totaldemand": "MW"}
        )
    if {"interval start", "interval end", "consumption"} <= names:  # Octopus
        return VendorDefaults(units={"consumption": "kWh"})
    if {"value inc vat", "valid from"} <= names:  # Octopus
        return VendorDefaults(column="value inc vat", units={"value ... vat": "p/kWh"})
    if {"starts at", "total"} <= names:  # Tibber
        return VendorDefaults(column="total", units={"total|energy|tax": "per kWh"})
    if any(name.startswith("entry per area") for name in names):  # Nord Pool
        currency = re.search(r"(?im)^currency: ([a-z]{3})$", notes)
        return VendorDefaults(
            units={"entry per area .*": f"price {currency[1] if currency else ''}/MWh"}
        )
    return VendorDefaults(site=_site(notes))


def _is_headerless_refit(table: RawTable) -> bool:
    return table.names == [f"column {col + 1}" for col in range(_REFIT_COLUMNS)]


def _nasa_power(notes: str) -> VendorDefaults:
    """Timestamps are in UTC on request, else in mean solar time rounded to a whole hour."""
    site, column = _site(notes), "allsky sfc sw dwn"
    if re.search(r"(?i)\butc\b", notes):
        return VendorDefaults(UTC, True, "start", column, site=site)
    solar = timezone(timedelta(hours=round(site.longitude / 15))) if site else None
    stated = bool(site and re.search(r"(?i)\blst\b", notes))
    return VendorDefaults(solar, stated, "start", column, site=site)


def _site(notes: str) -> Site | None:
    number = r"(-?\d{1,3}(?:[.,]\d+)?)"
    matches = [
        re.search(rf"(?i)\b{name}[a-z ()]*[:,\s]+{number}", notes)
        or re.search(rf"geometry\.coordinates\.{index}: {number}", notes)
        for name, index in (("latitude", 1), ("longitude", 0))
    ]
    degrees = [float(match[1].replace(",", ".")) for match in matches if match]
    on_earth = len(degrees) == 2 and abs(degrees[0]) <= 90 and abs(degrees[1]) <= 180
    return Site(*degrees) if on_earth else None
