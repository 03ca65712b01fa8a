"""Units as files and people write them."""

import re
from dataclasses import dataclass
from typing import Literal

from gridflock.readers import vocabulary

Measure = Literal["power", "price", "temperature", "irradiance", "other"]


@dataclass(frozen=True)
class Unit:
    """`value * factor + shift` is in kW, money per kWh, °C or W/m², times hours if `is_energy`."""

    name: str
    measure: Measure
    factor: float = 1.0
    shift: float = 0.0
    is_energy: bool = False


KW = Unit("kW", "power")
W = Unit("W", "power", 1e-3)
KWH = Unit("kWh", "power", is_energy=True)
CELSIUS = Unit("°C", "temperature")
OTHER = Unit("another unit", "other")
DEFAULTS: dict[Measure, Unit] = {
    "power": KW,
    "price": Unit("per kWh", "price"),
    "temperature": CELSIUS,
    "irradiance": Unit("W/m²", "irradiance"),
    "other": KW,
}

_AREA = "(/|per)? ?m ?2"
_SPELLINGS = {
    f"(kwh|kw hr) {_AREA}": Unit("kWh/m²", "irradiance", 1e3, is_energy=True),
    f"wh {_AREA}": Unit("Wh/m²", "irradiance", is_energy=True),
    f"mj ({_AREA}|/ hr)": Unit("MJ/m²", "irradiance", 1e6 / 3600, is_energy=True),
    f"j {_AREA}": Unit("J/m²", "irradiance", 1 / 3600, is_energy=True),
    f"kw {_AREA}": Unit("kW/m²", "irradiance", 1e3),
    f"w {_AREA}": DEFAULTS["irradiance"],
    "kwh / h": KW,
    "kwh|kw h|kilowatt ?hours?": KWH,
    "mwh|megawatt ?hours?": Unit("MWh", "power", 1e3, is_energy=True),
    "wh|watt ?hours?": Unit("Wh", "power", 1e-3, is_energy=True),
    "kw|kilowatts?": KW,
    "mw|megawatts?": Unit("MW", "power", 1e3),
    "w|watts?": W,
    "(°|deg|degrees?) ?c|celsius": CELSIUS,
    "(°|deg|degrees?) ?f|fahrenheit": Unit("°F", "temperature", 5 / 9, -160 / 9),
    "kelvin": Unit("K", "temperature", 1.0, -273.15),
}
_PATTERNS = [(re.compile(rf"(?<![^ ])({text})(?![^ ])"), unit) for text, unit in _SPELLINGS.items()]
_DEGREES = {"c": "celsius", "f": "fahrenheit", "k": "kelvin"}
_CENTS = "cents?|ct|cts|c|¢|p|pence|ore|rp|snt|gr|eurocents?|ceur|c €"
_MONEY = r"eur|euros?|usd|gbp|aud|nzd|cad|chf|[sdn][eko]k|pln|czk|huf|ron|jpy|kr|zl|€|\$|£|money"
_RATE = re.compile(rf"(?<![^ ])(?:({_CENTS})|({_MONEY})) (?:/ |per |pro )?([km])wh\b")
_BARE_RATE = re.compile(r"(?:^|(?:costs?|rate|tariff) )(?:/|per) [km]wh\b")
_IN_CENTS = vocabulary.Vocabulary("cents? ct ¢ pence ore p$ c$")


def unit_in(text: str) -> Unit | None:
    """The unit that a name, a caption or a setting spells out."""
    name = vocabulary.normalise(text)
    rate = _RATE.search(name)
    # A lone letter is cents only before a slash: "phase C kWh" is energy.
    if rate and (not re.fullmatch(r"[cp] [km]wh", rate[0]) or vocabulary.PRICE.found_in(text)):
        return _price(rate[2], bool(rate[1]), rate[3])
    if vocabulary.PRICE.found_in(text) or _BARE_RATE.search(name):
        per, cents = re.search(r"\b([km])wh\b", name), _IN_CENTS.found_in(text)
        return _price(None, cents, per[1] if per else "k") if per or cents else None
    degrees = re.search(r"(?:^|[\[(_ ])([cfk])(?:[\])]|$)", text.strip().lower())
    if degrees and vocabulary.TEMPERATURE.found_in(text):
        name = _DEGREES[degrees[1]]
    return next((unit for pattern, unit in _PATTERNS if pattern.search(name)), None)


def unit_of_column(heading: str, unit_labels: list[str], labels: list[str]) -> Unit | None:
    """The unit in a column's heading, or else in a column of units or another label of its rows."""
    measure = measure_of(heading)
    if (unit := unit_in(heading)) or measure == "other":
        return unit
    for text in unit_labels:
        if unit := unit_in(f"price {text}" if measure == "price" else text):
            return unit if measure in (None, unit.measure) else None
        if vocabulary.OTHER.found_in(text):
            return OTHER
    return next(filter(None, map(_unit_in_free_text, labels)), None) if measure is None else None


class UnitLookup:
    """Looks up a column's unit in the notes around a table and in the vendor's defaults."""

    def __init__(self, notes: list[str], vendor_units: dict[str, str]) -> None:
        self._publisher_units = vendor_units
        self._notes = [
            (f" {vocabulary.normalise(note)} ", unit)
            for note in notes
            if (unit := _unit_in_free_text(note))
        ]

    def unit_of(self, name: str, description: str) -> Unit | None:
        key, measure = vocabulary.normalise(name), measure_of(description)
        for note, unit in self._notes:
            names_column = note.startswith(f" {key} ") or (f" {key} " in note and " unit" in note)
            if names_column and measure in (None, unit.measure):
                return unit
        for pattern, text in self._publisher_units.items():
            if re.fullmatch(pattern, key):
                return unit_in(text)
        fitting = {unit for _, unit in self._notes if measure in (None, unit.measure)}
        if len(fitting) > 1:
            fitting &= {unit for note, unit in self._notes if vocabulary.UNIT.found_in(note)}
        weather = measure is None and any(u.measure not in ("power", "price") for u in fitting)
        return fitting.pop() if len(fitting) == 1 and not weather else None


def _unit_in_free_text(text: str) -> Unit | None:
    """The unit in a note or label, but not that of "4.6 kW", nor the W of "John W Smith"."""
    text = re.sub(
        r"(?i)(?<![\w.])\d[\d.,]*\s?[km]?w[hp]?\b|\(?[km]wp?\)?:?,? ?\d.*", "", text[:500]
    )
    unit = unit_in(text)
    alone = re.search(r"(?i)(^|[,:(\[_]|\bin|\ben) ?w($|[,)\]])|watt", text)
    return unit if unit != W or alone else None


def without_bracketed_unit(name: str) -> str:
    match = re.fullmatch(r"(.+?)\s*[\[(]([^\[(]*)[\])]", name)
    return match[1] if match and unit_in(match[2]) else name


def without_unit(name: str) -> str:
    return re.sub(r" [km]?wh?$", "", vocabulary.normalise(name))


def unit_of_setting(text: str, is_price: bool) -> Unit | None:
    """The unit that a `unit` setting names. For a price, "MWh" means per MWh."""
    as_price = unit_in(f"price {text}")
    return (
        as_price
        if is_price and as_price
        else unit_in(_DEGREES.get(vocabulary.normalise(text), text)) or as_price
    )


def counter_in(text: str) -> bool | None:
    """Whether a `unit` setting declares a running counter; None if it leaves that open."""
    return (
        True if vocabulary.COUNTER.found_in(text) else False if "interval" in text.lower() else None
    )


def is_counter_setting_only(text: str) -> bool:
    """Whether a `unit` setting is just "counter" or "per interval", and names no unit."""
    return vocabulary.COUNTER.fullmatch(text) or vocabulary.normalise(text) in (
        "interval",
        "per interval",
    )


def measure_of(name: str) -> Measure | None:
    """The quantity that a name without a unit suggests."""
    meanings: list[tuple[vocabulary.Vocabulary, Measure]] = [
        (vocabulary.OTHER, "other"),
        (vocabulary.PRICE, "price"),
        (vocabulary.TEMPERATURE, "temperature"),
        (vocabulary.IRRADIANCE, "irradiance"),
    ]
    return next((measure for words, measure in meanings if words.found_in(name)), None)


def _price(currency: str | None, cents: bool, prefix: str) -> Unit:
    per = {"k": "kWh", "m": "MWh"}[prefix]
    name = f"cents/{per}" if cents else f"{currency.upper()}/{per}" if currency else f"per {per}"
    return Unit(name, "price", (0.01 if cents else 1.0) * (1e-3 if prefix == "m" else 1.0))
