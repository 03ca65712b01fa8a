"""Typed values as msgpack, for the wire and for the store."""

from typing import Annotated, Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, PlainSerializer, PlainValidator

from gridflock.series.time_grid import Array

_HARMLESS_BYTES = 1024


class FrozenModel(BaseModel):
    """A value that never changes. Fields that a later release adds are ignored."""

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
"""A flat array, which travels as little-endian float64."""


def pack(value: BaseModel) -> bytes:
    return bytes(msgpack.packb(value.model_dump()))


def unpack(data: bytes) -> Any:
    """Raises ValueError, TypeError or OverflowError for what is not msgpack."""
    # Room for an array is taken on its word, so nested lies could claim gigabytes. A dry run
    # finds them out, and takes no room.
    if len(data) > _HARMLESS_BYTES:
        dry_run = msgpack.Unpacker(max_buffer_size=len(data))
        dry_run.feed(data)
        try:
            dry_run.skip()
        except msgpack.OutOfData:
            raise ValueError("it ends too soon") from None
    return msgpack.unpackb(data)
