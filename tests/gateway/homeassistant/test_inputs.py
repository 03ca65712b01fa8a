"""Prices from entities in the layouts of well-known integrations, and signs from history."""

from datetime import UTC, datetime

import numpy as np
import pytest

from gridflock.gateway.homeassistant.entities import EntityState
from gridflock.gateway.homeassistant.prices import feed_prices
from gridflock.gateway.homeassistant_settings import EntityPrices
from gridflock.gateway.signs import wrong_signs
from gridflock.readers.live_profile import LiveProfile, TopicSource
from gridflock.series.time_grid import TimeGrid
from tests.gateway.rig import NIGHT


def listed(start, price, values, first=0):
    hours = (datetime.fromtimestamp(NIGHT + 3600 * (first + n), UTC) for n in range(len(values)))
    return [{start: at.isoformat(), price: value} for at, value in zip(hours, values, strict=True)]


def fed(state, unit, keys=None, **attributes):
    source = EntityPrices(entity="sensor.price", **(keys or {}))
    topic = TopicSource(topic="p", **source.model_dump(include={"column", "scale", "offset"}))
    feed = LiveProfile("buy", topic, "price", "Europe/Berlin", lambda warning: None)
    entity = EntityState(state, attributes | {"unit_of_measurement": unit})
    feed_prices(feed, source, entity, "Europe/Berlin", NIGHT + 60)
    return feed.fault or feed.over(TimeGrid(int(NIGHT), 3600, 3))


@pytest.mark.parametrize(
    "prices",
    [
        fed(
            "20",
            "Øre/kWh",
            today=[20, 30],
            raw_today=listed("start", "value", [20, 30]),
            raw_tomorrow=listed("start", "value", [-5], 2),
        ),
        fed("200", "EUR/MWh", prices=listed("time", "price", [200, 300, -50]), raw_tomorrow=None),
        fed("2026-01-14T00:00:00", "", rates=listed("start", "value_inc_vat", [0.2, 0.3, -0.05])),
        fed(
            "0.2",
            "DKK/kWh",
            raw_today=listed("hour", "price", [0.2, 0.3]),
            forecast=listed("hour", "price", [9, -0.05], 1),
        ),
        fed(
            "1",
            "c/kWh",
            {"column": "per", "scale": 2, "offset": 0.1},
            data=listed("start_time", "per", [5, 10, -7.5]),
        ),
    ],
)
def test_lists_are_found_and_converted_to_money_per_kwh(prices):
    assert prices == pytest.approx([0.2, 0.3, -0.05])


def test_an_entity_without_a_list_gives_the_price_of_this_hour():
    assert fed("31", "p/kWh", device_class="monetary") == pytest.approx(
        [0.31, np.nan, np.nan], nan_ok=True
    )


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (fed("400", "W"), "is in 'W', but a price is in money per kWh"),
        (fed("1.1", "EUR/m³"), "is in 'EUR/m³'"),
        (fed("unavailable", "EUR/kWh"), "says 'unavailable'"),
        (fed("1", "EUR/kWh", {"attribute": "raw"}, today=[]), "has no attribute raw. It has today"),
        (fed("0.2", "EUR/kWh", data=listed("start", "price", [20, 30])), "in another unit"),
    ],
)
def test_what_is_no_price_is_refused(fault, complaint):
    assert complaint in fault


def two_days(sun_kw):
    """A home in self-use with a battery of 5 kWh, in hourly means."""
    hour = np.arange(48) % 24
    pv_kw, load_kw = sun_kw * np.sin((hour - 6) * np.pi / 12).clip(0), 0.6 + (hour > 17)
    battery_kw, stored_kwh = [], [2.0]
    for surplus_kw in pv_kw - load_kw:
        stored_kwh.append(np.clip(stored_kwh[-1] + surplus_kw, 0, 5))
        battery_kw.append(stored_kwh[-1] - stored_kwh[-2])
    powers_kw = {"grid": load_kw - pv_kw + battery_kw, "pv": pv_kw, "battery": np.array(battery_kw)}
    return powers_kw, np.convolve(stored_kwh, [0.1, 0.1], "valid"), pv_kw < 0.01


@pytest.mark.parametrize("wrong", [(), ("grid",), ("pv",), ("battery",), ("battery", "grid")])
@pytest.mark.parametrize("sun_kw", [2, 6])
def test_exactly_the_reversed_readings_are_named(wrong, sun_kw):
    powers_kw, soc, is_dark = two_days(sun_kw)
    read_kw = {name: -kw if name in wrong else kw for name, kw in powers_kw.items()}
    assert tuple(text.split()[0] for text in wrong_signs(read_kw, soc, is_dark)) == wrong


def test_neither_unmetered_pv_nor_a_lack_of_history_looks_like_a_wrong_sign():
    powers_kw, soc, is_dark = two_days(6)
    assert wrong_signs(powers_kw | {"pv": np.zeros(48)}, soc, is_dark) == []
    assert (
        wrong_signs({name: kw * np.nan for name, kw in powers_kw.items()}, soc * np.nan, is_dark)
        == []
    )
