"""Prices for a live party, from a topic, a file or a daily table."""

import json
from datetime import date, timedelta

import numpy as np
import pytest

from gridflock.config.errors import InputError
from gridflock.readers.live_profile import LiveProfile, TopicSource
from gridflock.series.quantity import FileSource
from gridflock.series.time_grid import TimeGrid, local

ZONE = "Europe/Berlin"
DAY = TimeGrid.for_day(date(2026, 1, 14), ZONE, 60)
HOURLY = np.arange(24) / 100


def make_feed(source):
    warnings = []
    return LiveProfile("buy", source, "price", ZONE, warnings.append), warnings


def stamp(instant):
    return local(instant, ZONE).isoformat()


def records(grid, prices, start="start", price="price"):
    return [{start: stamp(t), price: p} for t, p in zip(grid.edges, prices, strict=False)]


def publish(feed, value, now=DAY.start, **options):
    feed.on_message(now, json.dumps(value).encode(), **options)


AWATTAR = [
    {"start_timestamp": 1000 * t, "end_timestamp": 1000 * (t + 3600), "marketprice": 1000 * p}
    for t, p in zip(DAY.edges, HOURLY, strict=False)
]
QUARTERS = records(DAY.with_step(900), np.repeat(HOURLY, 4) + np.tile([-1, 1, 2, -2], 24))


@pytest.mark.parametrize(
    ("source", "payload"),
    [
        ({}, records(DAY, HOURLY)),
        ({}, records(DAY, HOURLY, "startsAt", "total")[::-1]),
        ({}, QUARTERS),
        ({}, {stamp(t)[:16]: str(p) for t, p in zip(DAY.edges, HOURLY, strict=False)}),
        ({"path": "data", "scale": 0.001}, {"data": AWATTAR}),
        ({"column": "net", "offset": 0.2}, records(DAY, HOURLY - 0.2, price="net")),
    ],
)
def test_prices_on_a_topic_are_read_in_their_usual_shapes(source, payload):
    feed, warnings = make_feed(TopicSource(topic="t", **source))
    publish(feed, payload, retained=True)
    assert feed.prices(DAY, DAY.start) == pytest.approx(HOURLY)
    assert not warnings


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"unavailable",
        b"\xff\xfe",
        b"[0.1, 0.2]",
        b'[{"start": "soon", "price": 1}]',
        b'[{"start": null, "price": 1}]',
        b'[{"start": 1768345200, "price": NaN}]',
        b'[{"start": 1768345200, "cost": 1}]',
        b'{"today": [1]}',
        b"[" * 5000,
        b" " * 2**21,
    ],
    ids=range(11),
)
def test_a_bad_message_draws_a_warning_and_known_prices_are_kept(payload):
    feed, warnings = make_feed(TopicSource(topic="spot/de"))
    publish(feed, records(DAY, HOURLY))
    feed.on_message(DAY.start, payload)
    assert feed.prices(DAY, DAY.start) == pytest.approx(HOURLY)
    assert len(warnings) == 1
    assert warnings[0].startswith("buy: spot/de ")


def test_one_number_holds_to_the_end_of_the_hour_unless_it_was_retained():
    feed, _ = make_feed(TopicSource(topic="t"))
    publish(feed, 0.9, retained=True)
    publish(feed, 0.3, now=DAY.start + 3602)
    assert feed.over(DAY)[:3] == pytest.approx([np.nan, 0.3, np.nan], nan_ok=True)


def test_i4_prices_that_end_early_are_last_week_s_by_the_local_clock():
    today = TimeGrid.for_day(date(2026, 3, 31), ZONE, 60)
    feed, warnings = make_feed(TopicSource(topic="t"))
    for days_back, values in ((7, HOURLY + 1), (1, HOURLY + 2), (0, HOURLY[:18])):
        day = TimeGrid.for_day(today.day - timedelta(days_back), ZONE, 60)
        publish(feed, records(day, values), now=day.start)
    assert feed.prices(today, today.start) == pytest.approx([*HOURLY[:18], *HOURLY[18:] + 1])
    assert warnings == [
        "buy has no prices on 2026-03-31 from 18:00 to 24:00. "
        "It uses last week's at the same hours."
    ]


def test_in_the_first_week_an_earlier_day_stands_in_and_then_the_mean():
    feed, warnings = make_feed(TopicSource(topic="t"))
    with pytest.raises(InputError, match="buy has no prices for 2026-01-14"):
        feed.prices(DAY, DAY.start)
    publish(feed, records(DAY, [0.1, 0.3]))
    tomorrow = TimeGrid.for_day(date(2026, 1, 15), ZONE, 60)
    assert feed.prices(tomorrow, DAY.start) == pytest.approx([0.1, 0.3] + [0.2] * 22)
    assert "an earlier day's" in warnings[0]
    assert "the mean" in warnings[1]


def test_a_gap_in_a_list_stays_a_gap():
    feed, _ = make_feed(TopicSource(topic="t"))
    publish(feed, records(DAY, HOURLY)[:5] + records(DAY, HOURLY)[9:])
    assert np.flatnonzero(np.isnan(feed.over(DAY))).tolist() == [5, 6, 7, 8]


def test_a_file_is_read_again_when_it_changes_and_its_prices_outlast_it(tmp_path):
    path = tmp_path / "prices.csv"

    def write(values):
        rows = (f"{row['start']},{row['price']}\n" for row in records(DAY, values))
        path.write_text("time,price\n" + "".join(rows))

    feed, warnings = make_feed((FileSource(file=path), 0.1))
    write(HOURLY)
    assert feed.prices(DAY, DAY.start) == pytest.approx(HOURLY + 0.1)
    write(2 * HOURLY)
    assert feed.prices(DAY, DAY.start) == pytest.approx(2 * HOURLY + 0.1)
    path.unlink()
    assert feed.prices(DAY, DAY.start) == pytest.approx(2 * HOURLY + 0.1)
    assert "prices.csv" in warnings[-1]


def test_a_daily_table_needs_no_history():
    feed, _ = make_feed({"06:00": 0.3, "22:00": 0.1})
    assert feed.prices(DAY, DAY.start)[[5, 6, 22]] == pytest.approx([0.1, 0.3, 0.1])
