"""Subscribes to every topic of a real Mosquitto, and checks that no private value appears."""

import threading

import msgpack
import numpy as np
import paho.mqtt.client as mqtt
import pytest

import gridflock
from gridflock.broker.servers import MosquittoBroker
from tests.scenarios import market, street

BUY, SELL, CAPACITY_KWH = 0.31415, 0.07182, 9.8696
HOMES = [
    {
        "count": 2,
        "tariff": {"buy": BUY, "sell": SELL},
        "battery": {"capacity_kwh": CAPACITY_KWH, "power_kw": 4.321},
        # A heater that is always on keeps the grid power from ever being just the load.
        "water_heaters": [{"power_kw": 2, "capacity_kwh": 6, "demand": 0.37, "flexible": False}],
    }
]
FIELDS = {
    "offer": {"plan", "round", "end", "kw", "responsive"},
    "range": {"at", "low", "best", "high", "metered"},
    "ask": {"end", "lost"},
    "goodbye": set(),
}
CLOSED_LOOP_FIELDS = FIELDS | {
    "offer": FIELDS["offer"] | {"replans"},
    "range": FIELDS["range"] | {"replans"},
    "replan_offer": {"start", "round", "kw", "responsive"},
}


@pytest.fixture
def simulate_and_capture(program):
    program("mosquitto")
    broker, received, ready, done = MosquittoBroker(), [], threading.Event(), threading.Event()
    broker.start()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    client.on_subscribe = lambda *_: ready.set()
    client.on_message = lambda _, __, m: done.set() if m.topic == "end" else received.append(m)
    client.connect(broker.endpoint.host, broker.endpoint.port)
    client.subscribe("#")
    client.loop_start()
    assert ready.wait(30)

    def run(scenario):
        results = gridflock.simulate(scenario, broker=str(broker.endpoint))
        client.publish("end", b"")
        assert done.wait(30)
        return results, [(message.topic, msgpack.unpackb(message.payload)) for message in received]

    yield run
    client.disconnect()
    client.loop_stop()
    broker.stop()


def numbers_in(value):
    if isinstance(value, dict | list):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from numbers_in(entry)
    elif isinstance(value, bytes):
        yield from np.frombuffer(value, "<f8")
    elif isinstance(value, float):
        yield value


def leaked(secrets, public):
    """The secrets that are among the public numbers. Round numbers prove nothing."""
    secrets = np.abs(np.asarray(secrets, dtype=float))
    secrets = secrets[np.abs(secrets - secrets.round(2)) > 1e-5]
    assert len(secrets)
    return [x for x in secrets if np.abs(public - x).min() < 2e-9]


@pytest.mark.parametrize("strategy", [None, "deterministic", "stochastic", "robust"])
@pytest.mark.parametrize("replan_minutes", [None, 120])
def test_nothing_from_behind_the_meter_is_on_the_broker(
    simulate_and_capture, tmp_path, strategy, replan_minutes
):
    changes = {"homes": HOMES, "plan_minutes": 120, "control_minutes": 60}
    changes["replan_minutes"] = replan_minutes
    fields = CLOSED_LOOP_FIELDS if replan_minutes else FIELDS
    scenario = market(tmp_path, strategy, **changes) if strategy else street(tmp_path, **changes)
    results, messages = simulate_and_capture(scenario)

    for topic, message in messages:
        if "/up/" in topic:
            assert set(message) == {"v", "type"} | fields[message["type"]]
    public = np.abs([x for _, message in messages for x in numbers_in(message)])
    for table in (results.plan, results.actual):
        for column in ("load_kw", "pv_kw", "soc"):
            assert not leaked(table[column], public), column
    costs = results.costs[["alone_cost", "planned_cost", "actual_cost"]].to_numpy().ravel()
    assert not leaked([*costs, BUY, SELL, CAPACITY_KWH], public)
    # The same search does find the grid power, which the homes do send.
    assert len(leaked(results.plan.grid_kw, public)) > 5
