"""Pages are taken out of what NATS sends, and the library's parser gets all the rest."""

from unittest.mock import AsyncMock

import pytest
from nats.errors import ProtocolError
from nats.protocol.parser import Parser

from service.storage.jetstream.client.pages import Page, PageParser, StoredMessage

LIKE_A_MESSAGE = b"\r\nHMSG page 1 0 0\r\n\r\nNats-Sequence: 99\r\n"


def message(subject, data=b"", headers=None):
    if headers is None:
        return b"MSG %b 1 %d\r\n%b\r\n" % (subject, len(data), data)
    headers = b"NATS/1.0%b\r\n\r\n" % headers
    return b"HMSG %b 1 %d %d\r\n%b%b\r\n" % (subject, len(headers), len(headers + data), headers, data)


def stored(position, previous, data, own=b""):
    headers = b"%b\r\nNats-Subject: a.b\r\nNats-Sequence: %d\r\nNats-Last-Sequence: %d"
    return message(b"page", data, headers % (own, position, previous))


@pytest.mark.parametrize("size", [1, 2, 7, 50, 10_000])
async def test_a_page_is_taken_out_however_the_bytes_are_cut(size):
    others = [
        b"PING\r\nMSG node 1 7 2\r\nhi\r\nHMSG node 1 7 12 14\r\nNATS/1.0\r\n\r\nhi\r\n",
        message(b"node", LIKE_A_MESSAGE),
        b"MSG node 1 reply.to 2\r\nhi\r\n" + message(b"node", b"", b" 503"),
        b'+OK\r\nINFO {"connect_urls": []}\r\nPONG\r\n',
    ]
    own = [
        stored(3, 0, LIKE_A_MESSAGE, b"\r\nNats-Expected-Last-Sequence: 2\r\nNats-Batch-Sequence: 1"),
        stored(8, 3, b"", b"\r\nKV-Operation: DEL"),
        stored(9, 8, bytes(range(256))),
        message(b"page", b"", b" 204 EOB\r\nNats-Num-Pending: 0\r\nNats-Last-Sequence: 9"),
    ]
    sent, page = b"".join(map(bytes.__add__, others, own)), Page()
    client, plain_client = AsyncMock(), AsyncMock()
    parser = PageParser(client, {b"page": page})
    for start in range(0, len(sent), size):
        assert not page.complete.is_set()
        await parser.parse(sent[start : start + size])
    await Parser(plain_client).parse(b"".join(others))
    assert client.mock_calls == plain_client.mock_calls and len(client.mock_calls) == 8
    assert page.complete.is_set()
    assert page.messages == [
        StoredMessage(3, "a.b", LIKE_A_MESSAGE),
        StoredMessage(8, "a.b", b"", deleted=True),
        StoredMessage(9, "a.b", bytes(range(256))),
    ]


async def test_a_page_ends_before_a_message_that_was_lost():
    page = Page()
    await PageParser(AsyncMock(), {b"page": page}).parse(
        stored(3, 0, b"a") + stored(9, 8, b"c") + stored(12, 9, b"d")
    )
    assert page.complete.is_set() and [each.data for each in page.messages] == [b"a"]


async def test_what_is_not_nats_is_refused():
    with pytest.raises(ProtocolError):
        await PageParser(AsyncMock(), {}).parse(b"HTTP/1.1 400 Bad Request\r\n")
