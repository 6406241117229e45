"""A receiver of notifications."""

import asyncio
import json
import re
from contextlib import asynccontextmanager
from types import SimpleNamespace

from tests.service.support import eventually

FAULT = [("raised", "detected"), ("raised", "isolated"), ("cleared", "detected"), ("cleared", "isolated")]


@asynccontextmanager
async def receiver(status=200):
    """A web server that keeps the bodies that it accepts. With the status None, it never answers."""
    state = SimpleNamespace(status=status, heads=[], bodies=[])

    async def handle(reader, writer):
        try:
            head = (await reader.readuntil(b"\r\n\r\n")).decode()
            body = await reader.readexactly(int(re.search(r"Content-Length: (\d+)", head)[1]))
            state.heads.append(head)
            if state.status == 200:
                state.bodies.append(json.loads(body))
            if state.status:
                writer.write(b"HTTP/1.1 %d X\r\nLocation: /moved\r\nConnection: close\r\n\r\n" % state.status)
            else:
                await reader.read()
        except (asyncio.IncompleteReadError, ConnectionError):
            pass
        finally:
            writer.close()

    async with await asyncio.start_server(handle, "127.0.0.1", 0) as server:
        state.url = f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        yield state


async def at_least(count, items):
    await eventually(lambda: asyncio.sleep(0, len(items) >= count))
    return items


async def changes(hook, count):
    return [(body["change"], body["alarm"]["kind"]) for body in await at_least(count, hook.bodies)]
