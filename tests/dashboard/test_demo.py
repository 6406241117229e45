import os
import re
import subprocess
import sys
from types import SimpleNamespace

import pytest

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def service(tmp_path):
    """The demo, in place of the plain service. SIGTERM must leave nothing behind."""
    command = [sys.executable, "-m", "faultwave_cli", "demo", "--speed", "25"]
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, env=os.environ | {"TMPDIR": str(tmp_path)}, **options) as process:
        try:
            yield SimpleNamespace(url=re.search(r"http://[\d.:]+", process.stderr.readline())[0])
            process.terminate()
            assert process.communicate(timeout=60)[1].splitlines()[1:] == ["Stopped."]
        finally:
            process.kill()
    assert list(tmp_path.iterdir()) == []


def test_a_button_clears_and_raises_a_fault(page):
    page.goto("/")
    button = page.get_by_role("button", name="pipeline leak")
    alarm = page.locator("#view").get_by_text("Fault confirmed: leak")
    expect(alarm).to_be_visible()  # the scenario opens the leak
    expect(button).to_contain_text("leak is on")
    button.click()
    expect(button).to_contain_text("leak is off")
    expect(alarm).to_be_hidden()
    button.click()
    expect(alarm).to_be_visible()
    expect(button).to_contain_text("leak is on")
