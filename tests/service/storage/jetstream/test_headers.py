"""The quick reading of headers agrees with the library's."""

import pytest
from nats.aio.client import Client

from service.storage.jetstream.client.headers import QuickClient


@pytest.mark.parametrize(
    "lines",
    [
        b"Nats-Sequence: 12\r\nNats-Time-Stamp: 2026-01-01T00:00:00Z\r\nKV-Operation: DEL",
        b"Note: a: b\r\nEmpty: ",
        b"Tight:1\r\nNats-Sequence: 12",
        b"Name: \xff",
        b"no colon",
    ],
)
@pytest.mark.parametrize("status", [b"", b" 204 EOB"])
async def test_headers_are_read_as_the_library_reads_them(status, lines):
    raw = b"NATS/1.0" + status + b"\r\n" + lines + b"\r\n\r\n"
    assert await QuickClient()._process_headers(raw) == await Client()._process_headers(raw)
