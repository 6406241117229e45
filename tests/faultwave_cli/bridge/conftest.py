import pytest

from tests.peers.mqtt import Mosquitto


@pytest.fixture
async def broker(tmp_path):
    """A mosquitto that the test has yet to start."""
    mosquitto = Mosquitto(tmp_path)
    yield mosquitto
    await mosquitto.kill()
