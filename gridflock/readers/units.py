"""Units as files and people write them."""

import re
from dataclasses import dataclass
from typing import Literal

from gridflock.readers import vocabulary

Measure = Literal["power", "price", "temperature", "irradiance", "other"]


@dataclass(frozen=True)
class Unit:
    """`value * factor + shift` is in kW, money per kWh, °C or W/m², times hours if `summed`."""

    name: str
    measure: Measure
    factor: float = 1.0
    shift: float = 0.0
    summed: bool = False


KW = Unit("kW", "power")
W = Unit("W", "power", 1e-3)
KWH = Unit("kWh", "power", summed=True)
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
    f"(kwh|kw hr) {_AREA}": Unit("kWh/m²", "irradiance", 1e3, summed=True),
    f"wh {_AREA}": Unit("Wh/m²", "irradiance", summed=True),
    f"mj ({_AREA}|/ hr)": Unit("MJ/m²", "irradiance", 1e6 / 3600, summed=True),
    f"j {_AREA}": Unit("J/m²", "irradiance", 1 / 3600, summed=True),
    f"kw {_AREA}": Unit("kW/m²", "irradiance", 1e3),
    f"w {_AREA}": DEFAULTS["irradiance"],
    "kwh / h": KW,
    "kwh|kw h|kilowatt ?hours?": KWH,
    "mwh|megawatt ?hours?": Unit("MWh", "power", 1e3, summed=True),
    "wh|watt ?hours?": Unit("Wh", "power", 1e-3, summed=True),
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
    name = vocabulary.plain(text)
    rate = _RATE.search(name)
    # A lone letter is cents only before a stroke: "phase C kWh" is energy.
    if rate and (not re.fullmatch(r"[cp] [km]wh", rate[0]) or vocabulary.PRICE.within(text)):
        return _price(rate[2], bool(rate[1]), rate[3])
    if vocabulary.PRICE.within(text) or _BARE_RATE.search(name):
        per, cents = re.search(r"\b([km])wh\b", name), _IN_CENTS.within(text)
        return _price(None, cents, per[1] if per else "k") if per or cents else None
    degrees = re.search(r"(?:^|[\[(_ ])([cfk])(?:[\])]|$)", text.strip().lower())
    if degrees and vocabulary.TEMPERATURE.within(text):
        name = _DEGREES[degrees[1]]
    return next((unit for pattern, unit in _PATTERNS if pattern.search(name)), None)


def unit_of_column(heading: str, stated: list[str], labels: list[str]) -> Unit | None:
    """The unit in a column's heading, or else in a column of units or another label of its rows."""
    named = measure_of(heading)
    if (unit := unit_in(heading)) or named == "other":
        return unit
    for text in stated:
        if unit := unit_in(f"price {text}" if named == "price" else text):
            return unit if named in (None, unit.measure) else None
        if vocabulary.OTHER.within(text):
            return OTHER
    return next(filter(None, map(_unit_in_prose, labels)), None) if named is None else None


class UnitNotes:
    """The units that the notes around a table give, and then those that its publisher uses."""

    def __init__(self, notes: list[str], habitual: dict[str, str]) -> None:
        self._habitual = habitual
        self._notes = [
            (f" {vocabulary.plain(note)} ", unit)
            for note in notes
            if (unit := _unit_in_prose(note))
        ]

    def unit_of(self, name: str, says: str) -> Unit | None:
        plain, named = vocabulary.plain(name), measure_of(says)
        for note, unit in self._notes:
            about = note.startswith(f" {plain} ") or (f" {plain} " in note and " unit" in note)
            if about and named in (None, unit.measure):
                return unit
        for pattern, text in self._habitual.items():
            if re.fullmatch(pattern, plain):
                return unit_in(text)
        fitting = {unit for _, unit in self._notes if named in (None, unit.measure)}
        if len(fitting) > 1:
            fitting &= {unit for note, unit in self._notes if vocabulary.UNIT.within(note)}
        weather = named is None and any(u.measure not in ("power", "price") for u in fitting)
        return fitting.pop() if len(fitting) == 1 and not weather else None


def _unit_in_prose(text: str) -> Unit | None:
    """Neither "4.6 kW" nor the W of "John W Smith" is the unit of a column."""
    text = re.sub(
        r"(?i)(?<![\w.])\d[\d.,]*\s?[km]?w[hp]?\b|\(?[km]wp?\)?:?,? ?\d.*", "", text[:500]
    )
    unit = unit_in(text)
    alone = re.search(r"(?i)(^|[,:(\[_]|\bin|\ben) ?w($|[,)\]])|watt", text)
    return unit if unit != W or alone else None


def without_bracketed_unit(name: str) -> str:
    found = re.fullmatch(r"(.+?)\s*[\[(]([^\[(]*)[\])]", name)
    return found[1] if found and unit_in(found[2]) else name


def without_unit(name: str) -> str:
    return re.sub(r" [km]?wh?$", "", vocabulary.plain(name))


def unit_of_setting(text: str, is_price: bool) -> Unit | None:
    """For a price, "MWh" means per MWh."""
    priced = unit_in(f"price {text}")
    return (
        priced
        if is_price and priced
        else unit_in(_DEGREES.get(vocabulary.plain(text), text)) or priced
    )


def counter_in(text: str) -> bool | None:
    """Whether a `unit` setting says that the values are a running counter, or that they are not."""
    return (
        True if vocabulary.COUNTER.within(text) else False if "interval" in text.lower() else None
    )


def is_only_about_counting(text: str) -> bool:
    return vocabulary.COUNTER.is_all_of(text) or vocabulary.plain(text) in (
        "interval",
        "per interval",
    )


def measure_of(name: str) -> Measure | None:
    """What a name without a unit says that its values are."""
    meanings: list[tuple[vocabulary.Vocabulary, Measure]] = [
        (vocabulary.OTHER, "other"),
        (vocabulary.PRICE, "price"),
        (vocabulary.TEMPERATURE, "temperature"),
        (vocabulary.IRRADIANCE, "irradiance"),
    ]
    return next((measure for vocabulary, measure in meanings if vocabulary.within(name)), None)


def _price(money: str | None, cents: bool, prefix: str) -> Unit:
    per = {"k": "kWh", "m": "MWh"}[prefix]
    name = f"cents/{per}" if cents else f"{money.upper()}/{per}" if money else f"per {per}"
    return Unit(name, "price", (0.01 if cents else 1.0) * (1e-3 if prefix == "m" else 1.0))
