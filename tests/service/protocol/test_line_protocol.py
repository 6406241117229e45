import base64

import numpy as np
import pytest

from faultwave.kernels.signals import Channel
from faultwave.readings.quality import Quality
from service.protocol.line_protocol import read_lines
from tests.service.support import problem, serving, small_kernels

CHANNELS = (Channel(name="a"), Channel(name="b", column="flow, in=1"), Channel(name="c", column="inlet.p"))


def read(text, precision="s"):
    readings = read_lines(text, precision, CHANNELS, now=99.0)
    found = zip(readings.channels, readings.times, readings.values, strict=True)
    return [("abc"[index], time, value) for index, time, value in found], readings.receipt.refused


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("m a=1.5,b=-2i,c=3u 10", [("a", 10, 1.5), ("b", 10, -2), ("c", 10, 3)]),
        (
            '# a remark\n\nm a=t,b=FALSE,c="1e3" 10\r\nm a=1',
            [("a", 10, 1), ("b", 10, 0), ("c", 10, 1e3), ("a", 99, 1)],
        ),
        (r"my\ m\,x,k\ 1=v\=\,w flow\,\ in\=1=4 10", [("b", 10, 4)]),
        ("inlet p=1 10\nmodbus,name=inlet p=2 11", [("c", 10, 1), ("c", 11, 2)]),
        ("a value=1 10\nm,tag=b value=2 10", [("a", 10, 1), ("b", 10, 2)]),
    ],
)
def test_types_escapes_and_the_ways_to_name_a_channel(text, readings):
    assert read(text) == (readings, {})


def test_strings_may_hold_anything_and_bad_lines_do_not_stop_the_others():
    text = 'm note="x\\", b=7 1\ny",a=1 10\nrubbish\nm a=2 soon\nm a="on",b=1 11\nm a= 12\nm a=3 13'
    assert read(text) == ([("a", 10, 1), ("b", 11, 1), ("a", 13, 3)], {"unknown_tag": 1, "malformed": 4})
    assert read_lines(text, "s", CHANNELS, 0).receipt.problems[1].message.startswith("Line 3 ")


def test_precisions():
    for precision, count in {"ns": 72 * 10**11, "u": 72 * 10**8, "ms": 7_200_000, "m": 120, "h": 2}.items():
        assert read(f"m a=1 {count}", precision)[0] == [("a", 7200, 1)]


def test_the_quality_of_telegrafs_opc_ua_input():
    text = 'opcua,id=ns\\=3;s\\=A a=1,Quality="OK (0x0)" 1\nopcua a=2,Quality="StatusBad (0x80000000)" 2\n'
    readings = read_lines(text + 'opcua,name=a Quality="Bad" 3', "s", CHANNELS, 0)
    assert [Quality(each) for each in readings.qualities] == [Quality.GOOD, Quality.BAD, Quality.BAD]
    np.testing.assert_array_equal(readings.values, [1, 2, np.nan])


async def test_telegrafs_requests_get_the_answers_that_make_it_keep_or_drop_a_batch(tmp_path):
    def basic(secret):
        return {"Authorization": f"Basic {base64.b64encode(f'telegraf:{secret}'.encode()).decode()}"}

    async with serving(tmp_path, tokens="root:admin:aaa,plc:ingest:iii,eye:read:rrr") as api:
        assert (await api.get("/ping")).status_code == (await api.head("/ping")).status_code == 204
        created = await api.post("/query", data={"q": 'CREATE DATABASE "s"'}, headers=basic("iii"))
        assert created.json() == {"results": [{"statement_id": 0}]}
        problem(await api.post("/query", data={"q": "SHOW DATABASES"}, headers=basic("iii")), 400)
        line = "m a=1,other=2 1772352000000000000\n"
        early = await api.post("/write?db=s", content=line, headers=basic("iii"))
        assert "no stream 's'" in problem(early, 503)["error"]
        admin, ingest = {"Authorization": "Bearer aaa"}, {"Authorization": "Token iii"}
        await api.put("/v1/models/m", content=small_kernels().to_bytes(), headers=admin)
        await api.put("/v1/streams/s", json={"model": "m"}, headers=admin)
        for path, content, headers, status in [
            ("/write?db=s", line, basic("iii"), 204),
            ("/api/v2/write?bucket=s", line + "rubbish", ingest, 204),
            ("/api/v2/write?bucket=s", "rubbish", ingest, 400),
            ("/api/v2/write?bucket=s&precision=days", line, ingest, 400),
            ("/api/v2/write?bucket=s", line, ingest | {"Content-Encoding": "gzip"}, 400),
            ("/api/v2/write?bucket=s", line * 130_000, ingest, 413),
            ("/write?db=s", line, basic("wrong"), 401),
            ("/write?db=s", line, basic("rrr"), 403),
            ("/v1/streams/s/readings", '{"readings": []}', ingest, 200),
            ("/v1/streams/s/readings", '{"readings": []}', basic("iii"), 401),
            ("/v1/streams/s/readings", '{"readings": []}', {"Authorization": "Bearer rrr"}, 403),
        ]:
            assert (await api.post(path, content=content, headers=headers)).status_code == status, path
        problem(await api.delete("/v1/streams/s/readings", headers=ingest), 403)
        readings = (await api.get("/v1/streams/s", headers=admin)).json()["readings"]
        assert (readings["accepted"], readings["refused"]["unknown_tag"]) == (1, 2)
