"""Reads pages of stored messages straight from the bytes that NATS sends.

A page is the answer to one request for many messages. Each of them comes with six headers or more. The
library would decode them all and pass each message through a queue, which takes several times as long as all
else that is done with a small record.
"""

import asyncio
import re
from collections.abc import Mapping

import msgspec
from nats.aio.client import Client
from nats.protocol.parser import Parser

# The line before a message: its subject, the size of its headers if it has any, and its whole size.
_WITH_HEADERS = re.compile(rb"HMSG +(\S+) +\S+ +(?:\S+ +)??(\d+) +(\d+)\r\n").match
_WITHOUT_HEADERS = re.compile(rb"MSG +(\S+) +\S+ +(?:\S+ +)??()(\d+)\r\n").match
_SUBJECT, _POSITION, _PREVIOUS = (
    re.compile(rb"\n%b: (\S+)" % name).search
    for name in (b"Nats-Subject", b"Nats-Sequence", b"Nats-Last-Sequence")
)
_LINE_END = b"\r\n"


class StoredMessage(msgspec.Struct, frozen=True, gc=False):
    """A message as a JetStream stream holds it."""

    position: int  # JetStream's sequence number
    subject: str
    data: bytes
    deleted: bool = False  # in a KV bucket, the marker of a deleted key


class Page:
    """Gathers the messages that answer one request, for as long as none is missing."""

    def __init__(self) -> None:
        self.messages: list[StoredMessage] = []
        self.complete = asyncio.Event()
        self._position = 0  # of the last message

    def add(self, headers: bytes, data: bytes) -> None:
        subject, position, previous = _SUBJECT(headers), _POSITION(headers), _PREVIOUS(headers)
        # A status ends the page. Each message names the one before it, which shows one that was lost.
        if subject and position and previous and int(previous[1]) == self._position:
            self._position, deleted = int(position[1]), b"\nKV-Operation:" in headers
            self.messages.append(StoredMessage(self._position, subject[1].decode(), data, deleted))
        else:
            self.complete.set()


class PageParser(Parser):
    """Takes the messages of `pages`, by their reply subjects, and leaves all else to the library's parser."""

    def __init__(self, client: Client, pages: Mapping[bytes, Page]) -> None:
        super().__init__(client)
        self._pages = pages

    def reset(self) -> None:
        super().reset()
        self._unread: list[bytes] = []
        self._lacking = 0  # bytes, before the message that `_unread` begins with is whole

    async def parse(self, data: bytes = b"") -> None:
        self._unread.append(data)
        self._lacking -= len(data)
        if self._lacking > 0:
            return
        data, start = b"".join(self._unread), 0
        while True:
            if line := _WITH_HEADERS(data, start) or _WITHOUT_HEADERS(data, start):
                subject, header_size, size = line.groups()
                page, end = self._pages.get(subject), line.end() + int(size)
            else:
                page, end = None, data.find(_LINE_END, start)
            if not 0 <= end <= len(data) - len(_LINE_END):
                break
            if line and page:
                body = line.end() + int(header_size or 0)
                page.add(data[line.end() : body], data[body:end])
            else:
                await super().parse(data[start : end + len(_LINE_END)])
            start = end + len(_LINE_END)
        self._unread, self._lacking = [data[start:]], end + len(_LINE_END) - len(data)
