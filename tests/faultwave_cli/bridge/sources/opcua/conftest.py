import pytest

from tests.peers.opcua_server import TAGS, OpcUaServer


@pytest.fixture(scope="session")
def running_server(tmp_path_factory):
    server = OpcUaServer(tmp_path_factory.mktemp("opcua"))
    server.start()
    yield server
    server.kill()


@pytest.fixture
def server(running_server):
    """node-opcua, whose tags have all stood at 1 since the year 2001."""
    running_server.change(*({"tag": tag, "value": 1, "time": 1e9} for tag in TAGS))
    return running_server
