"""The connection, the token, and the overview of many streams."""

import signal

import numpy as np
import pytest

from tests.service.support import faulty, healthy

expect = pytest.importorskip("playwright.sync_api").expect


def test_the_page_survives_a_restart(page, service):
    service.create("line")
    service.feed("line", healthy(50))
    page.goto("/")
    row, banner = page.locator("tbody tr"), page.locator("#lost")
    expect(row).to_contain_text("Normal")
    expect(banner).to_be_hidden()
    service.stop()
    expect(banner).to_contain_text("Connection lost")
    expect(page).to_have_title("NOT LIVE · Overview · Faultwave")
    service.start()
    service.feed("line", faulty()[:110])
    expect(row).to_contain_text("Fault confirmed: f")
    expect(banner).to_be_hidden()


def test_a_silent_stream_is_not_shown_as_good(page, service):
    service.restart("--stale-after", "1")
    service.create("line")
    service.feed("line", healthy(50))
    page.goto("/")
    expect(page.locator("tbody tr")).to_contain_text("Not monitored")
    expect(page.locator("td[data-label=Samples]")).to_have_text("none arriving")


def test_a_failing_or_hung_service_is_noticed(page, service):
    page.route("**/readyz", lambda route: route.fulfill(status=503, json={"detail": "The disk is full."}))
    page.goto("/")
    banner = page.locator("#lost")
    expect(banner).to_contain_text("The disk is full.")
    page.unroute("**/readyz")
    expect(banner).to_be_hidden()
    service.process.send_signal(signal.SIGSTOP)
    expect(banner).to_contain_text("Connection lost")
    service.process.send_signal(signal.SIGCONT)
    expect(banner).to_be_hidden()


def test_a_token_is_asked_for_and_limits_the_actions(page, service):
    service.create("line")
    service.feed("line", faulty()[:110])
    service.restart("--tokens", "wall:read:secret-é?>,shift:operate:secret-2,pump:ingest:secret-3")
    addresses = []
    page.on("request", lambda request: addresses.append(request.url))
    page.goto("/#/alarms")
    dialog, alarm = page.get_by_role("dialog"), page.get_by_role("listitem")

    def sign_in(secret):
        dialog.get_by_label("Token").fill(secret)
        page.keyboard.press("Enter")

    sign_in("wrong")
    expect(dialog).to_contain_text("does not know this token")
    sign_in("secret-3")
    expect(dialog).to_contain_text("may only send samples")
    sign_in("secret-é?>")
    expect(alarm).to_contain_text("Fault confirmed")
    expect(alarm.get_by_role("button")).to_have_text(["Download"])
    hello = page.evaluate("""async () => {
        const socket = (await import("/static/api.js")).socket("/v1/streams/line/watch");
        return new Promise((resolve) => (socket.onmessage = (message) => resolve(JSON.parse(message.data))));
    }""")
    assert hello["type"] == "hello"

    page.get_by_role("button", name="Sign out wall").click()
    sign_in("secret-2")
    expect(alarm).to_be_visible()
    page.reload()
    alarm.get_by_role("button", name="Acknowledge").click()
    expect(alarm).to_contain_text("Acknowledged by shift")
    assert not [address for address in addresses if "secret" in address]
    assert page.evaluate("localStorage.length") == 0


def test_500_streams_come_worst_first_and_keep_the_focus(page, service):
    service.create(*(f"line-{number}" for number in range(500)))
    service.feed("line-0", healthy(50))
    service.feed("line-300", np.vstack([healthy(50), np.full((30, 3), np.nan)]))
    page.goto("/")
    links = page.locator("tbody a")
    expect(links).to_have_count(500)
    expect(page.locator("tbody tr").first).to_contain_text("Not monitored")
    link = page.locator("a[href='#/streams/line-250']")
    link.focus()
    place = link.bounding_box()["y"]

    service.feed("line-499", faulty()[:110])
    service.feed("line-400", faulty()[:56])
    expect(page.locator("tbody tr").nth(1)).to_contain_text("Fault suspected")
    names = links.all_text_contents()
    assert (names[:5], names[-1]) == (["line-499", "line-400", "line-300", "line-1", "line-2"], "line-0")
    expect(link).to_be_focused()
    assert link.bounding_box()["y"] == pytest.approx(place, abs=2)

    service.feed("line-250", faulty()[:110])
    expect(links.first).to_have_text("line-250")
    expect(link).to_be_focused()
    page.get_by_role("searchbox").fill("CONFIRMED 49")
    expect(links).to_have_text(["line-499"])
    expect(page.get_by_text("The filter hides 499 of 500 streams.")).to_be_visible()


def test_a_warning_of_the_service_shows_while_it_lasts(page):
    page.route("**/readyz", lambda route: route.fulfill(json={"status": "ok", "warning": "<b>1 MB</b> free"}))
    page.goto("/")
    expect(page.locator("#warning")).to_contain_text("<b>1 MB</b> free")
    expect(page.locator("#lost")).to_be_hidden()
    page.unroute("**/readyz")
    expect(page.locator("#warning")).to_be_hidden()
