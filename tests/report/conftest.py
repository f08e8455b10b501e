"""A headless Chromium that opens pages from files and watches what they do."""

import os
import shutil

import pytest


# Playwright keeps an event loop running, which must not outlive these tests.
@pytest.fixture(scope="module")
def window():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (executable := next(found, None)):
        give_up = pytest.fail if os.environ.get("EIGENWATCH_REQUIRE_BROWSER") else pytest.skip
        give_up("no Chromium or Chrome on the PATH, so the report is not tried in a browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        # An emulated GPU is slower than none.
        flags = ["--disable-gpu", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        launched = playwright.chromium.launch(executable_path=executable, args=flags)
        yield launched.new_context(viewport={"width": 1100, "height": 800}, offline=True)
        launched.close()


@pytest.fixture
def tab(window):
    with window.new_page() as page:
        yield page


@pytest.fixture
def show(tab, tmp_path):
    """Open a page's text. The test fails if it logs anything or asks for anything but itself."""
    path, complaints, requests = tmp_path / "report.html", [], []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(str(error)))
    tab.on("request", lambda request: requests.append(request.url))

    def open_page(html):
        path.write_text(html, encoding="utf-8")
        tab.goto(path.as_uri())
        tab.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")
        return tab

    yield open_page
    tab.evaluate("0")  # lets the last events arrive
    assert complaints == []
    assert set(requests) == {path.as_uri()}
