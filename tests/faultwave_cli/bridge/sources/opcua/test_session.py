"""The OPC UA source against node-opcua, with a sink that only takes notes."""

import asyncio
import contextlib
import hashlib
import signal
import ssl
import time

import pytest

from faultwave_cli.bridge.source import SourceError, Tag
from faultwave_cli.bridge.sources.opcua import configure, session

pytestmark = pytest.mark.peers
LOGIN = {"user": "operator", "password": "open sesame"}


class Notes:
    """A sink that keeps each call's arguments, under the method and the tag's channel."""

    heartbeat = 0.2

    def __init__(self):
        self.calls = {}

    def __getattr__(self, method):
        def note(tags=(), *arguments):
            for tag in [tags] if isinstance(tags, Tag) else tags:
                self.calls.setdefault((method, tag.channel), []).append(arguments)

        return note

    async def wait_for(self, method, channel, count=1):
        async with asyncio.timeout(30):
            while len(self.calls.get((method, channel), [])) < count:
                if self.task.done():
                    await self.task
                await asyncio.sleep(0.02)
        return self.calls[method, channel]


@contextlib.asynccontextmanager
async def following(server, folder, addresses=None, **options):
    addresses = {"H_in": "nsu=urn:example:plant;s=H_in"} | (addresses or {})
    tags = [Tag("line", channel, channel, address) for channel, address in addresses.items()]
    options = {"url": server.url, "security": "None", "sampling": 0} | options
    notes = Notes()
    notes.task = asyncio.create_task(configure(options, "plc", tags, folder).run(notes, False))
    try:
        await notes.wait_for("standing", "H_in")
        yield notes
    finally:
        notes.task.cancel()
        await asyncio.gather(notes.task, return_exceptions=True)


async def refusal(server, folder, **options):
    with pytest.raises(SourceError) as caught:
        async with following(server, folder, **options):
            pass
    return str(caught.value)


async def test_every_change_comes_with_its_source_time_even_if_the_value_repeats(server, tmp_path):
    sent = [(index // 2, 1.7e9 + index / 4) for index in range(500)]
    async with following(server, tmp_path) as notes:
        server.change(*({"tag": "H_in", "value": value, "time": when} for value, when in sent))
        assert await notes.wait_for("reading", "H_in", len(sent)) == sent
        assert notes.calls["unit", "H_in"] == [("m",)]


async def test_an_old_value_that_does_not_change_is_vouched_for_at_the_present_time(server, tmp_path):
    began = time.time()
    async with following(server, tmp_path) as notes:
        times = [when for (when,) in await notes.wait_for("alive", "H_in", 3)]
    assert notes.calls["standing", "H_in"] == [(1, 1e9)]
    assert ("reading", "H_in") not in notes.calls
    assert began - 1 < times[0] < times[1] < times[2] < time.time()


async def test_a_quiet_tag_follows_the_clock_of_a_controller_that_is_an_hour_behind(server, tmp_path):
    async with following(server, tmp_path, {"Q_in": "ns=2;s=Q_in"}) as notes:
        server.change({"tag": "Q_in", "value": 2, "time": time.time() - 3600})
        await notes.wait_for("reading", "Q_in")
        notes.calls.clear()
        [(when,), *_] = await notes.wait_for("alive", "H_in")
    assert when == pytest.approx(time.time() - 3600, abs=60)


async def test_bad_and_uncertain_values_are_missing(server, tmp_path):
    statuses = ["BadSensorFailure", "UncertainLastUsableValue", "GoodLocalOverride"]
    async with following(server, tmp_path) as notes:
        server.change(
            *({"tag": "H_in", "value": 5, "time": 1.7e9 + n, "status": s} for n, s in enumerate(statuses))
        )
        bad, uncertain, good = await notes.wait_for("reading", "H_in", 3)
    assert (bad[:2], uncertain[:2], good) == ((None, 1.7e9), (None, 1.7e9 + 1), (5, 1.7e9 + 2))
    assert "BadSensorFailure" in bad[2]
    assert "UncertainLastUsableValue" in uncertain[2]


async def test_a_failure_that_keeps_the_old_source_time_is_dated_now(server, tmp_path):
    async with following(server, tmp_path) as notes:
        server.change({"tag": "H_in", "value": 1, "time": 1e9, "status": "BadNoCommunication"})
        [(value, when, _)] = await notes.wait_for("reading", "H_in")
    assert (value, when) == (None, pytest.approx(time.time(), abs=60))


async def test_changes_that_a_full_queue_lost_are_a_gap(server, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "_QUEUE", 3)
    async with following(server, tmp_path) as notes:
        server.change({"tag": "H_in", "value": 0, "time": 1.7e9})
        await notes.wait_for("reading", "H_in")
        server.change(*({"tag": "H_in", "value": n, "time": 1.7e9 + n} for n in range(1, 11)))
        readings = await notes.wait_for("reading", "H_in", 5)
    assert [reading[0] for reading in readings] == [0, None, 8, 9, 10]
    assert 1.7e9 < readings[1][1] < 1.7e9 + 1
    assert "overflowed" in readings[1][2]


async def test_a_wrong_node_is_reported_and_the_others_go_on(server, tmp_path):
    wrong = {
        "ns=2;s=Nothing": "BadNodeIdUnknown",
        "nsu=urn:other;s=H_in": "no namespace urn:other",
        "ns=2;s=Text": "the text 'running'",
        "ns=2;s=Array": "an array",
        "i=85": "Bad",  # a folder
    }
    async with following(server, tmp_path, {address: address for address in wrong}) as notes:
        for address, cause in wrong.items():
            assert cause in (await notes.wait_for("refused", address))[0][0]
        server.change({"tag": "H_in", "value": 7, "time": 1.7e9})
        assert await notes.wait_for("reading", "H_in") == [(7, 1.7e9)]


async def test_a_node_that_appears_later_is_found(server, tmp_path, monkeypatch):
    monkeypatch.setattr(session, "_ASK_AGAIN", 0.3)
    async with following(server, tmp_path, {"Q_in": "ns=2;s=Late"}) as notes:
        await notes.wait_for("refused", "Q_in")
        server.change({"tag": "Late", "value": 3, "time": 1.7e9})
        assert await notes.wait_for("standing", "Q_in") == [(3, 1.7e9)]


async def test_a_frozen_server_is_noticed(server, tmp_path):
    async with following(server, tmp_path, timeout=2) as notes:
        server.process.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(SourceError, match=r"has not answered|has ended"):
                await asyncio.wait_for(notes.task, 30)
        finally:
            server.process.send_signal(signal.SIGCONT)
    assert asyncio.all_tasks() == {asyncio.current_task()}


async def test_a_user_needs_the_right_password(server, tmp_path):
    async with following(server, tmp_path, **LOGIN, expose_password=True):
        pass
    message = await refusal(server, tmp_path, user="operator", password="guess", expose_password=True)
    assert "Check `user` and `password`" in message
    assert "guess" not in message


async def test_each_side_must_trust_the_certificate_of_the_other(server, tmp_path):
    secure = {"security": "SignAndEncrypt", **LOGIN}
    digest = hashlib.sha256(ssl.PEM_cert_to_DER_cert(server.certificate.read_text().strip())).digest()
    digits = digest.hex(":").upper()
    unknown = await refusal(server, tmp_path, **secure)
    assert "is unknown" in unknown
    assert f"server_certificate: sha256:{digest.hex()}" in unknown
    assert (tmp_path / "opcua-client.key").stat().st_mode & 0o077 == 0
    assert "is not the one" in await refusal(
        server, tmp_path, **secure, server_certificate="sha256:" + "0" * 64
    )

    pinned = {"server_certificate": str(server.certificate)}
    assert "must trust the bridge's certificate" in await refusal(server, tmp_path, **secure, **pinned)

    for rejected in (server.folder / "rejected").iterdir():
        rejected.rename(server.folder / "trusted" / "certs" / rejected.name)
        trusted = (server.folder / "trusted" / "certs" / rejected.name).read_text()
    assert ssl.PEM_cert_to_DER_cert(trusted) == (tmp_path / "opcua-client.der").read_bytes()
    await asyncio.sleep(1)  # the server watches its folders
    for options in (
        secure | pinned,
        secure | {"server_certificate": f"sha256:{digits}", "policy": "Aes256_Sha256_RsaPss"},
        {"security": "Sign"} | pinned,
    ):
        async with following(server, tmp_path, **options) as notes:
            assert notes.calls["standing", "H_in"] == [(1, 1e9)]


async def test_a_policy_that_the_server_lacks_is_answered_with_those_it_has(server, tmp_path):
    message = await refusal(server, tmp_path, security="Sign", policy="Aes128_Sha256_RsaOaep")
    assert "SignAndEncrypt with Basic256Sha256" in message
