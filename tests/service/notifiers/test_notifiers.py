import asyncio
import json
import re
import shutil
import subprocess
import time
from contextlib import asynccontextmanager
from datetime import datetime
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import pytest

from faultwave import FaultwaveError
from service.notifiers import delivery
from service.settings import read_settings
from tests.service.support import PATIENCE, eventually, faulty, healthy, serving
from tests.service.webhooks import FAULT, at_least, changes, receiver


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_RETRY", 0.01)
    monkeypatch.setattr(delivery, "LONGEST_RETRY", 0.05)


async def metric(api, line):
    async def shown():
        return line in (text := (await api.get("/metrics")).text) and text

    return await eventually(shown)


async def test_notifications_wait_through_a_restart_and_hold_up_no_other(tmp_path, caplog):
    async with receiver(None) as hung, receiver(307) as broken, receiver() as good:
        urls = [hung.url, f"{broken.url.replace('//', '//user:secret@')}/secret?key=secret", good.url]
        async with serving(tmp_path, webhook=urls) as api:
            await api.create()
            await api.feed(faulty())
            assert await changes(good, 4) == FAULT
            await api.read("alarms")
            text = await metric(api, 'faultwave_notification_failing{destination="webhook-2"} 1')
            assert 'faultwave_notification_backlog{destination="webhook-2"} 3' in text
            await api.delete("/v1/streams/s")
            await api.read("alarms")
            await metric(api, 'faultwave_notification_backlog{destination="webhook-3"} 0')
        broken.status = 200
        async with serving(tmp_path, webhook=urls) as api:
            assert await changes(broken, 4) == FAULT
            await metric(api, 'faultwave_notification_backlog{destination="webhook-3"} 0')
    assert broken.bodies == good.bodies
    assert all(head.startswith("POST /secret?key=secret ") and "Basic " in head for head in broken.heads)
    assert "HTTP 307" in caplog.text and "secret" not in caplog.text + text


async def test_a_new_destination_hears_no_history_and_nothing_from_the_shelf(tmp_path):
    async with serving(tmp_path) as api:
        await api.create()
        await api.feed(faulty())
        path = f"/v1/alarms/{(await api.read('alarms'))['alarms'][0]['id']}"
        await api.post(f"{path}/shelve")
    async with receiver() as hook, serving(tmp_path, webhook=[hook.url]) as api:
        await api.feed(faulty())
        await api.feed(faulty()[:110])
        await api.post(f"{path}/unshelve")
        await metric(api, 'faultwave_notification_backlog{destination="webhook-1"} 0')
    isolations = [body for body in hook.bodies if body["alarm"]["kind"] == "isolated"]
    assert {body["event"]["kind"] for body in isolations} == {"unshelved"}
    assert [body["change"] for body in isolations] == ["unshelved", "raised"]


async def test_a_refused_message_is_dropped_in_the_open(tmp_path, caplog):
    async with receiver(400) as hook, serving(tmp_path, webhook=[hook.url]) as api:
        await api.create()
        await api.feed(faulty()[:60])
        await metric(api, 'faultwave_notifications_total{destination="webhook-1",outcome="dropped"} 1')
    assert len(hook.heads) == 5 and "dropped" in caplog.text


async def test_active_alerts_are_sent_again(tmp_path, monkeypatch):
    monkeypatch.setattr(delivery, "REMIND_EVERY", 0.05)
    async with receiver() as manager, serving(tmp_path, alertmanager=[manager.url]) as api:
        await api.create()
        await api.feed(faulty()[:60])
        (first,), _, (later,) = (await at_least(3, manager.bodies))[:3]
    assert later == first


@asynccontextmanager
async def alertmanager(folder, hook):
    route = {"receiver": "r", "group_by": ["alertname"], "group_wait": "0s", "group_interval": "100ms"}
    config = {"route": route, "receivers": [{"name": "r", "webhook_configs": [{"url": hook.url}]}]}
    (folder / "config.yml").write_text(json.dumps(config))
    process = await asyncio.create_subprocess_exec(
        "prometheus-alertmanager",
        f"--config.file={folder}/config.yml",
        f"--storage.path={folder}/alerts",
        "--web.listen-address=127.0.0.1:0",
        "--cluster.listen-address=",
        stderr=subprocess.PIPE,
    )
    try:
        log = await asyncio.wait_for(process.stderr.readuntil(b"TLS is disabled"), PATIENCE)
        yield "http://" + re.search(r"address=(127\.0\.0\.1:[1-9]\d*)", log.decode())[1]
    finally:
        process.kill()
        await process.communicate()


@pytest.mark.skipif(not shutil.which("prometheus-alertmanager"), reason="Alertmanager is not installed")
@pytest.mark.parametrize("skew", [0, -7200, 7200])
async def test_alertmanager_passes_on_an_alert_its_escalations_and_its_end(tmp_path, monkeypatch, skew):
    def passed_on(status, **labels):
        alerts = [alert for body in hook.bodies for alert in body["alerts"] if alert["status"] == status]
        return asyncio.sleep(0, [alert for alert in alerts if labels.items() <= alert["labels"].items()])

    true_time = time.time
    monkeypatch.setattr(time, "time", lambda: true_time() + skew)
    async with (
        receiver() as hook,
        alertmanager(tmp_path, hook) as url,
        serving(tmp_path / "data", alertmanager=[url]) as api,
        httpx.AsyncClient(trust_env=False) as client,
    ):
        await api.create()
        await api.feed(faulty()[:110])
        alert, *_ = await eventually(lambda: passed_on("firing", alertname="FaultwaveIsolated"))
        assert (alert["labels"]["stream"], alert["labels"]["name"]) == ("s", "f")
        ours, its = map(datetime.fromisoformat, (alert["annotations"]["time"], alert["startsAt"]))
        assert round((ours - its).total_seconds() / 3600) == skew / 3600
        for number, size in (("1", 15), ("2", 45)):
            await api.feed(healthy(60) + np.array([0, size, 0]))
            grown, *_ = await eventually(partial(passed_on, "firing", escalation=number))
            assert "has grown" in grown["annotations"]["summary"]
        assert not await passed_on("resolved", alertname="FaultwaveIsolated")
        await api.feed(healthy(90))
        await eventually(lambda: passed_on("resolved", alertname="FaultwaveIsolated"))
        assert (await client.get(f"{url}/api/v2/alerts")).json() == []


@pytest.mark.skipif(not shutil.which("amtool"), reason="amtool is not installed")
def test_the_example_configuration_is_valid():
    config = Path(__file__).parents[3] / "deploy/alertmanager/alertmanager.yml"
    assert subprocess.run(["amtool", "check-config", config], timeout=PATIENCE).returncode == 0


def test_destinations_are_read_from_the_environment_and_never_shown(monkeypatch):
    monkeypatch.setenv("FAULTWAVE_WEBHOOK", "http://localhost/secret, https://localhost/b,")
    assert read_settings().webhook == ("http://localhost/secret", "https://localhost/b")
    assert "secret" not in repr(read_settings())
    for url in ("localhost/secret", "ftp://localhost/secret", "http://localhost:99999/secret"):
        with pytest.raises(FaultwaveError, match="--alertmanager") as refusal:
            read_settings(alertmanager=[url])
        assert "secret" not in str(refusal.value)
