"""Two XML formats: Green Button meter data and ENTSO-E market documents."""

import re
from datetime import datetime, timedelta
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from gridflock.config.errors import InputError
from gridflock.readers import limits, table
from gridflock.readers.table import RawTable

_ESPI_UNITS = {"72": "Wh", "38": "W"}
_ESPI_DIRECTIONS = {"1": "import", "4": "net", "19": "export"}
_ESPI_COUNTERS = {"1", "3", "9"}


def read(file: str, text: str) -> RawTable:
    refuse_entities(file, text)
    try:
        root = ElementTree.fromstring(text.lstrip())
        if root.find(".//{*}IntervalReading") is not None:
            return _green_button(file, root)
        if root.find(".//{*}Point/{*}price.amount") is not None:
            return _entsoe(file, root)
    except InputError:
        raise
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise InputError(f"{file}: this XML is damaged: {error}. Export it again.") from None
    raise InputError(
        f"{file}: this XML holds neither Green Button readings nor ENTSO-E prices. "
        "Export the data as CSV."
    )


def refuse_entities(file: str, text: str) -> None:
    """Entities can grow a few bytes into gigabytes, and no data file needs them."""
    if "<!ENTITY" in text:
        raise InputError(f"{file}: its XML declares entities, which are not read. Export it again.")


def _text(element: Element, path: str, default: str = "") -> str:
    found = element.findtext(".//" + "/".join(f"{{*}}{tag}" for tag in path.split("/")))
    return (found or "").strip() or default


def _green_button(file: str, root: Element) -> RawTable:
    columns: dict[str, list[str]] = {
        name: [] for name in ("site", "channel", "unit", "start", "end", "value")
    }
    entries = root.findall(".//{*}entry") or [root]
    types = {_self_link(e): e for e in entries if e.find(".//{*}ReadingType") is not None}
    # A MeterReading links to its ReadingType, and its address is a prefix of its IntervalBlocks'.
    type_by_address = {
        _self_link(entry): types[link.get("href", "")]
        for entry in entries
        for link in entry.findall("{*}link")
        if entry.find(".//{*}MeterReading") is not None and link.get("href") in types
    }
    latest_type = next(iter(types.values()), root)
    for entry in entries:
        if entry.find(".//{*}ReadingType") is not None:
            latest_type = entry
        address = _self_link(entry).partition("/IntervalBlock")[0]
        reading_type = type_by_address.get(address, latest_type)
        site = re.search(r"UsagePoint/([^/]+)", address)
        unit = _ESPI_UNITS.get(_text(reading_type, "uom", "72"), "gas or other")
        if _text(reading_type, "accumulationBehaviour") in _ESPI_COUNTERS:
            unit += " counter"
        direction = _ESPI_DIRECTIONS.get(_text(reading_type, "flowDirection", "1"), "total")
        exponent = int(_text(reading_type, "powerOfTenMultiplier", "0"))
        for reading in entry.iterfind(".//{*}IntervalReading"):
            start, value = int(_text(reading, "start")), _text(reading, "value")
            end = start + int(_text(reading, "duration") or _text(reading_type, "intervalLength"))
            row = site[1] if site else "", direction, unit, start, end, f"{value}e{exponent}"
            for cells, cell in zip(columns.values(), row, strict=True):
                cells.append(str(cell))
    if len(set(columns["site"])) == 1:
        del columns["site"]
    return table.from_columns(file, columns)


def _self_link(entry: Element) -> str:
    link = entry.find("{*}link[@rel='self']")
    return "" if link is None else link.get("href", "")


def _entsoe(file: str, root: Element) -> RawTable:
    columns: dict[str, list[str]] = {
        name: [] for name in ("series", "unit", "start", "end", "price")
    }
    for series in root.iterfind(".//{*}TimeSeries"):
        unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
        for period in series.iterfind("{*}Period"):
            start, end = (datetime.fromisoformat(_text(period, tag)) for tag in ("start", "end"))
            resolution = _text(period, "resolution")
            step = timedelta(minutes=max(int(resolution.removeprefix("PT").removesuffix("M")), 1))
            prices = {
                int(_text(point, "position")): _text(point, "price.amount")
                for point in period.iterfind("{*}Point")
            }
            count, price = (end - start) // step, ""
            cells = (len(columns["price"]) + count) * len(columns)
            limits.check_count(file, cells, limits.MAX_DOCUMENT_CELLS, "cells")
            for i in range(count):
                # Curves of type A03 leave out a point that repeats the one before.
                price = prices.get(i + 1, price if _text(series, "curveType") == "A03" else "")
                times = ((start + steps * step).isoformat() for steps in (i, i + 1))
                row = f"{resolution} {sequence}".strip(), unit, *times, price
                for column, cell in zip(columns.values(), row, strict=True):
                    column.append(cell)
    return table.from_columns(file, columns)
