from dataclasses import replace

import numpy as np
import pytest

from faultwave.kernels.signals import Channel, Estimate, Ratio
from tests.dashboard.support import NARROW, fits
from tests.service.support import faulty, healthy, small_kernels

expect = pytest.importorskip("playwright.sync_api").expect

# Where the first chart has the colour of a crossing, and where its line is, as fractions of the plot.
PIXELS = """() => {
  const canvas = document.querySelector("canvas");
  const area = document.querySelector(".u-over").getBoundingClientRect();
  const { x, y } = canvas.getBoundingClientRect();
  const { data } = canvas.getContext("2d").getImageData(area.x - x, area.y - y, area.width, area.height);
  const found = { coloured: [], dark: [] };
  for (let index = 0; index < data.length / 4; index++) {
    const [red, , blue, opacity] = data.subarray(4 * index, 4 * index + 4);
    const place = [(index % area.width) / area.width, Math.floor(index / area.width) / area.height];
    if (opacity > 100 && red - blue > 80) found.coloured.push(place);
    else if (opacity > 100 && red < 60) found.dark.push(place);
  }
  return found;
}"""


def test_a_crossing_of_one_sample_is_visible_and_a_gap_is_empty(service, page):
    taps = np.zeros((2, 3, 2))
    taps[0, 1, 0] = 1
    service.create("s", kernels=replace(small_kernels(), taps=taps))
    samples = healthy(60_000)
    samples[45_000, 1] = 1.5
    samples[12_000:18_000] = np.nan
    service.feed("s", samples)
    page.goto("/#/streams/s")
    expect(page.get_by_role("img", name="stays within").first).to_be_visible()
    assert page.evaluate(PIXELS)["coloured"] == []  # the last 30 s are calm

    page.get_by_label("Last").select_option(label="10 min")
    expect(page.get_by_role("img", name="crosses its threshold")).to_be_visible()
    page.evaluate("new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))")
    pixels = {key: np.array(places) for key, places in page.evaluate(PIXELS).items()}
    x, y = pixels["coloured"].T
    assert np.all((np.abs(x - 0.75) < 0.006) | (np.abs(x - 0.2) < 0.006))  # the peak, and the mark "blind"
    # 1.5, on an axis from -1.68 to 2.88, is at 0.30. The mark "detected" alone is one pixel wide.
    assert len(set(x[(x > 0.5) & (np.abs(y - 0.3) < 0.02)])) >= 5
    x, y = pixels["dark"].T
    assert y[np.abs(x - 0.75) < 0.006].min() < 0.48 < y[np.abs(x - 0.75) > 0.006].min()
    assert not np.any((x > 0.205) & (x < 0.295))


def test_a_leak_is_followed_from_warm_up_to_deletion_and_markup_stays_text(service, page):
    markup = "<img src=x><b>bold</b>"
    words = {"unit": markup, "description": markup}
    kernels = replace(
        small_kernels(channels=tuple(Channel(name=name, unit=markup) for name in ("<b>a", "b", "c"))),
        estimates=(Estimate(name="<b>f", **words), Estimate(name="g", alarm=False)),
        ratios=(Ratio(name="<b>x", numerator="g", denominator="<b>f", scale=100, limits=(0, 100), **words),),
    )
    service.create("s", kernels=kernels)
    service.feed("s", np.zeros((1, 3)))
    page.set_viewport_size(NARROW)
    page.goto("/#/streams/s")
    view, leak = page.locator(".stream-view"), np.tile([0.0, 10, 3], (100, 1))
    expect(view.locator(".state")).to_contain_text("0.1 s")

    service.feed("s", np.vstack([np.zeros((50, 3)), leak[:5]]))
    expect(view.locator(".estimate").first).to_contain_text("Suspected: may be this fault")
    expect(view.locator(".ratio")).to_contain_text("Unsettled")
    service.feed("s", leak)
    expect(view.locator(".estimate").first).to_contain_text("Confirmed")
    expect(view.locator(".ratio")).to_contain_text(f"between 18.18 {markup} and 44.44")  # 2/11 and 4/9
    expect(view.get_by_role("list", name="Alarms")).to_contain_text("Fault confirmed")
    view.get_by_role("button", name="Acknowledge").press("Enter")
    expect(view.get_by_role("list", name="Alarms")).to_contain_text("Acknowledged")
    pipe, mark = (view.locator(part).bounding_box() for part in (".pipe", ".mark"))
    assert (mark["x"] - pipe["x"]) / pipe["width"] == pytest.approx(0.3, abs=0.01)
    expect(view.get_by_role("link", name="Confirmed: <b>f of")).to_be_visible()
    assert view.locator("b, img").count() == 0
    assert fits(page)

    service.restart()
    service.api.put("/v1/streams/s", json={"model": "m", "thresholds": {"<b>f": 2}}).raise_for_status()
    expect(view).to_contain_text(f"threshold 2 {markup}")
    view.get_by_role("link", name="Confirmed: <b>f of").first.click()
    expect(view).to_contain_text("have changed since")
    expect(view.locator(".ratio")).to_contain_text("Confirmed")
    assert view.locator("b, img").count() == 0
    with page.expect_download() as download:
        view.get_by_role("link", name="Download the samples").click()
    assert download.value.path().read_text().startswith("t,")

    page.go_back()
    expect(view.get_by_label("Last")).to_be_visible()
    service.api.delete("/v1/streams/s").raise_for_status()
    expect(view).to_contain_text("There is no stream s.")
    expect(view.locator("canvas")).to_have_count(0)


def test_memory_stays_flat_over_many_samples_and_many_visits(service, page):
    # The page polls 25 times as fast, so that the run is long in its own terms.
    page.add_init_script(
        "{ const wait = setTimeout; window.setTimeout = (f, ms) => wait(f, ms === 500 ? 20 : ms); }"
    )
    service.create("s")
    page.goto("/#/streams/s")
    session = page.context.new_cdp_session(page)

    marks = iter(np.arange(40, 100) / 100)  # each feed's last value, by which to know that it is drawn

    def until(selector):  # Playwright's own waits keep nodes alive
        page.evaluate(
            """async (selector) => {
              for (let turn = 0; !document.querySelector(selector); turn++) {
                if (turn > 6000) throw new Error(`No ${selector}`);
                await new Promise((done) => setTimeout(done, 10));
              }
            }""",
            selector,
        )

    def use(visits, feeds):
        for _ in range(visits):
            page.evaluate("location.hash = '#/nowhere'")
            until("#view > :not(.stream-view)")
            page.evaluate("location.hash = '#/streams/s'")
            until("canvas")
        for _ in range(feeds):
            samples = np.vstack([healthy(5800), faulty()])
            samples[-1, 2] = (mark := next(marks))
            service.feed("s", samples)
            until(f".chart[aria-label^='Plot of c '][aria-label$=' and {mark:g}.']")
        readings = []
        for _ in range(3):  # a request in flight holds a little
            session.send("HeapProfiler.collectGarbage")
            counts = session.send("Memory.getDOMCounters")
            heap = session.send("Runtime.getHeapUsage")["usedSize"]
            readings.append([heap, counts["nodes"], counts["jsEventListeners"]])
        return np.min(readings, axis=0)

    before = use(visits=4, feeds=6)
    heap, nodes, listeners = use(visits=12, feeds=15) - before
    assert heap < 400_000
    assert nodes < 15
    assert listeners < 5
