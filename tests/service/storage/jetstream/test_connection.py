"""Reaching NATS: credentials, TLS, and outages."""

import asyncio
import base64
import json
import os
import signal
from contextlib import ExitStack

import nkeys
import numpy as np
import pytest
import trustme

from faultwave import FaultwaveError, Monitor
from service.settings import StorageSettings
from service.storage.jetstream.client import connection as link
from service.storage.jetstream.client.connection import NatsConnection
from service.streams.stream import UNSTORED_LIMIT
from tests.cli import faultwave
from tests.nats_servers import Server, free_ports, nats_servers, urls
from tests.service.support import (
    PATIENCE,
    binary,
    eventually,
    healthy,
    problem,
    receive,
    serving,
    small_kernels,
    until_ack,
)


async def works(tmp_path, **settings):
    async with serving(tmp_path, **settings) as api:
        await api.create()
        return (await api.feed(healthy(5)))[-1]["type"] == "estimates"


async def refusal(tmp_path, **settings):
    with pytest.raises(FaultwaveError) as refused:
        await works(tmp_path, **settings)
    assert "hidden" not in str(refused.value)
    return str(refused.value)


async def test_a_token(tmp_path):
    with nats_servers(tmp_path, extra="authorization {token: hidden1}") as servers:
        url = urls(servers)
        assert await works(tmp_path, nats=url, nats_token="hidden1")
        assert await works(tmp_path, nats=url.replace("//", "//hidden1@"))
        assert "Authorization" in await refusal(tmp_path, nats=url.replace("//", "//hidden2@"))
        assert "--nats-*" in await refusal(tmp_path, nats=url)


async def test_a_user(tmp_path):
    with nats_servers(tmp_path, extra='authorization {user: ann, password: "hidden@1"}') as servers:
        settings = {"nats": urls(servers), "nats_user": "ann"}
        assert await works(tmp_path, **settings, nats_password="hidden@1")
        assert "Authorization" in await refusal(tmp_path, **settings, nats_password="hidden@2")


def key_pair(prefix):
    return nkeys.from_seed(nkeys.encode_seed(os.urandom(32), prefix))


def jwt(issuer, subject, **claims):
    def encoded(content):
        return base64.urlsafe_b64encode(content).rstrip(b"=")

    names = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
    parts = {"typ": "JWT", "alg": "ed25519-nkey"}, names | {"iat": 1, "nats": claims | {"version": 2}}
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(issuer.sign(signed))).decode()


async def test_a_credentials_file_however_it_was_saved(tmp_path):
    operator, user = key_pair(nkeys.PREFIX_BYTE_OPERATOR), key_pair(nkeys.PREFIX_BYTE_USER)
    system, account = key_pair(nkeys.PREFIX_BYTE_ACCOUNT), key_pair(nkeys.PREFIX_BYTE_ACCOUNT)
    free = dict.fromkeys(("subs", "data", "payload"), -1)
    limits = free | dict.fromkeys(("conn", "imports", "exports"), -1) | {"wildcards": True}
    storage = dict.fromkeys(("disk_storage", "streams", "consumer"), -1)
    accounts = ", ".join(
        f'{each.public_key.decode()}: "{jwt(operator, each, type="account", limits=limits | more)}"'
        for each, more in ((system, {}), (account, storage))
    )
    extra = (
        f'operator: "{jwt(operator, operator, type="operator")}"\n'
        f"system_account: {system.public_key.decode()}\n"
        f"resolver: MEMORY\nresolver_preload: {{{accounts}}}"
    )
    text = (
        f"-----BEGIN NATS USER JWT-----\n{jwt(account, user, type='user', **free)}\n"
        "------END NATS USER JWT------\n\n"
        f"-----BEGIN USER NKEY SEED-----\n{user.seed.decode()}\n------END USER NKEY SEED------\n"
    )
    with nats_servers(tmp_path, extra=extra) as servers:
        settings = {"nats": urls(servers), "nats_credentials": tmp_path / "user.creds"}
        for content in (
            text.encode(),
            text.replace("\n", " \r\n").encode("utf-8-sig"),
            text.encode("utf-16"),
        ):
            settings["nats_credentials"].write_bytes(content)
            assert await works(tmp_path, **settings)
        settings["nats_credentials"].write_text(text[:100])
        assert "is not a NATS .creds file" in await refusal(tmp_path, **settings)


async def test_tls_in_both_directions(tmp_path, monkeypatch):
    monkeypatch.setattr(link, "_START_SECONDS", 0)
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        both := tmp_path / "both.pem"
    )
    extra = f'tls {{cert_file: "{both}", key_file: "{both}", ca_file: "{ca}", verify: true}}'
    with nats_servers(tmp_path, extra=extra) as servers:
        url = urls(servers).replace("nats:", "tls:")
        assert await works(tmp_path, nats=url, nats_ca=ca, nats_certificate=both, nats_key=both)
        assert "certificate" in await refusal(tmp_path, nats=url, nats_certificate=both)
        assert "Cannot connect" in await refusal(tmp_path, nats=url, nats_ca=ca)
        assert "--nats-ca" in await refusal(tmp_path, nats=url, nats_ca=tmp_path / "none.pem")


@pytest.mark.parametrize(
    ("certified", "trusted"), [("localhost", True), ("127.0.0.1", True), ("other.test", False)]
)
async def test_a_discovered_server_is_used_over_tls_if_its_certificate_fits(
    tmp_path, monkeypatch, certified, trusted
):
    async def note(error):
        troubles.append(str(error))

    async def settled():
        return connection.connections == 2 or (not trusted and any("mismatch" in each for each in troubles))

    authority, ports, troubles = trustme.CA(), free_ports(6), []
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    with ExitStack() as stack:
        servers = []
        for k, name in enumerate(("localhost", certified)):
            authority.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(
                pem := tmp_path / f"{k}.pem"
            )
            extra = f'tls {{cert_file: "{pem}", key_file: "{pem}"}}'
            servers.append(server := Server(tmp_path, f"n{k}", ports[3 * k : 3 * k + 3], ports[1::3], extra))
            server.start()
            stack.callback(server.kill)
        for server in servers:
            server.wait()
        connection = link.NatsConnection(
            StorageSettings(nats=f"tls://localhost:{servers[0].port}", nats_ca=ca)
        )
        monkeypatch.setattr(connection, "_note_trouble", note)
        await connection.open()
        try:
            await connection.client.flush()  # by now the server has named the other
            servers[0].kill()
            await eventually(settled)
            assert connection.connections == 1 + trusted
        finally:
            await connection.close()


async def test_tls_is_never_given_up(tmp_path, nats):
    assert "secure" in await refusal(tmp_path, nats=nats.replace("nats:", "tls:"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--nats", "http://hidden@127.0.0.1"], "such as nats://"),
        (["--nats", "127.0.0.1:hidden"], "such as nats://"),
        (["--nats", "127.0.0.1:{port}", "--nats-user", "ann"], "need each other"),
        (["--nats", "nats://ann:hidden@127.0.0.1:{port}"], "Cannot connect to NATS at 127.0.0.1"),
    ],
)
def test_wrong_options_are_named_without_their_secrets(options, words, monkeypatch):
    monkeypatch.setattr(link, "_START_SECONDS", 0)
    [port] = free_ports(1)
    outcome = faultwave("serve", "--port", 0, *(each.format(port=port) for each in options))
    assert (outcome.code, words in outcome.err, "hidden" in outcome.err) == (2, True, False)


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP])
async def test_while_nats_is_away_nothing_is_acknowledged_and_little_is_held(tmp_path, how):
    async def unready():
        return (await api.get("/readyz")).is_error

    async def ready():
        return not await unready()

    async def held_back():
        return (await api.read("streams/s"))["next_seq"] > 20 + UNSTORED_LIMIT / 24 * 0.9

    async def flood():
        for seq in range(20, len(samples), 20_000):
            await socket.send(binary(seq, samples[seq : seq + 20_000]))

    samples = healthy(400_020)
    with nats_servers(tmp_path) as [server]:
        async with serving(tmp_path, nats=server.url) as api:
            await api.create()
            await api.feed(samples[:20])
            async with api.socket("streams/s/ingest?reply=acks") as socket:
                await receive(socket)
                server.process.send_signal(how)
                await eventually(unready)
                sending = asyncio.create_task(flood())
                await eventually(held_back)
                assert "NATS" in problem(await api.put("/v1/streams/t", json={"model": "m"}), 503)["detail"]
                problem(await api.get("/v1/streams/s/samples"), 503)
                with pytest.raises(TimeoutError):
                    await asyncio.wait_for(socket.recv(), 0.3)
                status = await api.read("streams/s")
                assert (status["stored_seq"], status["next_seq"] < 250_000, await unready()) == (
                    20,
                    True,
                    True,
                )
                assert "faultwave_store_failing 1.0" in (await api.get("/metrics")).text
                server.process.send_signal(signal.SIGCONT) if how == signal.SIGSTOP else server.start()
                await until_ack(socket, len(samples))
                await sending
            await eventually(ready)
        async with serving(tmp_path, nats=server.url) as api:
            [reply] = await api.feed(samples[:1])
    expected = Monitor(small_kernels()).push(np.vstack([samples[-20:], samples[:1]])).estimates[-1:]
    assert reply["seq"] == len(samples)
    np.testing.assert_allclose(reply["values"], expected, atol=1e-12)


async def test_an_idle_node_reports_that_most_servers_are_gone(tmp_path):
    async def failing():
        return "faultwave_store_failing 1.0" in (await api.get("/metrics")).text

    with nats_servers(tmp_path, 3) as servers:
        async with serving(tmp_path, nats=urls(servers)) as api:
            assert not await failing()
            for server in servers[1:]:
                server.kill()
            await eventually(failing)
            problem(await api.get("/readyz"), 503)


async def test_a_write_that_a_frozen_server_does_not_take_fails(tmp_path):
    with nats_servers(tmp_path) as [server]:
        connection = link.NatsConnection(StorageSettings(nats=server.url))
        await connection.open()
        server.process.send_signal(signal.SIGSTOP)
        requests = [link.Request("nowhere", bytes(900_000))] * 3
        for _ in range(10):  # until the socket is full
            with pytest.raises(link.Unavailable):
                await asyncio.wait_for(connection.ask(requests, seconds=0.05), PATIENCE)
        await connection.close()


@pytest.mark.parametrize("failure", [None, OSError("reset")])
async def test_a_cancellation_that_comes_with_an_answer_is_not_lost(tmp_path, failure):
    async def ask_as_the_library_does():
        async with NatsConnection(StorageSettings(data=tmp_path, nats="nats://127.0.0.1")).time_limit(60):
            await asyncio.wait_for(answer, 60)

    answer = asyncio.Future()
    task = asyncio.create_task(ask_as_the_library_does())
    await asyncio.sleep(0)
    if failure:
        answer.set_exception(failure)
    else:
        answer.set_result(None)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
