"""Headless Chromium for tests of pages. Import both fixtures: `from tests.browser import chromium, tab`."""

import shutil
from dataclasses import dataclass, field

import pytest

from tests.support import need

PHONE = {"width": 360, "height": 740}
DESKTOP = {"width": 1100, "height": 800}
_OFF_THE_NETWORK = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
]


@dataclass
class Tab:
    page: object  # Playwright's Page
    requests: list = field(default_factory=list)  # every URL asked for
    errors: list = field(default_factory=list)  # console errors and uncaught exceptions

    def overflow_px(self, viewport=PHONE):
        """How far the page scrolls sideways at this size."""
        self.page.set_viewport_size(viewport)
        return self.page.evaluate(
            "document.documentElement.scrollWidth - document.documentElement.clientWidth"
        )


@pytest.fixture(scope="module")
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    need(path, "Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=_OFF_THE_NETWORK)
        yield browser
        browser.close()


@pytest.fixture
def tab(chromium):
    page = chromium.new_page(viewport=DESKTOP)
    tab = Tab(page)
    page.on("request", lambda request: tab.requests.append(request.url))
    page.on("console", lambda message: message.type == "error" and tab.errors.append(message.text))
    page.on("pageerror", lambda error: tab.errors.append(str(error)))
    yield tab
    page.close()
