"""What several routes need from a request: the node, a valid name, and the body."""

import asyncio
import gzip
import io
import re
import zlib
from contextlib import suppress
from typing import Annotated
from urllib.parse import quote

from fastapi import Depends, Request
from starlette.requests import ClientDisconnect, HTTPConnection

from service.errors import Refusal, StorageError, TooLarge
from service.node import Node

LARGEST_ID = 2**63 - 1
JSON_BODY_LIMIT = 1 << 20  # bytes


async def _node(connection: HTTPConnection) -> Node:
    """Give a route the node, after it has caught up with other nodes' changes to models and streams."""
    node: Node = connection.app.state.node
    if connection.scope["path"].startswith(("/v1/", "/write", "/api/")):
        # If the store fails, an answer from what this node knows is better than none.
        # A change is never made on top of outdated knowledge, so this is safe.
        with suppress(StorageError):
            await node.configuration.refresh()
    return node


TheNode = Annotated[Node, Depends(_node)]


def check_name(name: str) -> None:
    """Refuse a text that cannot be the name of a model or a stream."""
    if not re.fullmatch(r"\w[\w.-]{0,99}", name):
        raise Refusal(
            "bad_name",
            f"{name[:120]!r} cannot be a name. Use up to 100 letters, digits, '_', '-' and '.', "
            "and begin with a letter or digit.",
            "name",
        )


async def read_body(request: Request, limit: int) -> bytes:
    """Read a body of at most `limit` bytes.

    Its Content-Type is ignored, because curl calls everything a form by default.
    """
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise Refusal("bad_request", "Send the file itself as the body, as `curl --data-binary @FILE` does.")
    body = bytearray()
    try:
        async for chunk in request.stream():
            body += chunk
            if len(body) > limit:
                raise TooLarge("too_large", f"The body is larger than the limit of {limit >> 20} MiB.")
    except ClientDisconnect:
        raise Refusal("bad_request", "The connection closed before the body was complete.") from None
    return bytes(body)


async def read_unpacked_body(request: Request, limit: int) -> bytes:
    """Read a body that may be packed with gzip. The limit holds for its unpacked size too."""
    body, encoding = await read_body(request, limit), request.headers.get("content-encoding", "").lower()
    if encoding in ("", "identity"):
        return body
    if encoding != "gzip":
        raise Refusal("bad_request", f"The Content-Encoding {encoding[:40]!r} is unknown. Use gzip, or none.")
    try:
        body = await asyncio.to_thread(gzip.GzipFile(fileobj=io.BytesIO(body)).read, limit + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise Refusal("bad_request", f"The body is not the gzip that its header says: {error}.") from None
    if len(body) > limit:
        raise TooLarge("too_large", f"Unpacked, the body is larger than the limit of {limit >> 20} MiB.")
    return body


def attachment(filename: str) -> dict[str, str]:
    """Return the header that makes a browser save a response under this name."""
    return {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(filename)}"}
