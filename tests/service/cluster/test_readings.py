"""Readings that come through two nodes, of which the one that runs their stream is killed."""

import asyncio

import numpy as np

from faultwave import Monitor
from tests.service.processes import Service
from tests.service.support import Api, faulty, serving, small_kernels
from tests.service.tags import START, post, stored_rows, tags_of


async def test_sources_on_two_nodes_share_a_stream_and_a_failover_keeps_what_waits(tmp_path, nats):
    readings, doomed = tags_of(faulty()), Service(tmp_path / "a", "--nats", nats)
    try:
        await doomed.start()
        async with Api(doomed.url) as a, serving(tmp_path / "b", nats=nats) as b:
            await a.create()
            await a.put("/v1/streams/s", json={"model": "m", "wait": 0.3})
            await post(a, readings[:60])
            for first in range(60, 300, 60):
                parts = [readings[first + k : first + 60 : 2] for k in (0, 1)]
                receipts = await asyncio.gather(post(a, parts[0]), post(b, [*parts[1], 7]))
                assert [(each["accepted"], each["refused"]) for each in receipts] == [
                    (30, {}),
                    (30, {"malformed": 1}),
                ]
            await doomed.kill()
            status = await b.read("streams/s")
            assert (status["wait"], status["readings"]["accepted"], status["next_seq"]) == (0.3, 300, 70)
            await post(b, readings[300:])
            np.testing.assert_array_equal(await stored_rows(b), faulty()[:170])
            expected = Monitor(small_kernels()).push(faulty()[:170]).events
            assert [(x["kind"], x["seq"]) for x in await b.events()] == [
                (x["kind"], x["seq"]) for x in expected
            ]
            async with serving(tmp_path / "c", nats=nats) as c:
                assert (await c.delete("/v1/streams/s/readings")).status_code == 204
                assert (await post(c, tags_of(faulty(), START - 1000)))["accepted"] == 600
    finally:
        await doomed.kill()
