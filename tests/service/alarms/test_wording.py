"""What an alarm tells an operator, from the model file to the notification."""

import io
import json
import re
import time
from dataclasses import replace

import numpy as np
import pytest

from faultwave import FaultwaveError, Kernels, Monitor
from kernels_offline import design, examples
from kernels_offline.model.load import parse_model
from service.alarms.alarm import raised_by
from service.alarms.table import AlarmChange
from service.notifiers.alertmanager import Alertmanager
from service.notifiers.webhook import Webhook
from service.protocol.alarm_context import with_context
from service.protocol.wording import amount, place
from service.storage.interface import Block
from tests.leaking_line import MODEL, line_kernels, working_day
from tests.service.support import faulty, small_kernels

ADVICE = "Stop the pump."
STAMP = {"id": 1, "stream": "diesel-line", "time": "2026-03-01T09:00:00.000Z", "seq": 0, "t": 0.0}
LEAK = {
    **STAMP,
    "kind": "isolated",
    "name": "leak",
    "estimate": 4.02,
    "threshold": 1.0,
    "ratios": {"position": {"value": 1740.0, "low": 1640.0, "high": 1840.0}},
}


@pytest.fixture
def in_berlin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1")
        time.tzset()
        yield
    time.tzset()


def alarm_of(event, kernels, inflow=400.0):
    samples = np.full((1, len(kernels.channels)), 7.0)
    if "Q_in" in kernels.channel_names:
        samples[0, kernels.channel_names.index("Q_in")] = inflow
    return raised_by(with_context(event, kernels, [Block(0, samples)]))


def format_of(kernels):
    return json.loads(np.load(io.BytesIO(kernels.to_bytes()))["meta"].item())["format"]


def test_a_leak_has_its_size_share_place_loss_and_the_plants_time(in_berlin):
    event = LEAK | {"totals": {"lost_volume": 0.3, "leak_duration": 270.0}}
    words = "Leak confirmed on diesel-line: 4.0 m³/h (1.0% of flow) near km 1.7 (1.6 to 1.8), 0.30 m³ lost"
    assert alarm_of(event, line_kernels()).summary == f"{words} since 09:55 CET."
    event["sample_time"] = "2026-02-27T13:38:00.000Z"
    assert alarm_of(event, line_kernels()).summary == f"{words} since 14:33 CET."
    for inflow in (np.nan, 0.0, 2.0):
        assert "%" not in alarm_of(event, line_kernels(), inflow).summary


def test_the_events_of_a_working_day_read_well():
    day, kernels = working_day(), line_kernels()
    events = [
        with_context(STAMP | each, kernels, [Block(0, day)]) for each in Monitor(kernels).push(day).events
    ]
    first = {each["kind"]: each for each in reversed(events)}
    assert raised_by(first["detected"]).summary.startswith("Leak suspected on diesel-line.")
    size, share = re.search(r": (\S+) m³/h \((\S+)% of flow\)", raised_by(first["isolated"]).summary).groups()
    assert (float(size), float(share)) == pytest.approx((18, 100 * 18 / 369), rel=0.05)
    assert [raised_by(first[kind]).priority for kind in ("isolated", "detected", "disagreement")] == [
        "high",
        "medium",
        "low",
    ]


def test_an_event_of_an_earlier_release_still_reads():
    alarm = raised_by(LEAK | {"name": "f", "estimate": 1.234e-5, "threshold": 2e-6})
    assert alarm.summary == "Fault f confirmed on diesel-line: 0.0000123 (threshold 0.00000200)."
    assert (alarm.priority, alarm.advice) == ("high", None)


def test_figures():
    assert [amount(each, "m3/s") for each in (9.96, 1.2e-4, 1.25e7, 0)] == [
        f"{each} m³/s" for each in ("10", "0.00012", "12500000", "0")
    ]
    assert place({"value": 412.4, "low": 380, "high": 444.6}, 900) == "near 412 m (380 to 445)"


@pytest.mark.parametrize("estimator", ["fir", "marching"])
def test_priority_and_advice_go_from_the_model_to_the_notifications(estimator):
    model = MODEL if estimator == "marching" else examples.text("pipeline")
    model += f"\ncombinations: {{leak: {{priority: low, advice: {ADVICE}}}}}\n"
    with pytest.raises(FaultwaveError, match="no priority 'urgent'; choose from high, medium, low"):
        parse_model(model.replace("priority: low", "priority: urgent").encode())
    kernels = Kernels.from_bytes(design(parse_model(model.encode())).to_bytes())
    assert (format_of(kernels), format_of(small_kernels())) == (2, 1)
    alarm = alarm_of(LEAK, kernels)
    assert re.match(r"Leak confirmed on diesel-line: 4.0 \S+ \(1.0% of flow\) near ", alarm.summary)
    change = AlarmChange("raised", alarm, LEAK)
    [alert] = Alertmanager("http://127.0.0.1").message(change)
    for told in (alert["annotations"], Webhook("http://127.0.0.1").message(change)["alarm"]):
        assert (told["priority"], told["advice"], told["summary"]) == ("low", ADVICE, alarm.summary)
    assert alert["labels"]["severity"] == "warning"
    assert alarm_of(STAMP | {"kind": "detected"}, kernels).priority == "low"


async def test_new_advice_reaches_a_running_stream(api):
    plain = small_kernels()
    advised = replace(plain, estimates=tuple(replace(each, advice=ADVICE) for each in plain.estimates))
    await api.feed(faulty()[:40])
    (await api.put("/v1/models/m", content=advised.to_bytes())).raise_for_status()
    await api.feed(faulty()[40:110])
    [alarm] = (await api.read("alarms"))["alarms"]
    assert (alarm["kind"], alarm["advice"]) == ("isolated", ADVICE)
