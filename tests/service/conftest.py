import asyncio

import pytest

from service.storage.jetstream import layout
from service.storage.jetstream.store import JetStreamStore
from service.storage.settings import StorageSettings
from service.storage.sqlite import SqliteStore
from tests.nats_servers import nats_servers, urls
from tests.service.support import serving


@pytest.fixture(scope="session")
def trio(tmp_path_factory):
    with nats_servers(tmp_path_factory.mktemp("trio"), 3) as servers:
        yield urls(servers)


@pytest.fixture(params=["sqlite", "nats", "trio"])
async def open_store(request, tmp_path):
    """Opens the same store each time: SQLite, one NATS server, or three."""
    url = None if request.param == "sqlite" else request.getfixturevalue(request.param)

    async def open_store():
        return await JetStreamStore.open(StorageSettings(nats=url)) if url else SqliteStore(tmp_path)

    yield open_store
    if request.param == "trio":
        store = await open_store()
        await layout.erase(store.link)
        await store.close()


@pytest.fixture
async def store(open_store):
    store = await open_store()
    yield store
    await store.close()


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
