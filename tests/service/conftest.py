import pytest

from service.settings import StorageSettings
from service.storage.jetstream import layout
from service.storage.jetstream.store import JetStreamStore
from service.storage.sqlite import SqliteStore
from tests.nats_servers import nats_servers, urls
from tests.service.support import in_own_task, serving


@pytest.fixture(scope="session")
def trio(tmp_path_factory):
    with nats_servers(tmp_path_factory.mktemp("trio"), 3) as servers:
        yield urls(servers)


@pytest.fixture(params=["sqlite", "nats", "trio"])
async def open_store(request, tmp_path):
    """Opens the same store each time: SQLite, one NATS server, or three."""
    url = None if request.param == "sqlite" else request.getfixturevalue(request.param)

    async def open_store():
        return (
            await JetStreamStore.open(StorageSettings(data=tmp_path, nats=url))
            if url
            else SqliteStore(tmp_path)
        )

    yield open_store
    if request.param == "trio":
        store = await open_store()
        await layout.erase(store.connection, await layout.prepare(store.connection))
        await store.close()


@pytest.fixture
async def store(open_store):
    store = await open_store()
    yield store
    await store.close()


@pytest.fixture
async def api(tmp_path):
    """A service with the model `m` and its stream `s`."""
    async with in_own_task(serving(tmp_path)) as client:
        await client.create()
        yield client
