"""Whatever the bytes, a decoder returns a valid message or raises ProtocolError."""

import struct
import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridflock.protocol import messages as m

KW = np.array([1.5, -2.0])
GRID = {"start": 0, "step": 43200, "steps": 2}
UP = [
    m.Offer(plan=5, round=1, end=86400, kw=KW),
    m.CommitRequest(end=86400, lost=5),
    m.Range(at=300, low=-1, best=0.5, high=2, metered=0.25),
    m.Goodbye(),
]
DOWN = [
    m.Call(plan=5, round=1, **GRID, terms=m.PlanTerms(net_margin=0.2), multiplier=KW, shift=KW),
    m.Commit(plan=5, round=1, end=86400, steps=2, digest=7, since=0, realtime="none"),
    m.Dispatch(at=300, mu=-0.5, missed=("a", "b")),
]
PAYLOADS = [m.encode(message) for message in UP + DOWN]

values = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.sampled_from(["offer", "call", "range", "dispatch"])
    | st.lists(st.floats(), max_size=3).map(lambda kw: np.array(kw).tobytes())
    | st.binary(max_size=9)
    | st.builds(msgpack.ExtType, st.integers(0, 127), st.binary(max_size=4))
    | st.builds(msgpack.Timestamp, st.integers(-(2**63), 2**63 - 1)),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=3,
)


def decoded(payload):
    for decode in (m.decode_up, m.decode_down):
        try:
            message = decode(payload)
        except m.ProtocolError:
            continue
        assert m.encode(decode(m.encode(message))) == m.encode(message)
        numbers = [v for v in vars(message).values() if isinstance(v, float | np.ndarray)]
        assert all(np.isfinite(each).all() for each in numbers)
        return message
    return None


def test_a_message_decodes_only_in_its_own_direction():
    for own, other, messages in (
        (m.decode_up, m.decode_down, UP),
        (m.decode_down, m.decode_up, DOWN),
    ):
        for payload in map(m.encode, messages):
            assert m.encode(own(payload)) == payload
            with pytest.raises(m.ProtocolError, match="malformed"):
                other(payload)


def test_an_array_is_a_plain_bin_of_little_endian_float64():
    assert msgpack.unpackb(PAYLOADS[0])["kw"] == struct.pack("<2d", 1.5, -2.0)


@pytest.mark.parametrize("payload", PAYLOADS)
def test_a_field_from_a_later_release_is_ignored(payload):
    later = msgpack.packb(msgpack.unpackb(payload) | {"mood": [1, {"x": None}]})
    assert m.encode(decoded(later)) == payload


@pytest.mark.parametrize("payload", PAYLOADS)
def test_every_cut_and_every_flipped_bit_is_survived(payload):
    for index in range(len(payload)):
        assert decoded(payload[:index]) is None
        for bit in range(8):
            decoded(payload[:index] + bytes([payload[index] ^ 1 << bit]) + payload[index + 1 :])


@settings(max_examples=200)
@given(st.binary(max_size=40), st.sampled_from(PAYLOADS), st.integers(0, 150), st.integers(0, 8))
def test_random_bytes_are_survived_alone_and_spliced_in(junk, payload, index, replaced):
    decoded(junk)
    decoded(payload[:index] + junk + payload[index + replaced :])


@settings(max_examples=100)
@given(values)
def test_any_value_in_any_field_is_survived(value):
    decoded(msgpack.packb(value))
    for fields in map(msgpack.unpackb, PAYLOADS):
        for key in fields:
            decoded(msgpack.packb(fields | {key: value}))
    for key in m.PlanTerms.model_fields:
        decoded(msgpack.packb(msgpack.unpackb(m.encode(DOWN[0])) | {"terms": {key: value}}))


@pytest.mark.parametrize(
    "payload",
    [
        ((b"\xdd" + struct.pack(">I", 100_000)) * 1000).ljust(100_000, b"\xc0"),
        b"\x91" * 100_000,
        msgpack.packb({"v": 1, "type": "dispatch", "at": 0, "mu": 0, "missed": [0] * 100_000}),
    ],
    ids=["nested lengths that lie", "endless nesting", "an error in every entry"],
)
def test_a_small_payload_cannot_claim_much_memory(payload):
    m.decode_down(PAYLOADS[-1])
    tracemalloc.start()
    try:
        assert decoded(payload) is None
        assert tracemalloc.get_traced_memory()[1] < 30 * len(payload)
    finally:
        tracemalloc.stop()
