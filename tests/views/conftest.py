import os
import shutil

import pytest
from playwright.sync_api import sync_playwright

_BROWSERS = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
_OFFLINE = "--disable-background-networking", "--disable-component-update", "--disable-gpu"


@pytest.fixture
def page():
    """A headless Chromium tab. A script error or a request that leaves this host fails the test."""
    path = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not installed")
    problems = []

    def check(request):
        if not request.url.startswith(("file:", "data:", "blob:", "http://127.0.0.1:")):
            problems.append(request.url)

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=list(_OFFLINE))
        tab = browser.new_page(viewport={"width": 1400, "height": 950})
        tab.set_default_timeout(120_000)
        tab.on("request", check)
        tab.on("pageerror", problems.append)
        tab.on("dialog", problems.append)
        tab.on("console", lambda said: "Policy" in said.text and problems.append(said.text))
        yield tab
        browser.close()
    assert not problems
