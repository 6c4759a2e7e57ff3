"""The web page, in headless Chromium."""

import itertools
import json
import math
import random
import re

import pytest
from playwright.sync_api import expect
from scapy.contrib import isis
from scapy.layers.l2 import LLC, Dot3
from scapy.utils import wrpcap
from test_support import fetch, free_port, need, until


def node(page, name):
    return page.locator("#map").get_by_role("button", name=re.compile("^" + re.sub(r"[^\w-]", ".", name) + ","))


def pick(page, name):
    node(page, name).locator(".mark").click()


def tab(page, name):
    page.get_by_role("tab", name=name).click()


def choose(page, words):
    page.locator(".segments label", has_text=words).click()


def run_without_switches(place, options, port=0):
    """A controller that only shows the network, since its one BGP peer never comes."""
    bgp = f"bgp: {{ as: 1, router_id: 192.0.2.1, peers: {{ p: {{ address: '127.0.0.1:{free_port()}' }} }} }}\n"
    with (place.path / "net.yaml").open("a") as file:
        file.write(bgp if "bgp:" not in (place.path / "net.yaml").read_text() else "")
    return place.serve(f"segscope run net.yaml --web={port} {options}", "the page is at")


def test_a_trace_draws_both_paths_and_each_ones_hops(demo, page):
    asked = []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(demo.url)
    expect(page.locator("#summary")).to_have_text("6 nodes, 6 links")
    tab(page, "Trace")
    pick(page, "r1")
    pick(page, "r6")
    expect(page.locator("#trace .result")).to_contain_text("2 paths, of 2 that the IGP gives")
    expect(page.locator("#map .paths polyline")).to_have_count(2)
    page.get_by_label("r1 › r2 › r5 › r6").check()
    expect(page.locator("#trace .ytick")).to_have_text(["r1/2 › r2", "r2/5 › r5", "r5/6 › r6"])
    bars = page.locator("#trace .chart").evaluate("chart => chart.data[0]")
    assert bars["base"] == pytest.approx([0, *itertools.accumulate(bars["x"][:2])])
    # The file gives r5's link to r6 seven milliseconds, and none of the others more than three.
    slowest = page.locator("#map line.level-3, #map line.level-4")
    expect(slowest.first).to_be_attached()
    assert [url for url in asked if not url.startswith(demo.url)] == []


def test_a_tap_is_added_counted_downloaded_and_removed(place, demo, page):
    need("tshark")
    page.goto(demo.url)
    pick(page, "r3")
    page.get_by_role("button", name="Tap here").click()
    pick(page, "src")
    page.get_by_label("Match").fill("dst 10.0.4.2 and udp port fifty")
    page.get_by_role("button", name="Add tap").click()
    expect(page.locator("#taps [role=alert]")).to_contain_text("fifty")

    page.get_by_label("Match").fill("dst 10.0.4.2 and udp port 53")
    page.get_by_role("button", name="Add tap").click()
    card = page.locator("article", has_text="Tap 1 at r3 to monitor-1")
    expect(node(page, "r3")).to_have_class(re.compile("tapping"))
    for counter in range(3):
        expect(card.locator("dd").nth(counter)).to_have_text(re.compile(r"^\d\d+$"))
    expect(card).to_contain_text(re.compile(r"Recording \d\d+ packets"))
    with page.expect_download() as download:
        card.get_by_role("button", name="Download pcapng").click()
    # The file's own tap sends r2's copies of TCP to the same monitor.
    fields = place.run(f"tshark -r {download.value.path()} -T fields -e frame.interface_name -e dns.qry.name")
    assert set(fields.splitlines()) == {"r3\texample.com"}

    card.get_by_role("button", name="Remove").click()
    expect(card).to_contain_text("removed")
    assert [tap.get("id") for tap in demo.ask("v1/taps")] == [None]
    tab(page, "Events")
    expect(page.locator("#events table")).to_contain_text("tap removed")


def test_a_failure_shows_on_the_map_in_the_charts_and_on_the_timeline(place, demo, page):
    page.goto(demo.url)
    pick(page, "r2")
    choose(page, "Load")
    # It has a megabit a second, and carries a tenth of that at least.
    expect(page.locator("#node tr", has_text="r3").locator("td").nth(3)).to_have_text(re.compile(r"^\d\d%$"))
    page.get_by_role("button", name="Unplug r2/3").click()
    expect(page.locator("#map line.down")).to_have_count(2)
    expect(page.locator("#summary")).to_contain_text("1 link down")

    tab(page, "STAMP")
    expect(page.locator("#sessions tr", has_text="r2-r3")).to_contain_text("failed")
    delay, loss = (page.locator("#sessions .chart").nth(place) for place in range(2))
    # The way round by r5 and r6 takes 12 ms each way.
    until(lambda: delay.evaluate("chart => chart.data?.[0].y.at(-1) >= 24"), "the round trip grows")
    page.get_by_label("r2-r3").check()
    until(lambda: loss.evaluate("chart => chart.data?.[0].y.at(-1) === 100"), "all is lost")

    place.run("segscope link up r2 r3")
    expect(page.locator("#map line.down")).to_have_count(0)
    tab(page, "Events")
    for words in ("link down", "link up", "session failed", "delay raised"):
        expect(page.locator("#events table")).to_contain_text(words)
    expect(page.locator("#events .ytick", has_text="link")).to_be_visible()


def test_the_keyboard_alone_reaches_sids_entries_and_drops(place, demo, page):
    place.attempt("segscope ping r1 2001:cafe:200:abcd:: --count 1")
    page.goto(demo.url)
    expect(node(page, "r1")).to_be_visible()
    until(lambda: page.keyboard.press("Tab") or node(page, "r1").evaluate("it => it === document.activeElement"))
    page.keyboard.press("ArrowRight")
    expect(node(page, "r2")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("#node h2")).to_have_text("r2")

    until(lambda: page.keyboard.press("Tab") or page.evaluate("document.activeElement.name === 'view'"))
    page.keyboard.press("ArrowRight")
    expect(page.locator("#node tr", has_text="2001:cafe:200:e003::")).to_contain_text("End.X")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#node table")).to_contain_text("ingress_port")
    page.keyboard.press("Tab")
    page.keyboard.type("route_ipv4 10.0.4.0")
    expect(page.locator("#node tbody tr")).to_have_count(1)
    page.keyboard.press("Shift+Tab")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#node tr", has_text="unknown_sid")).to_contain_text("no SID of this node")

    page.keyboard.press("/")
    page.keyboard.type("monitor-2\n")
    expect(page.locator("#node h2")).to_have_text("monitor-2")


def test_it_says_when_it_is_loading_empty_or_disconnected_and_has_two_themes(place, page):
    (place.path / "net.yaml").write_text("version: 1\n")
    controller, held = run_without_switches(place, "", port := free_port()), []
    page.route("**/v1/map", lambda route: held.append(route))
    page.goto(controller.url)
    expect(page.get_by_text("Loading the network")).to_be_visible()
    page.unroute("**/v1/map")
    expect(page.get_by_text("knows no nodes yet")).to_be_visible()
    for name, words in [
        ("Taps", "has no monitors"),
        ("STAMP", "no STAMP sessions"),
        ("Events", "Nothing has happened"),
    ]:
        tab(page, name)
        expect(page.get_by_text(words)).to_be_visible()

    page.route(re.compile("/v1/(taps|sessions|events)"), lambda it: it.fulfill(status=500, json={"error": "no way"}))
    page.reload()
    for name in ["Taps", "STAMP", "Events"]:
        tab(page, name)
        expect(page.get_by_role("tabpanel")).to_contain_text("no way")
        expect(page.get_by_role("tabpanel")).not_to_contain_text("Loading")

    def brightness():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return sum(map(int, re.findall(r"\d+", colour))) / 3

    assert brightness() > 200
    page.emulate_media(color_scheme="dark")
    assert brightness() < 60
    page.get_by_label("Theme").select_option("Light")
    page.reload()
    until(lambda: brightness() > 200)

    controller.stop()
    expect(page.locator("#offline")).to_contain_text("Disconnected")
    run_without_switches(place, "", port)
    expect(page.locator("#offline")).to_be_hidden()


def run_on_two_routers(place, names):
    def lsp(own, other):
        neighbor = isis.ISIS_ExtendedIsNeighbourEntry(neighbourid=f"0000.0000.000{other}.00", metric=10)
        hostname = isis.ISIS_DynamicHostnameTlv(hostname=names[own - 1].encode())
        tlvs = [hostname, isis.ISIS_ExtendedIsReachabilityTlv(neighbours=[neighbor])]
        pdu = isis.ISIS_L2_LSP(lspid=f"0000.0000.000{own}.00-00", typeblock=3, tlvs=tlvs)
        return (
            Dot3(src="02:00:00:00:00:01", dst="01:80:c2:00:00:15")
            / LLC(dsap=254, ssap=254, ctrl=3)
            / isis.ISIS_CommonHdr()
            / pdu
        )

    wrpcap(str(place.path / "isis.pcap"), [lsp(1, 2), lsp(2, 1)])
    (place.path / "net.yaml").write_text("version: 1\n")
    return run_without_switches(place, "--capture isis.pcap")


def test_a_router_that_is_gone_stays_on_the_map_but_not_one_that_is_renamed(place, page):
    controller = run_on_two_routers(place, ["one", "two"])
    page.goto(controller.url)
    expect(page.locator("#map .node text")).to_have_text(["one", "two"])
    shown = fetch(controller.url + "v1/map")[1].decode().replace('"two"', '"new"')
    page.route("**/v1/map", lambda route: route.fulfill(json=json.loads(shown)))
    expect(page.locator("#map .node text")).to_have_text(["one", "new"])
    assert page.locator("#map .node.failed").count() == 0

    shown = json.dumps(json.loads(shown) | {"nodes": json.loads(shown)["nodes"][:1], "links": []})
    expect(page.locator("#map .node.failed text")).to_have_text(["new"])


def test_a_name_from_the_igp_stays_text(place, page):
    names = ["<img src=x onerror=alert(1)>", "<a href='//x.example'>\"&amp;\\{{y}}</a>"]
    controller = run_on_two_routers(place, names)
    # What else the page can be told, with markup in every text.
    hop = {"from": names[0], "to": names[1], "through": [], "delay_ns": 1000}
    trace = {"paths": [{"nodes": names, "hops": [hop]}], "faults": [{"message": names[0]}], "doubts": [], "missing": []}
    event = {"time": "2026-03-01T14:05:00Z"} | dict.fromkeys(
        ["kind", "state", "trace", "from", "to", "message"], names[1]
    )
    page.route("**/v1/trace", lambda route: route.fulfill(json=trace))
    page.route("**/v1/events", lambda route: route.fulfill(json=[event]))
    page.goto(controller.url)

    expect(page.locator("#map .node text")).to_have_text(sorted(names))
    pick(page, names[0])
    expect(page.locator("#node h2")).to_have_text(names[0])
    expect(page.locator("#node table")).to_contain_text(names[1])
    page.get_by_role("button", name="Trace from here").click()
    pick(page, names[1])
    expect(page.locator("#trace .ytick")).to_have_text(" › ".join(names))
    tab(page, "Events")
    expect(page.locator("#events .ytick")).to_have_text(names[1])
    assert page.locator("main img, main a[href], main a[*|href]").count() == 0
    assert '"&amp;\\\\{{y}}' in fetch(controller.url + "metrics")[1].decode()


def test_another_site_cannot_use_the_api(demo, page):
    port, order = demo.url.rstrip("/").rsplit(":", 1)[1], {"at": "r3", "to": "monitor-1", "policy": "web"}
    assert page.goto(f"http://rebound.example:{port}/v1/nodes").status == 403

    # The refusal just now is a page of that other origin, and has no policy of its own.
    statuses = []
    page.on("response", lambda response: statuses.append((response.url.removeprefix(demo.url), response.status)))
    page.evaluate(
        """async ([url, body]) => {
            const tries = [{ mode: "no-cors" }, { headers: { "content-type": "application/json" } }];
            for (const options of tries) await fetch(`${url}v1/taps`, { method: "POST", body, ...options }).catch(() => {});
            await fetch(`${url}v1/monitors/monitor-1/pcapng`, { mode: "no-cors" }).catch(() => {});
            const frame = Object.assign(document.createElement("iframe"), { src: url });
            await new Promise((resolve) => document.body.append(Object.assign(frame, { onload: resolve })));
        }""",
        [demo.url, json.dumps(order)],
    )
    assert ("", 403) in statuses and {status for _, status in statuses} == {403}
    assert demo.ask("v1/tap-log") == []

    with page.expect_navigation() as followed:
        page.evaluate("url => location.assign(url)", demo.url)
    assert followed.value.status == 200


def mesh(size):
    """Towns at random, each joined to the two nearest of those before it."""
    draw = random.Random(size)
    towns = [(draw.random() * 1.4, draw.random()) for _ in range(size)]
    towns.sort(key=lambda town: math.dist(town, (0.7, 0.5)))
    links, ports = [], [itertools.count(1) for _ in towns]
    for new, town in enumerate(towns):
        for old in sorted(range(new), key=lambda old: math.dist(town, towns[old]))[:2]:
            links.append({"between": [f"town-{end}/{next(ports[end])}" for end in (new, old)]})
    nodes = "".join(f"  town-{number}: {{}}\n" for number in range(size))
    return f"version: 1\nnodes:\n{nodes}links: {json.dumps(links)}\n"


BOXES = """selector => [...document.querySelectorAll(selector)].map((it) => it.getBoundingClientRect())
    .filter((box) => box.width > 0).map(({ left, top, right, bottom }) => [left, top, right, bottom])"""


def overlaps(boxes, slack):
    def is_overlap(one, other):
        return all(min(one[axis + 2], other[axis + 2]) - max(one[axis], other[axis]) > slack for axis in (0, 1))

    return sum(is_overlap(*pair) for pair in itertools.combinations(boxes, 2))


@pytest.mark.parametrize(("size", "least_named"), [(6, 6), (50, 40), (500, 50)])
def test_a_map_of_any_size_is_readable(place, page, size, least_named):
    (place.path / "net.yaml").write_text(mesh(size))
    controller = run_without_switches(place, "--static")
    network, draw = controller.ask("v1/map"), random.Random(1)
    for link in network["links"]:
        link["delay_us"] = draw.expovariate(1 / 900)
    network["links"][-1]["up"] = False
    page.route("**/v1/map", lambda route: route.fulfill(json=network))
    page.goto(controller.url)
    expect(page.locator("#map .node")).to_have_count(size)
    expect(page.locator("#map .value.down")).to_be_visible()

    marks, names = page.evaluate(BOXES, "#map .mark"), page.evaluate(BOXES, "#map .node text")
    [[left, top, right, bottom]] = page.evaluate(BOXES, "#map")
    assert all(left < box[0] and top < box[1] and box[2] < right and box[3] < bottom for box in marks)
    assert overlaps(marks, 1) <= size // 100
    assert len(names) >= least_named and overlaps(names, 3) == 0

    # Any node can be found, and is then named.
    page.get_by_label("Find a node").fill(f"town-{size - 1}")
    page.keyboard.press("Enter")
    expect(node(page, f"town-{size - 1}").locator("text")).to_be_visible()
