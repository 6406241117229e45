"""Moving a stream's plots through time, and the report of an incident."""

import re
import time
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from tests.dashboard.support import NARROW, WIDE, fits, serious_findings
from tests.leaking_line import END, GAP, line_kernels, lost_by, working_day
from tests.service.support import healthy, small_kernels

expect = pytest.importorskip("playwright.sync_api").expect

DAY = 86_400
MARKUP = "<img src=x><b>bold</b>"


def range_read_after(page, action):
    """The start and the length of the range that the page asks for once an action has settled."""
    with page.expect_response(re.compile("/plot/past")) as answer:
        action()
    start, end = answer.value.json()["range"]
    expect(page.locator(".timebar .loading")).to_be_hidden()
    return start, end - start


def test_a_spike_of_long_ago_is_found_by_keyboard_mouse_and_touch(service, page):
    service.create("s", kernels=replace(small_kernels(), step=600.0, dwell=1800.0))
    samples = healthy(300 * 144)
    samples[-200 * 144, 0] = 7  # 200 days ago, as a recording that is sent at once ends now
    samples[-1] = [0.125, 0, float("nan")]
    service.feed("s", samples)
    page.goto("/#/streams/s")
    tags, chart = page.get_by_label("Present values"), page.get_by_role("img", name="Plot of a ")
    expect(tags).to_contain_text(re.compile(r"a0\.125 .*s old.*cBad or missing"))

    page.get_by_label("Last").select_option(label="1 year")
    expect(chart).to_have_attribute("aria-label", re.compile(" and 7.$"))
    expect(page.locator(".timebar")).to_contain_text("(365 days). From the history")
    start, length = range_read_after(page, lambda: chart.press("+"))
    assert (start, length) == pytest.approx((time.time() - 0.75 * 365 * DAY, 365 * DAY / 2), abs=600)
    later, _ = range_read_after(page, lambda: page.keyboard.press("ArrowRight"))
    assert later - start == pytest.approx(length / 4)

    area = chart.locator(".u-over").bounding_box()
    x, y, width = area["x"], area["y"] + 10, area["width"]

    def drag():
        page.mouse.move(x + width / 4, y)
        page.mouse.down()
        page.mouse.move(x + width / 2, y)
        page.mouse.up()

    def pinch():
        touch = page.context.new_cdp_session(page)
        for kind, shares in [("touchStart", (0.25, 0.5)), ("touchMove", (0.25, 0.75)), ("touchEnd", ())]:
            points = [{"x": x + share * width, "y": y, "id": index} for index, share in enumerate(shares)]
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})

    assert range_read_after(page, drag) == pytest.approx((start, length), abs=length / 100)
    assert range_read_after(page, lambda: page.mouse.wheel(0, -200))[1] == pytest.approx(length / 2)
    assert range_read_after(page, pinch)[1] == pytest.approx(length / 4, rel=0.02)

    for days, shows_spike in [(100, False), (200, True)]:
        date = datetime.fromtimestamp(time.time() - days * DAY, UTC).astimezone()
        page.get_by_label("Go to").fill(f"{date:%Y-%m-%dT%H:%M}")
        range_read_after(page, lambda: page.get_by_label("Go to").press("Enter"))
        assert chart.get_attribute("aria-label").endswith(" and 7.") == shows_spike
        assert f"{date:%b} {date.day}, {date.year}" in chart.get_attribute("aria-label")

    live = page.get_by_role("button", name="Live")
    expect(live).to_have_attribute("aria-pressed", "false")
    chart.press("End")
    expect(live).to_have_attribute("aria-pressed", "true")
    expect(page.locator(".timebar")).to_contain_text("(365 days)")


def test_a_leak_is_drawn_on_its_pipeline_and_its_report_prints_on_one_page(service, page):
    day = working_day()
    service.create("s", kernels=line_kernels())
    service.feed("s", day[:900])
    page.set_viewport_size(NARROW)
    page.goto("/#/streams/s")
    expect(page.locator(".ratio")).to_contain_text(re.compile(r"Leak near km (0\.9|1\.0).*Outlet km 4\.00"))
    expect(page.get_by_role("img", name="The head runs from 220.")).to_be_visible()
    [alarm] = service.api.get("/v1/alarms?kind=isolated").json()["alarms"]
    expect(page.get_by_role("button", name="Acknowledge").first).to_be_visible()
    assert fits(page)
    findings = serious_findings(page)

    # The longest name and reason, and more of a timeline than the paper takes.
    path, action = (
        f"/v1/alarms/{alarm['id']}",
        {"by": MARKUP.ljust(100, "n"), "comment": (MARKUP * 50)[:1000]},
    )
    for deed in ["acknowledge", *["shelve", "unshelve"] * 6]:
        service.api.post(f"{path}/{deed}", json=action).raise_for_status()
    service.feed("s", day[900 : GAP.start])
    page.goto(f"/#/alarms/{alarm['id']}")
    facts = page.locator(".facts")
    expect(facts).to_contain_text(f"by {action['by']}Reason{action['comment']}")
    volume = re.search(r"Volume lost([\d.]+) m³ in all", facts.text_content())[1]
    assert float(volume) == pytest.approx(lost_by(END), rel=0.02)
    expect(page.locator(".timeline")).to_contain_text(re.compile("Suspected.*Confirmed.*Cleared", re.DOTALL))
    expect(page.locator(".timebar")).to_contain_text("From the stored samples")
    assert page.locator("#view b, #view img").count() == 0
    assert fits(page)
    page.set_viewport_size(WIDE)
    assert findings + serious_findings(page) == []
    pdf = page.pdf(prefer_css_page_size=True)
    assert re.findall(rb"/MediaBox \[0 0 (\d+)\S* (\d+)", pdf) == [(b"594", b"841")]  # one A4, in points
