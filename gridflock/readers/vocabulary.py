"""Keywords for recognising the names in a file, in the languages that exports come in."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache


@lru_cache(maxsize=2**16)
def normalise(name: str) -> str:
    """Lower-case words without accents: "ÉnergieActive_kWh" is "energie active kwh"."""
    text = unicodedata.normalize("NFKD", name[:500].replace("ø", "o").replace("Ø", "O"))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    # A tool that splits names at their capitals makes "K Wh" of kWh.
    text = re.sub(r"(?i)(?<![a-z])(k|m(?=.wh))[ _.-](wh?)(?![a-z])", r"\1\2", text)
    text = re.sub(r"(?i:kwh)|M[Ww]h|kW(?![a-z])", lambda unit: f" {unit[0].lower()} ", text)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+|[/%°€$£¢]", text.lower()))


class Vocabulary:
    """Whole words, written as regular expressions. `*` stands for any letters, `_` for a space."""

    def __init__(self, words: str) -> None:
        choices = "|".join(words.split()).replace("*", "[a-z]*").replace("_", " ")
        self._pattern = re.compile(rf"(?<![^ ])(?:{choices})(?![^ ])")

    def found_in(self, name: str) -> bool:
        return bool(self._pattern.search(normalise(name)))

    def fullmatch(self, name: str) -> bool:
        return bool(self._pattern.fullmatch(normalise(name)))

    def removed_from(self, name: str) -> str:
        return " ".join(self._pattern.sub("", normalise(name)).split())


TIME = Vocabulary(
    "*time *timestamp* date* *date datum* unix* epoch* ts t utc start* end from zeit* tijd* "
    "horodat* fecha data day dag giorno last_changed last_updated"
)
DAY_FIRST = Vocabulary("datum *datum zeit* tijd* fecha giorno horodat* debut mtu ean")
"""Headings from countries and publishers that never put the month first."""
START = Vocabulary("start* *start from begin* von van vanaf debut desde inicio inizio fra od")
END = Vocabulary(
    "end ends ending ende end(time|date) *yend to until till bis tot eind* fin hasta do"
)
BOOKKEEPING = Vocabulary("updated created modified published issued exported received inserted")
YEAR = Vocabulary("year yr yyyy jahr jaar annee ano anno")
MONTH = Vocabulary("month mo mm monat maand mois mes mese")
DAY = Vocabulary("day dy dd tag dag jour dia giorno")
DAY_OF_YEAR = Vocabulary("doy day_of_year")
HOUR = Vocabulary(
    "hour hr hh he hora ora heure stunde uur timme godzina hodina period* interval "
    "(settlement|trading|delivery)_?(period|hour) hour_(ending|beginning|of_day) (start|end)_hour"
)
MINUTE = Vocabulary("minute min mi mn")
ZONE = Vocabulary("time_?zone tz zeitzone utc_offset")
TIMES = Vocabulary("times? timestamps?")
TOTAL = Vocabulary("*total* sum* gesamt* totaal som somme average mean min* max*")

OWNER = Vocabulary(
    r"(home|house|household|customer|site|building|dwelling|entity|statistic|sensor|user|lcl|data)"
    r"(_?(id|no|nr|number|name))? id nmi cups mpan mprn ean(_code)? prm pod"
)
REGISTER = Vocabulary("register direction channel richting")
UNIT = Vocabulary("units? uom eenheid einheit unite unidad* unita enhet enhed")
DETAIL = Vocabulary(
    "id index(_level_0)? unnamed(_[0-9]+)? row status quality flags? issues notes? comments? "
    "remarks? description version duration resolution interval(_length)? post_?code zip "
    "weekday week serial(_number)? meter_?(id|number|serial|nummer) account(_number)? "
    "latitude longitude contract contador (generator_)?capacity events_occurred"
)

IMPORT = Vocabulary(
    "import* offtake afname levering *bezug purchased bought delivered from_grid soutir* "
    "prelevement prelev* consum(o|os) consommation* consumption verbruik *verbrauch usage "
    "forbruk forbrug forbrukning kulutus pobor* odber ae"
)
SELF_USE = Vocabulary("self autocons* eigenverbrauch")
GRID = Vocabulary("import* purchased bought from_grid netzbezug offtake")
LOAD = Vocabulary("load consum(?!er)* demand aggregate mains *verbrauch gc")
EXPORT = Vocabulary(
    "export* inject* teruglever* invoeding *einspeis* feed_?in returned received sold to_grid "
    "vertid* excedent* immess* oddan* as_kwh"
)
PV = Vocabulary("pv solar produc(?!er)* produz* generat* yield erzeugung *ertrag opwek* gg")
TARIFF = Vocabulary(
    "day night dag nacht jour nuit (off|on)_?peak peak low high normal normaal laag hoog dal "
    "piek ht nt t[1-4] (tariff?|tarief|rate)(_[1-4])? (laag|hoog)tarief"
)
ALL_TARIFFS = "(all tariffs)"
COUNTER = Vocabulary("counter cumul* accumul* meterstand* zahlerstand stand lifetime today")
POWER = Vocabulary("power leistung vermogen puissance potencia potenza effekt")
ENERGY = Vocabulary(
    "energ* usage consum* consommation verbruik *verbrauch volume yield levering afname"
)
PRICE = Vocabulary("*prices? *preis* prix *prijs* precio* prezzo preco *pris cena hinta rrp lmp")
TEMPERATURE = Vocabulary("temp *temperatu* t2m")
IRRADIANCE = Vocabulary("ghi irradia* allsky_sfc_sw_dwn shortwave_radiation globalstrahlung")
TILTED = Vocabulary("g_i gti poa inclined tilted")
OTHER = Vocabulary(
    "costs? kosten cout coste importe charges amount_due volt* spannung frequency hz "
    "current(?!_[a-z]{4}) % m3 therms? ohm k?varh? k?vah? reactive reactiva soc humidity gas "
    "wind_speed co2"
)


def join_names(names: Sequence[str], limit: int = 8) -> str:
    """The first `limit` names, joined for a message, and a count of the rest."""
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(name[:60] for name in names[:limit]) + rest
