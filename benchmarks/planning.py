"""Whole commands on large networks."""

from pathlib import Path

from .support import Given, backbone, need, report, run, seconds_for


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
