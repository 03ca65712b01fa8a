import asyncio
import json
import time
from datetime import UTC, date, datetime

import pytest

from gridflock.broker.servers import MosquittoBroker
from gridflock.config.errors import InputError
from gridflock.protocol.daemon import cancel_and_wait
from gridflock.series.time_grid import TimeGrid
from tests.coordinator.service.scripted_community import ScriptedCommunity, ScriptedHome, at


def market(now, folder, **table):
    tables = {"coordinator": {"objective": "market"}, "market": table}
    return ScriptedCommunity({"ash": ScriptedHome(2.0)}, now, folder, **tables)


def test_a_late_price_file_is_waited_for_and_stands_in_a_week_later(tmp_path):
    community = market(at("00:01"), tmp_path, price={"file": "prices.csv"})
    assert community.run(at("00:03")).today.result is None
    assert any(
        "cannot plan 2026-06-10" in warning and "prices.csv" in warning
        for warning in community.warnings
    )
    rows = [f"2026-06-10T{hour:02}:00+02:00,{0.1 if hour < 12 else 0.3}" for hour in range(24)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))
    cost = 2.0 * (12 * 0.1 + 12 * 0.3)
    assert community.run(at("00:06")).today.result.costs["energy"] == pytest.approx(cost)

    (tmp_path / "prices.csv").unlink()
    community.now = at("00:01", "2026-06-17")
    community.restart()
    status = community.run(at("00:03", "2026-06-17"))
    assert status.today.result.costs["energy"] == pytest.approx(cost)
    assert any("last week's" in warning for _, warning in status.warnings)


def test_imbalance_prices_come_from_their_own_tables(tmp_path):
    community = market(
        at("00:01"), tmp_path, price=0.2, shortfall_price={"00:00": 0.5, "12:00": 0.1}
    )
    prices = community.prices.forecast(TimeGrid.for_day(date(2026, 6, 10), "Europe/Berlin", 60))
    assert prices.shortfall == pytest.approx([0.5] * 12 + [0.2] * 12)
    assert prices.surplus == pytest.approx([0.14] * 24)


def test_prices_come_from_a_topic_on_their_own_broker(program, tmp_path):
    program("mosquitto")
    server, hour = MosquittoBroker(), int(time.time()) // 3600 * 3600
    starts = [datetime.fromtimestamp(hour + 3600 * n, UTC).isoformat() for n in range(3)]
    payload = json.dumps([{"start": start, "price": 100 * n} for n, start in enumerate(starts)])
    source, broker = {"topic": "spot", "scale": 0.001}, {"url": str(server.endpoint)}
    prices = market(hour, tmp_path, price=source, broker=broker).prices

    async def exercise():
        async with server.endpoint.client(None) as exchange:
            await exchange.publish("spot", payload, qos=1, retain=True)
        listening = asyncio.create_task(prices.listen())
        async with asyncio.timeout(30):
            while not prices.refresh(hour).records:
                await asyncio.sleep(0.02)
        await cancel_and_wait(listening)

    server.start()
    try:
        asyncio.run(exercise())
    finally:
        server.stop()
    assert prices.forecast(TimeGrid(hour, 3600, 3)).energy == pytest.approx([0, 0.1, 0.2])


def test_a_market_needs_prices_and_a_topic_needs_a_broker(tmp_path):
    with pytest.raises(InputError, match=r"there is no \[market\]"):
        ScriptedCommunity({}, 0, coordinator={"objective": "market"})
    with pytest.raises(InputError, match=r"no \[market.broker\]"):
        market(0, tmp_path, price={"topic": "spot"})
