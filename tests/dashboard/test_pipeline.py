"""The whole way from a pipeline's recording to an acknowledged leak."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from kernels_offline import simulate
from kernels_offline.model.load import parse_model
from tests.dashboard.support import NARROW, fits, serious_findings
from tests.leaking_line import MODEL, STEP
from tests.service.support import PATIENCE

expect = pytest.importorskip("playwright.sync_api").expect
TAGS = ["PT-101 [bar]", "FT-101 [m3/h]", "<img src=x>: 'PT' #2 [bar]", "FT-102 [m3/h]"]


def simulated_day(path, scenario):
    """A 4 km water main whose waves are slower than the form's guess, on a day with a stop and a start."""
    model = parse_model(MODEL.replace("friction: 0,", "friction: 0.02,").replace("1000, fr", "1130, fr"))
    day = simulate(model, scenario)
    rows = np.column_stack([np.arange(len(day.t)) * STEP, day.samples * [0.0980665, 1, 0.0980665, 1]])
    np.savetxt(path, rows, "%.4f", ",", header=",".join(["time", *TAGS]), comments="")
    return path


def reach(page, control):
    """Press Tab until the control has the focus."""
    expect(control).to_be_visible()
    for _ in range(80):
        if control.evaluate("(element) => element === document.activeElement"):
            return
        page.keyboard.press("Tab")
    pytest.fail("The keyboard does not reach it.")


def type_in(page, label, text):
    reach(page, page.get_by_label(label, exact=True))
    page.keyboard.press("ControlOrMeta+A")
    page.keyboard.type(text)


def press(page, name, role="button"):
    reach(page, page.get_by_role(role, name=name).first)
    page.keyboard.press("Enter")


def choose(page, path):
    # Listening starts a moment after it is asked for, so it is asked for before the way to the field.
    with page.expect_file_chooser() as chooser:
        reach(page, page.get_by_label("Recording", exact=True))
        page.keyboard.press("Space")
    chooser.value.set_files(path)
    expect(page.get_by_text("4 columns or tags have numbers")).to_be_visible()


def fitted(page, label):
    return float(page.get_by_role("row", name=label).get_by_role("cell").nth(1).inner_text().split()[0])


def try_leak(page, percent, km, minute):
    """Return the size that is reported, and the interval of the place."""
    type_in(page, "Size (% of the usual flow)", percent)
    type_in(page, "Place (km from the inlet)", km)
    type_in(page, "Opens at (min into the recording)", minute)
    page.keyboard.press("Enter")
    outcome = page.get_by_role("status").filter(has_text="Simulated leak confirmed")
    expect(outcome).to_be_visible()
    expect(page.get_by_role("img", name="The estimated leak")).to_be_visible()
    return map(
        float, re.search(r"([\d.]+) m³/h near km \S+ \((\S+) to (\S+)\)", outcome.inner_text()).groups()
    )


def make_stream_and_acknowledge(page, service, name, leaking):
    type_in(page, "Name", name)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name=f"The stream {name} is waiting")).to_be_focused()
    assert fits(page)
    program, *arguments = page.locator(".setup pre").inner_text().split()
    command = [Path(sys.executable).with_name(program), *(leaking if x == "FILE" else x for x in arguments)]
    subprocess.run(command, check=True, timeout=PATIENCE)
    press(page, "Alarms", "link")
    confirmed = page.get_by_role("listitem").filter(has_text=re.compile("confirmed", re.IGNORECASE))
    button = confirmed.get_by_role("button", name="Acknowledge")
    reach(page, button)
    with page.expect_response("**/acknowledge") as answer:
        page.keyboard.press("Enter")
    alarm = answer.value.json()
    assert (alarm["stream"], alarm["kind"], bool(alarm["acknowledged"])) == (name, "isolated", True)


def test_a_simulated_day_leads_to_an_acknowledged_leak_by_keyboard_on_a_phone(page, service, tmp_path):
    page.set_viewport_size(NARROW)
    page.goto("/#/models")
    press(page, "Set up a pipeline", "link")
    type_in(page, "Length (km)", "1,5")
    type_in(page, "Bore (mm)", "300")
    press(page, "Add a section")
    type_in(page, "Length of section 2 (km)", "2.5 km")
    type_in(page, "Bore of section 2 (mm)", "300000")
    page.keyboard.press("Enter")
    length = page.get_by_label("Length of section 2 (km)")
    expect(length).to_be_focused()
    expect(length).to_have_accessible_description("Give a number, without its unit.")
    type_in(page, "Length of section 2 (km)", "2.5")
    page.reload()
    expect(length).to_have_value("2.5")

    choose(page, simulated_day(tmp_path / "healthy day.csv", "healthy-day"))
    expect(page.get_by_label("Outlet pressure", exact=True)).to_have_value(TAGS[2].removesuffix(" [bar]"))
    press(page, "Calibrate")
    expect(
        page.get_by_role("alert").filter(has_text="Bore of section 2 (mm): No pipe is 300 m")
    ).to_be_visible()
    type_in(page, "Bore of section 2 (mm)", "300")
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="What the recording shows")).to_be_focused()
    assert fitted(page, "Wave speed") == pytest.approx(1130, rel=0.02)

    size, low, high = try_leak(page, "3", "1", "9")
    assert size == pytest.approx(0.03 * 254, rel=0.1)  # a flow of 1 m/s
    assert low <= 1 <= high < low + 2
    with page.expect_download() as download:
        press(page, "Download the model file")
    model = parse_model(Path(download.value.path()).read_bytes())
    assert [f"{each.column} [{each.unit}]" for each in model.channels] == TAGS
    assert (model.name, model.step, page.locator("main img").count()) == ("healthy-day", STEP, 0)

    make_stream_and_acknowledge(page, service, "main", simulated_day(tmp_path / "leak.csv", "working-day"))
    page.go_back()
    expect(page.get_by_role("link", name="Open the stream")).to_be_visible()
    page.get_by_text("How to read the file").click()
    findings = serious_findings(page)
    page.get_by_label("Density (kg/m³)").fill("990")
    expect(page.get_by_role("heading", name="What the recording shows")).to_be_hidden()
    assert not findings


def test_a_dropped_file_that_cannot_be_read_points_to_the_field_that_cures_it(page):
    page.goto("/#/new-pipeline")
    type_in(page, "Length (km)", "4")
    type_in(page, "Bore (mm)", "300")
    rows = "".join(f"{second};9;1,234;8;1,233\n" for second in range(20))
    transfer = page.evaluate_handle(
        "(text) => { const all = new DataTransfer(); all.items.add(new File([text], 'a.csv')); return all; }",
        f"t;P_in;Q_in;P_out;Q_out\n{rows}",
    )
    page.locator(".drop").dispatch_event("drop", {"dataTransfer": transfer})
    expect(page.get_by_label("Inlet flow", exact=True)).to_have_accessible_description(re.compile("1,234"))
    type_in(page, "Wave speed (m/s)", "1.2")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Wave speed (m/s)")).to_have_accessible_description(re.compile("most take 300"))
    type_in(page, "Wave speed (m/s)", "1200")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Decimal mark")).to_be_focused()
    expect(page.get_by_label("Decimal mark")).to_have_accessible_description(
        re.compile("a.csv.*“Decimal mark”")
    )


def test_the_diesel_line_leads_to_an_acknowledged_leak(shared, page, service):
    healthy = shared / "recordings/diesel-line-day-1.csv"
    page.goto("/#/new-pipeline")
    type_in(page, "Length (km)", "44")
    type_in(page, "Bore (mm)", "300")
    type_in(page, "Liquid", "Diesel")
    type_in(page, "Outlet's height above inlet (m)", "55")
    choose(page, healthy)
    press(page, "Calibrate")
    size, low, high = try_leak(page, "1", "17", "15")
    assert size == pytest.approx(3.95, rel=0.1)
    assert low <= 17 <= high < low + 5
    make_stream_and_acknowledge(
        page, service, "diesel-line", healthy.with_name("diesel-line-leak-steady.csv")
    )
    page.go_back()
    expect(page.get_by_role("link", name="Open the stream")).to_be_visible()
    assert not serious_findings(page)
