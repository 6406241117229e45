import shutil
from urllib.parse import urlsplit

import pytest

from tests.dashboard.support import WIDE, Service
from tests.service.support import PATIENCE


@pytest.fixture(scope="module")
def browser():
    """By module, since Playwright's event loop would break the asyncio tests that follow."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on the PATH")
    # Designs and calibrations run at a low priority, so on a busy machine a page waits long for them.
    playwright.expect.set_options(timeout=PATIENCE * 3000)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        yield browser
        browser.close()


@pytest.fixture
def service(tmp_path):
    service = Service(tmp_path / "data")
    try:
        service.start()
        yield service
    finally:
        service.api.close()
        service.stop()


@pytest.fixture
def page(browser, service):
    """Fails the test on an error in the page, a breach of its content policy, or a request to elsewhere."""
    problems = []

    def check_address(request):
        address = urlsplit(request.url)
        if address.scheme not in ("data", "blob") and address.netloc != urlsplit(service.url).netloc:
            problems.append(f"a request to {request.url}")

    def check_message(message):
        if "Content Security Policy" in message.text:
            problems.append(message.text)

    with browser.new_context(base_url=service.url, viewport=WIDE) as context:
        context.on("request", check_address)
        page = context.new_page()
        page.on("websocket", check_address)
        page.on("console", check_message)
        page.on("pageerror", lambda error: problems.append(error.stack or error.message))
        yield page
    assert not problems
