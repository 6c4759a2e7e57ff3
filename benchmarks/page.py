"""The web page, in headless Chromium."""

import random
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

from .support import Given, backbone, need, seconds_for, serving, spread, until, write

# Turns the wheel at every frame for two seconds, in and then out.
FRAMES_A_SECOND = """async () => {
    const [map, started] = [document.querySelector("#map"), performance.now()];
    let frames = 0;
    for (; performance.now() < started + 2000; frames++) {
        const deltaY = performance.now() < started + 1000 ? -10 : 10;
        map.dispatchEvent(new WheelEvent("wheel", { deltaY, clientX: 400, clientY: 300, bubbles: true }));
        await new Promise(requestAnimationFrame);
    }
    return frames / 2;
}"""


@contextmanager
def page_of(command: str) -> Iterator[Page]:
    with serving(f"segscope {command} --web=8470"), sync_playwright() as playwright:
        until(lambda: "8470" in Path("log").read_text())
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto("http://127.0.0.1:8470/")
        page.wait_for_selector("#map .node")
        yield page


def speed(given: Given) -> None:
    need("chromium")
    with page_of("demo") as page:
        page.locator('#map .node[aria-label^="r3,"] .mark').click()
        down, times = page.locator("#map .value.down"), []

        def unplug() -> None:
            page.get_by_label("Unplug r3/2").click()
            while not down.count():
                time.sleep(0.01)

        for _ in range(given.runs):
            # Anywhere between two echoes, and between two of the page's requests.
            time.sleep(3 + random.random())
            times.append(seconds_for(unplug))
            page.get_by_label("Plug in r3/2").click()
            until(lambda: not down.count())
        print(f"A failure shows on the map after {spread(times)} s")
    # A peer that never comes keeps a controller without switches running.
    peer = "bgp: { as: 1, router_id: 192.0.2.1, peers: { p: { address: 127.0.0.1 } } }"
    for size in (6, 50, 500):
        file = write("net.yaml", f"{backbone(size).read_text()}\n{peer}")
        with page_of(f"run {file} --static") as page:
            rates = [page.evaluate(FRAMES_A_SECOND) for _ in range(given.runs)]
            print(f"Zooming a map of {size} nodes: {spread(rates)} frames a second")
