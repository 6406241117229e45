import asyncio
import json
import subprocess
import time

import pytest
import trustme
from aiomqtt import TLSParameters

from tests.cli import faultwave
from tests.faultwave_cli.bridge.feeding import write_config
from tests.leaking_line import line_kernels
from tests.peers.mqtt import free_port, program
from tests.service.support import serving

pytestmark = pytest.mark.peers
CHANNELS = {name: name for name in ("H_in", "Q_in", "H_out", "Q_out")}


async def check(config, publisher, *options):
    """Run the check, while each channel's topic carries a reading every tenth of a second by its own time."""
    arguments = ("bridge", config, "--check", "--seconds", 1, *options)
    checking = asyncio.create_task(asyncio.to_thread(faultwave, *arguments))
    async with publisher:
        due = time.time()
        while not checking.done():
            for name in CHANNELS:
                await publisher.publish(name, json.dumps({"v": 41.5, "t": due}))
            due += 0.1
            await asyncio.sleep(due - time.time())
    return await checking


def source(url, channels, **more):
    return {"type": "mqtt", "url": url, "value": "v", "time": "t", "streams": {"s": channels}, **more}


async def create(api):
    (await api.put("/v1/models/m", content=line_kernels().to_bytes())).raise_for_status()
    (await api.put("/v1/streams/s", json={"model": "m"})).raise_for_status()


async def test_good_tags_are_shown_and_each_thing_that_is_wrong_is_named(tmp_path, broker):
    await broker.start()
    async with serving(tmp_path / "data") as api:
        await create(api)
        good = source(broker.url, CHANNELS | {"Q_in": {"topic": "Q_in", "unit": "m³/h"}})
        outcome = await check(write_config(tmp_path, good, str(api.base_url)), broker.client(), "--json")
        assert outcome.code == 0, outcome.out
        tag = json.loads(outcome.out)["tags"][0]
        assert (tag["value"], tag["unit"], round(tag["rate"])) == (41.5, "m", 10) and tag["age"] > 0

        channels = {"H_in": "silent", "Q_in": {"topic": "Q_in", "unit": "L/s"}, "Hout": "H_out"}
        bad = source(broker.url, channels | {"Q_out": {"topic": "Q_out", "value": "w"}})
        bad["streams"]["absent"] = {"x": "H_in"}
        outcome = await check(write_config(tmp_path, bad, str(api.base_url)), broker.client())
        assert (await api.read("streams/s"))["next_seq"] == 0
    assert outcome.code == 1
    for line in [
        "s.H_in: nothing came",
        "s.Q_in: it is in L/s, but the channel is in m3/h",
        "s.Hout: the stream has no such channel",
        "s.Q_out: the payload has nothing at w",
        "s: the channel H_out has no tag",
        "answered 404",
    ]:
        assert line in outcome.out
    assert not (tmp_path / "bridge.buffer").exists()


@pytest.mark.parametrize(
    ("role", "code", "line"), [("ingest", 0, "not compared"), ("read", 1, "may not send")]
)
async def test_the_tokens_role_is_checked(tmp_path, broker, role, code, line):
    await broker.start()
    async with serving(tmp_path / "data", tokens=f"a:admin:{'a' * 32},b:{role}:{'b' * 32}") as api:
        api.headers["Authorization"] = f"Bearer {'a' * 32}"
        await create(api)
        service = {"url": str(api.base_url), "token": "b" * 32}
        outcome = await check(write_config(tmp_path, source(broker.url, CHANNELS), service), broker.client())
    assert outcome.code == code and line in outcome.out


async def test_users_and_tls(tmp_path, broker):
    authority, ca, pem = trustme.CA(), tmp_path / "ca.pem", tmp_path / "both.pem"
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    await asyncio.to_thread(
        subprocess.check_call, [program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "me", "sesame"]
    )
    broker.settings += f"\ncafile {ca}\ncertfile {pem}\nkeyfile {pem}\nrequire_certificate true"
    broker.settings += f"\nallow_anonymous false\npassword_file {tmp_path / 'users'}"
    await broker.start()
    right = {"user": "me", "password": "sesame", "ca_file": "ca.pem", "cert_file": "both.pem"}
    for change, line in [
        ({}, "41.5"),
        ({"password": "hunter2"}, "Not authorized"),
        ({"ca_file": None}, "certificate verify failed"),
    ]:
        options = source(broker.url.replace("mqtt", "mqtts"), CHANNELS, **right | change)
        config = write_config(tmp_path, options, f"http://127.0.0.1:{free_port()}")
        tls = TLSParameters(ca_certs=str(ca), certfile=str(pem))
        outcome = await check(config, broker.client(username="me", password="sesame", tls_params=tls))
        assert outcome.code == 1 and line in outcome.out and "Cannot reach http" in outcome.out
        assert "hunter2" not in outcome.out + outcome.err
