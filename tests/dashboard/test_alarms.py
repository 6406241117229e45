"""The life of an alarm, as an operator sees it."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

from tests.dashboard.support import NARROW, WIDE, fits, serious_findings
from tests.service.support import faulty, healthy, small_kernels

expect = pytest.importorskip("playwright.sync_api").expect

MARKUP = "<img src=x onerror=alert(1)><b>"


def test_a_fault_shows_its_repeats_its_present_size_and_its_escalation(page, service):
    service.create("line")
    for samples in (faulty(), faulty(), faulty()[:110]):
        service.feed("line", samples)
    page.goto("/#/alarms")
    active, ended = (page.get_by_role("listitem").filter(has_text=each) for each in ("Active", "Ended"))
    expect(ended).to_contain_text("Came back once")
    expect(active).to_contain_text(re.compile(r"Now: f (4\.9|5)"))
    active.get_by_role("button", name="Acknowledge").click()
    expect(active).to_contain_text("Acknowledged")
    service.feed("line", healthy(60) + np.array([0, 50.5, 0]))
    for words in ("Active, not acknowledged", "has grown", "Escalated", "Now: f 50."):
        expect(active).to_contain_text(words)
    active.get_by_role("link", name="Plot").click()
    expect(page.get_by_text("Escalated: the fault f has grown")).to_be_visible()


def test_a_fault_appears_is_acknowledged_and_clears(page, service):
    page.goto("/")
    expect(page.get_by_text("No streams yet")).to_be_visible()
    service.create("line")
    service.feed("line", faulty()[:5])
    row = page.locator("tbody tr")
    expect(row).to_contain_text("Warming up")
    service.feed("line", faulty()[5:56])
    expect(row).to_contain_text("Fault suspected, part not yet known")
    service.feed("line", faulty()[56:110])
    expect(row).to_contain_text("Fault confirmed: f")
    expect(page).to_have_title("(1) NEW on line: Fault confirmed · Overview · Faultwave")

    page.get_by_role("link", name="Alarms 1").press("Enter")
    alarm = page.get_by_role("listitem")
    expect(alarm).to_contain_text("Active, not acknowledged")
    page.get_by_label("Your name").fill("night shift")
    alarm.get_by_role("button", name="Acknowledge").press("Enter")
    expect(alarm).to_contain_text("Acknowledged by night shift")
    expect(alarm).to_be_focused()

    [stored] = service.api.get("/v1/alarms").json()["alarms"]
    expect(alarm.get_by_role("link", name="Plot")).to_have_attribute("href", f"#/alarms/{stored['id']}")
    with page.expect_download() as download:
        alarm.get_by_role("button", name="Download").click()
    assert download.value.path().read_bytes() == service.api.get(f"/v1/alarms/{stored['id']}/samples").content

    service.feed("line", healthy(100))
    expect(page.get_by_text("No alarm needs attention.")).to_be_visible()
    expect(page).to_have_title("Alarms · Faultwave")
    page.get_by_role("button", name="All").click()
    expect(alarm.first).to_contain_text("Cleared")
    expect(page.locator(".badge.alarm, .badge.warn")).to_have_count(0)
    alarm.first.get_by_role("link", name="Plot").click()
    expect(page.locator("canvas").first).to_be_visible()


def test_shelving_on_a_phone_keeps_markup_as_text(page, service):
    stream = "x" * 100
    service.create(stream, kernels=small_kernels(names=(MARKUP, "g")))
    service.feed(stream, faulty()[:110])
    page.set_viewport_size(NARROW)
    page.goto("/")
    expect(page.locator("tbody tr")).to_contain_text(f"Fault confirmed: {MARKUP}")
    assert fits(page)
    assert page.locator("main img, main b").count() == 0

    page.get_by_role("link", name="Alarms").click()
    page.get_by_label("Your name").fill(MARKUP)
    page.get_by_role("button", name="Shelve…").click()
    page.get_by_label("For how long").select_option("8 hours")
    page.get_by_label("Reason").press("Enter")
    expect(page.locator("dialog input:user-invalid")).to_be_visible()
    page.get_by_label("Reason").fill(MARKUP)
    page.keyboard.press("Enter")
    expect(page.get_by_text("No alarm needs attention.")).to_be_visible()
    [stored] = service.api.get("/v1/alarms?state=shelved").json()["alarms"]
    start, end = (datetime.fromisoformat(stored[key]) for key in ("shelved_at", "shelved_until"))
    assert (end - start).total_seconds() == pytest.approx(8 * 3600, abs=60)

    page.get_by_role("button", name="Shelved").click()
    alarm = page.get_by_role("listitem")
    expect(alarm).to_contain_text(f"Shelved by {MARKUP}")
    expect(alarm).to_contain_text(f"“{MARKUP}”")
    assert fits(page)
    assert page.locator("main img, main b").count() == 0
    alarm.get_by_role("button", name="Unshelve").click()
    expect(page).to_have_title(f"(1) NEW on {stream}: Fault confirmed · Alarms · Faultwave")


def advised(priority, advice=None, second_alarms=True):
    kernels = small_kernels()
    f, g = kernels.estimates
    estimates = replace(f, priority=priority, advice=advice, unit="bar"), replace(g, alarm=second_alarms)
    return replace(kernels, estimates=estimates)


def create(service, stream, kernels):
    service.api.put(f"/v1/models/{stream}", content=kernels.to_bytes()).raise_for_status()
    service.api.put(f"/v1/streams/{stream}", json={"model": stream}).raise_for_status()


def test_alarms_come_by_urgency_and_can_be_worked_by_keyboard(page, service):
    for stream, priority in (("a-high", "high"), ("b-low", "low"), ("c-medium", "medium")):
        create(service, stream, advised(priority, MARKUP))
        service.feed(stream, faulty()[:110])
    create(service, "quiet", advised(None, second_alarms=False))
    service.feed("quiet", healthy(110) + np.array([0, 0, 42]))
    create(service, "unfed", advised(None))

    def check_both_widths():
        for size in (WIDE, NARROW):
            page.set_viewport_size(size)
            assert fits(page) and not serious_findings(page)

    page.goto("/")
    rows = page.locator("tbody tr")
    expect(rows.get_by_role("link")).to_have_text(["a-high", "c-medium", "b-low", "unfed", "quiet"])
    expect(rows.first).to_contain_text("1 not acknowledged")
    expect(rows.nth(3)).to_contain_text("none yet")
    expect(rows.last).to_contain_text(re.compile(r"Normal.*f, \d+% of its threshold"))
    check_both_widths()

    page.get_by_role("link", name="Alarms").press("Enter")
    items, streams = page.get_by_role("listitem"), page.locator("li a strong")
    expect(streams).to_have_text(["a-high", "c-medium", "b-low"])
    expect(items.first).to_contain_text(f"What to do: {MARKUP}")
    assert page.locator("main img, main b").count() == 0
    for _ in range(7):  # the four lists, the operator's name, the stream, and the button
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(streams).to_have_text(["c-medium", "b-low", "a-high"])
    expect(items.last).to_be_focused()
    check_both_widths()
    items.first.get_by_role("button", name="Shelve…").press("Enter")
    assert not serious_findings(page)


# Counts the tones, and withholds sound as a browser does until the test allows it.
LISTENER = """
window.pitches = [];
window.allowed = false;
Object.defineProperty(AudioContext.prototype, "state", {get: () => (allowed ? "running" : "suspended")});
AudioContext.prototype.resume = async () => (allowed = true);
OscillatorNode.prototype.start = function () { pitches.push(this.frequency.value); };
OscillatorNode.prototype.stop = () => {};
"""


def test_a_new_alarm_sounds_until_it_is_muted_or_acknowledged(page, service):
    service.create("a", "b")
    service.feed("a", faulty()[:110])
    page.add_init_script(LISTENER)
    page.clock.install()
    page.goto("/#/alarms")
    mute, blocked = (page.get_by_role("button", name=name) for name in ("Mute", "Sound is blocked"))

    def tones():
        page.evaluate("pitches.length = 0")
        page.clock.run_for(2600)
        return page.evaluate("pitches.length")

    expect(mute).to_be_visible()
    assert not tones()
    blocked.click()
    expect(blocked).to_be_hidden()
    assert tones()
    mute.click()
    expect(page.get_by_text("Muted until the next alarm")).to_be_visible()
    assert not tones()
    service.feed("b", faulty()[:110])
    expect(mute).to_be_visible()
    assert tones()
    page.get_by_role("button", name="Acknowledge").first.click()
    expect(mute).to_be_hidden()
    assert not tones()
