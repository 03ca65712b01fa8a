"""Reads prices from an entity: the lists in its attributes, or else its state."""

import json
import re
from contextlib import suppress

import numpy as np

from gridflock.gateway.homeassistant.entities import EntityState
from gridflock.gateway.homeassistant_settings import EntityPrices
from gridflock.readers import payloads
from gridflock.readers.live_profile import LiveProfile
from gridflock.readers.payloads import PayloadError
from gridflock.series.time_grid import TimeGrid

_CENTS = "c", "ct", "cts", "cent", "cents", "¢", "p", "öre", "øre", "ore", "rp", "gr"
_PER_KWH = {"wh": 1000.0, "kwh": 1.0, "mwh": 0.001}
_MAX_DISAGREEMENT = 20


def feed_prices(
    feed: LiveProfile, source: EntityPrices, entity: EntityState | None, timezone: str, now: float
) -> None:
    """Give `feed` what the entity says, or the reason why that cannot be used."""
    try:
        if entity is None:
            raise PayloadError("does not exist in Home Assistant")
        scale, lists = unit_scale(entity.unit), price_lists(source, entity, timezone)
        for records in lists:
            _compare(records, source, entity, timezone, now)
    except PayloadError as error:
        feed.fail(f"{source.entity} {error}.")
        return
    for payload in [json.dumps(records) for records in lists] or [entity.state]:
        feed.on_message(now, payload.encode(), unit_scale=scale)


def unit_scale(unit: str) -> float:
    """What turns a price in this unit into whole money per kWh."""
    money, _, energy = (part.strip() for part in unit.lower().partition("/"))
    if (energy and energy not in _PER_KWH) or re.fullmatch(r"[km]?wh?|%|°[cf]|v|a", money):
        raise PayloadError(f"is in {unit[:20]!r}, but a price is in money per kWh or MWh")
    return _PER_KWH.get(energy, 1.0) * (0.01 if money.rstrip(".") in _CENTS else 1.0)


def price_lists(source: EntityPrices, entity: EntityState, timezone: str) -> list[object]:
    """A forecast comes first, so that the published prices replace it."""
    attributes = entity.attributes
    if missing := [name for name in source.attribute if name not in attributes]:
        raise PayloadError(f"has no attribute {missing[0]}. It has {', '.join(attributes)[:300]}")
    if source.attribute:
        return [attributes[name] or [] for name in source.attribute]
    lists: list[object] = []
    for name in sorted(attributes, key=lambda name: "forecast" not in name):
        if isinstance(attributes[name], list | dict):
            with suppress(PayloadError):
                payloads.prices(attributes[name], timezone, source.column)
                lists.append(attributes[name])
    return lists


def _compare(
    records: object, source: EntityPrices, entity: EntityState, timezone: str, now: float
) -> None:
    """The unit is that of the state. A list in another would be misread a hundredfold."""
    if source.scale != 1 or not isinstance(records, list | dict):
        return
    try:
        stated = abs(payloads.number(entity.state))
        series = payloads.prices(records, timezone, source.column)
    except PayloadError:
        return
    # The state lags at the turn of the hour, and may be a mean. So it need only be near any.
    listed = abs(series.over(TimeGrid(int(now) // 900 * 900 - 3600, 900, 8)))
    least = float(np.fmin.reduce(listed))
    if stated and least > max(_MAX_DISAGREEMENT * stated, 2):
        raise PayloadError(
            f"says {entity.state} {entity.unit}, but lists {least:g} or more, in another unit. "
            "Set `column` or `scale`"
        )
