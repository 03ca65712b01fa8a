"""Typed values as msgpack, for the wire and for the store."""

from typing import Annotated, Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from gridflock.series.time_grid import Array

_MAX_UNCHECKED_BYTES = 1024


class FrozenModel(BaseModel):
    """An immutable model. It ignores unknown fields, which a later release may add."""

    model_config = ConfigDict(frozen=True, extra="ignore", defer_build=True)


def _floats(value: Any) -> Array:
    if isinstance(value, np.ndarray):
        return value
    if not isinstance(value, bytes) or len(value) % 8:
        raise ValueError("must be a bin of float64")
    return np.frombuffer(value, "<f8")


def to_bytes(array: Array) -> bytes:
    return array.astype("<f8", copy=False).tobytes()


Floats = Annotated[Array, PlainValidator(_floats), PlainSerializer(to_bytes)]
"""A one-dimensional array, encoded as little-endian float64."""


def pack(value: BaseModel) -> bytes:
    return bytes(msgpack.packb(value.model_dump()))


def unpack(data: bytes) -> Any:
    """Decode msgpack. Raises ValueError, TypeError or OverflowError if `data` is invalid."""
    # msgpack allocates an array by its declared length, so nested false lengths could take
    # gigabytes. A dry run detects them without allocating.
    if len(data) > _MAX_UNCHECKED_BYTES:
        dry_run = msgpack.Unpacker(max_buffer_size=len(data))
        dry_run.feed(data)
        try:
            dry_run.skip()
        except msgpack.OutOfData:
            raise ValueError("it ends too soon") from None
    return msgpack.unpackb(data)
