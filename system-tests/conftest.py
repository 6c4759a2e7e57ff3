import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright
from test_support import PATIENCE, Place, need


@pytest.fixture
def place(tmp_path):
    with Place(tmp_path) as place:
        yield place


@pytest.fixture
def isolated(tmp_path):
    """It has a network namespace of its own, so it can use fixed ports and make interfaces."""
    with Place(tmp_path) as place:
        place.isolate()
        yield place


@pytest.fixture
def demo(place):
    return place.serve("segscope demo --web=0", "is ready")


@pytest.fixture(scope="session")
def browser():
    need("chromium")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        # Two names for loopback, by which another site can be played.
        rules = "--host-resolver-rules=MAP *.example 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=[*quiet, rules])


@pytest.fixture
def page(browser, request):
    """No script may fail in it, and none may break the page's policy. SEGSCOPE_SCREENSHOTS names a folder for its end."""
    page, faults = browser.new_page(viewport={"width": 1360, "height": 760}, locale="en-GB"), []
    page.set_default_timeout(PATIENCE * 1000)
    page.on("pageerror", lambda error: faults.append(error.stack))
    page.on("console", lambda message: "Content Security Policy" in message.text and faults.append(message.text))
    yield page
    if folder := os.environ.get("SEGSCOPE_SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{request.node.name}.png")
    page.close()
    assert faults == []
