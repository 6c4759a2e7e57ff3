"""Whole commands on large networks."""

from collections.abc import Callable
from pathlib import Path

from .support import Given, addresses, backbone, need, report, run, seconds_for, write


def timed(command: str) -> float:
    return seconds_for(lambda: run(f"{command} > out"))


def capture(given: Given) -> None:
    need("tshark")
    run(f"flood < '{given.network('world.yaml')}' > isis.pcap")
    fields = "tshark -n -r isis.pcap -T fields -e isis.lsp.hostname -e isis.lsp.ext_is_reachability.is_neighbor_id"
    runs = [(timed(fields), timed("segscope show nodes --capture isis.pcap --node n1")) for _ in range(given.runs)]
    report("Reading the LSPs of world.yaml, tshark's time to ours", "seconds", runs)


def plan(given: Given) -> None:
    large, small = (f"segscope plan --node n1 {backbone(size)}" for size in (4000, 400))
    report(
        "Time to plan among 4,000 nodes, to 400", "seconds", [(timed(large), timed(small)) for _ in range(given.runs)]
    )
    need("time")
    run(f"env time -f %M -o memory segscope plan --node n1 '{given.network('world.yaml')}'")
    print(f"Memory to plan a node of world.yaml: {int(Path('memory').read_text()) / 1000:.0f} MB")


def lines(key: str, count: int, line: Callable[[int], str]) -> str:
    return f"\n{key}:\n" + "".join(f"  {line(n)}\n" for n in range(count))


def policies(count: int) -> str:
    tables = "\nprofile: { tables: { policies: 20000 } }"
    return tables + lines(
        "policies", count, lambda n: f"p{n}: {{ at: n1, match: {{ dst: {addresses(n, 1)}/32 }}, via: [n3] }}"
    )


def taps(count: int) -> str:
    monitors = "monitors: { m: { at: n3/99 } }"
    return policies(count) + monitors + lines("taps", count, lambda n: f"- {{ policy: p{n}, at: n3, to: m }}")


def samples(count: int) -> str:
    return taps(count).replace("to: m }", "to: m, sample: 1/4 }")


def hosts(count: int) -> str:
    return lines(
        "hosts", count, lambda n: f"h{n}: {{ at: n{1 + n % 50}/{20 + n // 50}, addresses: ['3fff:0:{n:x}::2/64'] }}"
    )


def probing(key: str) -> Callable[[int], str]:
    return lambda count: lines(key, count, lambda n: f"s{n}: {{ from: n1, to: n3 }}")


def grid(side: int) -> Path:
    """With a tap between its far corners. Every node is on some shortest path."""
    count, last = side * side, f"n{side * side - 1}"
    links = [(n, 1, n + 1) for n in range(count) if (n + 1) % side] + [(n, 3, n + side) for n in range(count - side)]
    nodes = lines("nodes", count, lambda n: f"n{n}: {{ locator: fcbb:bb00:{n + 1:x}::/48 }}")
    cables = ", ".join(f"between: [n{one}/{port}, n{other}/{port + 1}]" for one, port, other in links)
    policy = f"policies: {{ p: {{ at: n0, match: {{ dst: 10.0.0.0/8 }}, via: [{last}] }} }}"
    tap = f"monitors: {{ m: {{ at: {last}/9 }} }}\ntaps: [{{ policy: p, at: {last}, to: m }}]"
    return write(f"grid-{side}.yaml", f"version: 1{nodes}links: [{cables}]\n{policy}\n{tap}")


def sizes(given: Given) -> None:
    def seconds(more: str) -> float:
        return timed(f"segscope show entries --node n1 --network {write('net.yaml', backbone(50).read_text() + more)}")

    kinds = {"policies": policies, "taps": taps, "samples": samples, "hosts": hosts} | {
        it: probing(it) for it in ("measurements", "traces")
    }
    for kind, text in kinds.items():
        runs = [(seconds(text(5000)), seconds(text(500))) for _ in range(given.runs)]
        report(f"Time to plan with 5,000 {kind}, to 500", "seconds", runs)
    large, small = (f"segscope show entries --node n0 --network {grid(side)}" for side in (63, 20))
    runs = [(timed(large), timed(small)) for _ in range(given.runs)]
    report("Time to plan a tap across a grid of 3,969 nodes, to 400", "seconds", runs)
