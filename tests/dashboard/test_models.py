import subprocess
import sys
import time

import pytest

from kernels_offline import examples
from tests.service.support import PATIENCE

expect = pytest.importorskip("playwright.sync_api").expect


def test_a_bad_model_shows_its_error_at_its_key_and_keeps_the_edits(page):
    source = examples.text("pipeline").replace("diameter: 0.4", "diameter: <b>wide</b>")
    page.goto("/#/models")
    page.get_by_label("Name", exact=True).fill("main")
    editor = page.get_by_label("Model file (YAML")
    editor.fill(source)
    page.get_by_role("button", name="Save and design").click()
    expect(page.locator("form.card .error code")).to_have_text("pipeline.diameter")
    selected = editor.evaluate("area => area.value.slice(area.selectionStart, area.selectionEnd)")
    assert selected.strip().startswith("diameter: <b>")
    assert page.locator("#view b").count() == 0
    assert page.locator(".demo").count() == 0
    page.reload()
    expect(editor).to_have_value(source)


def test_from_an_example_to_a_producer_that_runs(page, service):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    page.on("dialog", lambda dialog: dialog.accept())
    page.goto("/#/models")
    page.get_by_label("Start from an example").select_option("pipeline")
    expect(page.get_by_label("Name", exact=True)).to_have_value("pipeline")
    page.get_by_role("button", name="Save and design").click()
    page.get_by_label("New stream's name").fill("main-1")
    expect(page.get_by_role("cell", name="leak", exact=True)).to_be_visible()
    page.get_by_role("button", name="Create stream").click()
    page.get_by_role("button", name="Copy producer").click()
    expect(page.get_by_text("Copied.")).to_be_visible()

    with subprocess.Popen(
        [sys.executable, "-c", page.evaluate("navigator.clipboard.readText()")]
    ) as producer:
        try:
            deadline = time.monotonic() + PATIENCE
            while service.api.get("/v1/streams/main-1").json()["stored_seq"] < 10:
                assert producer.poll() is None
                assert time.monotonic() < deadline
                page.wait_for_timeout(50)
        finally:
            producer.kill()

    with page.expect_popup() as report:
        page.get_by_role("button", name="Open report").click()
    expect(report.value.locator("h1")).to_contain_text("pipeline")
    report.value.close()
    page.get_by_role("button", name="Delete model").click()
    expect(page.get_by_role("alert").filter(has_text="main-1")).to_be_visible()

    with page.expect_download() as download:
        page.get_by_role("button", name="Download kernels").click()
    page.get_by_role("link", name="Models").click()
    page.get_by_label("Name", exact=True).fill("copy")
    page.get_by_label("Upload a model or kernel file").set_input_files(download.value.path())
    page.get_by_role("button", name="Save kernel file").click()
    expect(page.get_by_placeholder("came as a kernel file")).to_be_visible()
    page.get_by_role("button", name="Delete model").click()
    expect(page.locator(".models tbody a")).to_have_text(["pipeline"])
