import asyncio

import pytest

from tests.service.support import serving


@pytest.fixture
async def api(tmp_path):
    """A service with the model `m` and its stream `s`."""
    started, finished = asyncio.Future(), asyncio.Event()

    async def hold():  # the service must begin and end in one task, which a fixture's halves are not
        async with serving(tmp_path) as client:
            started.set_result(client)
            await finished.wait()

    holder = asyncio.create_task(hold())
    await asyncio.wait([started, holder], return_when=asyncio.FIRST_COMPLETED)
    client = holder.result() if holder.done() else started.result()
    await client.create()
    yield client
    finished.set()
    await holder
