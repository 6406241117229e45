"""The bridge's sender against a real service."""

from contextlib import aclosing

import pytest

from faultwave.client.transport import ServiceError
from faultwave_cli.bridge.config import load_config
from faultwave_cli.bridge.sender import Sender
from tests.faultwave_cli.bridge.feeding import T0, Rig, write_config
from tests.service.support import serving


async def test_streams_share_a_socket_and_a_second_bridge_posts(tmp_path):
    rig = Rig(tmp_path, {"a": "a"})
    for row in range(3):
        rig.buffer.add("s", "a", T0 + row / 100, 1.0)
    first, second, third = ([each] for each in rig.buffer.earliest("s", 3))
    rig.buffer.close()
    async with serving(tmp_path / "data") as api:
        source = {"type": "mqtt", "url": "mqtt://127.0.0.1:9", "streams": {"s": {"a": "a"}}}
        service = load_config(write_config(tmp_path, source, str(api.base_url))).service
        await api.create()
        async with aclosing(Sender(service, ["s", "t"])) as one, aclosing(Sender(service, ["s"])) as other:
            with pytest.raises(ServiceError, match="no stream 't'"):
                await one.send("t", first)
            assert (await one.send("s", first))["accepted"] == 1
            await api.create("t")
            assert (await one.send("t", first))["accepted"] == 1
            assert (await api.read("streams/t"))["connected"]
            assert (await other.send("s", second))["accepted"] == 1
            one.release("t")
            assert (await one.send("s", second + third))["refused"] == {"repeated": 1}
            assert not (await api.read("streams/t"))["connected"]
