"""Half of a surrogate pair in users' text, which UTF-8 cannot carry, breaks no route."""

import json
import sqlite3
from contextlib import closing
from dataclasses import replace

import pytest

from faultwave.kernels.signals import Estimate
from faultwave.text import encodable, read_json
from kernels_offline.documents.parsing import parse_document
from tests.service.support import CHANNELS, faulty, receive, serving, small_kernels

LONE, SHOWN = "\ud800", "\\ud800"


def odd_kernels():
    channels = tuple(
        replace(each, name=each.name + LONE, unit=LONE, column=LONE + each.name) for each in CHANNELS
    )
    estimates = (Estimate(name=f"f{LONE}", unit=LONE, description=LONE), Estimate(name="f\udc00"))
    return replace(small_kernels(channels), name=LONE, estimates=estimates, design={LONE: [LONE]})


async def read_everything(api):
    alarms = (await api.read("alarms?state=all"))["alarms"]
    paths = [
        "models",
        "models/m",
        "streams",
        "streams/s",
        "streams/s/samples",
        "streams/s/estimates",
        "events",
    ]
    for path in [*paths, *(f"alarms/{alarm['id']}{tail}" for alarm in alarms for tail in ("", "/samples"))]:
        (await api.get(f"/v1/{path}")).raise_for_status()
    (await api.get("/metrics")).raise_for_status()
    async with api.socket("events/watch?after=0") as socket:
        for event in await api.events():
            assert (await receive(socket))["id"] == event["id"]
    return alarms


async def test_a_kernel_file_and_requests(api):
    (await api.put("/v1/models/m", content=odd_kernels().to_bytes())).raise_for_status()
    body = json.dumps({"model": "m", "thresholds": {f"f{LONE}": 1.5}})
    assert (await api.put("/v1/streams/s", content=body)).json()["thresholds"] == {
        f"f{SHOWN}": 1.5,
        "f\\udc00": 1,
    }
    await api.feed(faulty())
    [alarm] = [each for each in await read_everything(api) if each["kind"] == "isolated"]
    assert alarm["name"] == f"f{SHOWN}"
    for content in (json.dumps({"comment": LONE}), b'{"by": "\xed\xa0\x80"}', json.dumps({LONE: 1})):
        assert (await api.post(f"/v1/alarms/{alarm['id']}/acknowledge", content=content)).status_code == 422
    assert (await api.put("/v1/streams/t", content=json.dumps({"model": LONE}))).status_code == 422
    async with api.socket("streams/s/ingest?producer=%ED%A0%80") as socket:
        await receive(socket)
        await socket.send(json.dumps({"values": {LONE: 1}}))
        assert (await receive(socket))["code"] == "bad_channel"


async def test_what_is_stored_already(tmp_path):
    async with serving(tmp_path) as api:
        await api.create()
        await api.put("/v1/models/m", content=odd_kernels().to_bytes())
        await api.put("/v1/streams/s", json={"model": "m", "thresholds": {f"f{SHOWN}": 1.5}})
        await api.feed(faulty()[:110])
    with closing(sqlite3.connect(next(tmp_path.glob("*.db")))) as database, database:
        for table, column in (
            ("events", "body"),
            ("heads", "checkpoint"),
            ("entries", "value"),
            ("clips", "layout"),
        ):
            change = f"UPDATE {table} SET {column} = replace({column}, ?1, ?2) WHERE instr({column}, ?1)"
            assert database.execute(change, ("\\\\ud800", "\\ud800")).rowcount
    async with serving(tmp_path) as api:
        assert f"f{SHOWN}" in [alarm["name"] for alarm in await read_everything(api)]
        assert (await api.read("streams/s"))["verdicts"][f"f{SHOWN}"] == "isolated"


@pytest.mark.parametrize("text", ['"\\ud800": ["\\ud83d\\ude00 é"]', '{"\\uD800": ["\\ud83d\\ude00 é"]}'])
def test_a_model_file(text):
    assert parse_document(text) == {SHOWN: ["😀 é"]}


def test_sound_text_is_left_alone():
    value = {"é😀\ufeff": ["\ufeffx", 1.5, None, SHOWN]}
    assert encodable(value) == read_json(json.dumps(value).encode("utf-16")) == value
