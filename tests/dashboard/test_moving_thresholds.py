import pytest

from tests.dashboard.support import NARROW, fits
from tests.leaking_line import END, GAIN, line_kernels, working_day

expect = pytest.importorskip("playwright.sync_api").expect


def test_a_leak_and_a_disagreement_are_shown_with_their_live_figures(service, page):
    day = working_day()
    service.create("s", kernels=line_kernels())
    service.feed("s", day[: END - 100])
    page.goto("/#/streams/s")
    status = service.api.get("/v1/streams/s").json()
    volume, threshold = status["totals"]["lost_volume"], status["present_thresholds"]["leak"]
    expect(page.locator(".total").first).to_contain_text(f"{volume:.4g} m³")
    expect(page.locator(".estimate")).to_contain_text(f"threshold {threshold:.4g} m³/h (at least")
    expect(page.locator(".ratio")).to_contain_text("Confirmed")
    expect(page.get_by_role("img", name="crosses its moving threshold")).to_be_visible()
    page.set_viewport_size(NARROW)
    page.wait_for_function("() => document.querySelector('canvas').clientWidth < 360")
    assert fits(page)

    service.feed("s", day[END - 100 : GAIN.stop])
    expect(page.locator(".estimate")).to_contain_text("The meters disagree")
    expect(page.locator(".total").first).to_contain_text("–")

    alarms = {each["kind"]: each for each in service.api.get("/v1/alarms").json()["alarms"]}
    page.goto(f"/#/alarms/{alarms['isolated']['id']}")
    volume = alarms["isolated"]["details"]["totals"]["lost_volume"]
    expect(page.locator(".timeline")).to_contain_text(f"lost volume {volume:.4g} m³")
    page.goto(f"/#/alarms/{alarms['disagreement']['id']}")
    expect(page.locator(".estimate")).to_contain_text("The meters disagree")
    expect(page.locator(".total, .ratio")).to_have_count(0)
    page.goto("/#/alarms")
    expect(page.get_by_text("Meters disagree", exact=False).first).to_be_visible()
    page.goto("/#/models/m")
    expect(page.get_by_text("2 windows of up to 20 s")).to_be_visible()
