"""A program that stops listening early prints nothing, however it leaves."""

import asyncio
import sys

from tests.service.conftest import api  # noqa: F401
from tests.service.support import PATIENCE, healthy

PROGRAM = """
import asyncio, gc, sys
from faultwave import BlockingClient, Client

url = sys.argv[1]
for listen in (lambda client: client.watch("s"), lambda client: client.events(after=0)):
    with BlockingClient(url) as client:
        for message in listen(client):
            break
    with BlockingClient(url) as client:
        next(kept := listen(client))
    with BlockingClient(url) as client:
        next(closed := listen(client))
        closed.close()
        client.get_stream("s")
    del kept
    gc.collect()

    async def main(keep):
        async with Client(url) as client:
            async for message in keep(listen(client)):
                break

    held = []
    asyncio.run(main(lambda messages: messages))
    asyncio.run(main(lambda messages: held.append(messages) or messages))
print("done", end="")
"""


async def test_leaving_early_prints_nothing(api):  # noqa: F811
    await api.feed(healthy(20))
    pipes = {"stdout": asyncio.subprocess.PIPE, "stderr": asyncio.subprocess.PIPE}
    program = await asyncio.create_subprocess_exec(sys.executable, "-c", PROGRAM, str(api.base_url), **pipes)
    output, errors = await asyncio.wait_for(program.communicate(), PATIENCE)
    assert (output.decode(), errors.decode()) == ("done", "")
