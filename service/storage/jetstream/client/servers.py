"""Finds how much room a cluster's servers have left, which NATS tells no client outright.

When NATS cannot place a new stream, it says whether a server lacked the room that the stream was to reserve.
A stream of four replicas can never be placed on three servers, so asking for one changes nothing there.
"""

import math
from contextlib import suppress

from service.storage.jetstream.client.connection import NatsConnection
from service.storage.jetstream.client.stream import JetStreamError, call

_NAME = "FAULTWAVE_ROOM"
_NO_PEERS = 10005
_LEAST, _MOST = 1 << 16, 1 << 60  # bytes
_PRECISION = 1.01


async def room_on_servers(connection: NatsConnection) -> int | None:
    """Return the bytes that the fullest server has neither used nor reserved, as of its last report.

    None means that it cannot be told. So it is with more than three servers, of which the fullest may hold
    nothing of Faultwave's, and if other streams have reserved all the room.
    """
    # From below, because NATS logs a warning for each size that is too large.
    low, high, size = 0, _MOST, _LEAST
    while high > _PRECISION * low:
        fits = await _would_fit(connection, size)
        if fits is None or not (fits or low):
            return None
        low, high = (size, high) if fits else (low, size)
        size = min(4 * low, math.isqrt(low * high))
    return low if high < _MOST else None


async def _would_fit(connection: NatsConnection, size: int) -> bool | None:
    """Tell whether every server has room for this many bytes, or return None if the answer does not say."""
    config = {"name": _NAME, "storage": "file", "num_replicas": 4, "max_bytes": size}
    try:
        await call(connection, f"STREAM.CREATE.{_NAME}", config)
    except JetStreamError as refusal:
        if refusal.code == _NO_PEERS:
            return "insufficient storage" not in str(refusal)
    with suppress(JetStreamError):  # it was not made, or another node has deleted it
        await call(connection, f"STREAM.DELETE.{_NAME}")
    return None
