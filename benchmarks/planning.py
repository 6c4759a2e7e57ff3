"""Whole commands on large networks."""

from pathlib import Path

from .support import Given, backbone, need, report, run, seconds_for


def timed(command: str) -> float:
    return seconds_for(lambda: run(f"{command} > out"))


def capture(given: Given) -> None:
    need("tshark")
    run(f"flood < '{given.network('world.yaml')}' > isis.pcap")
    fields = "tshark -n -r isis.pcap -T fields -e isis.lsp.hostname -e isis.lsp.ext_is_reachability.is_neighbor_id"
    runs = [(timed(fields), timed("segscope show nodes --capture isis.pcap")) for _ in range(given.runs)]
    report(f"Reading the LSPs of {len(Path('out').read_text().splitlines()) - 1} nodes, to tshark", "seconds", runs)


def plan(given: Given) -> None:
    large, small, tiny = (f"segscope plan --node n1 {backbone(size)}" for size in (4000, 400, 4))
    runs = [(timed(large), timed(small), timed(tiny)) for _ in range(given.runs)]
    report("Time to plan among 4,000 nodes, to 400", "seconds", [it[:2] for it in runs])
    report("The same, less the time among 4", "seconds", [(it[0] - it[2], it[1] - it[2]) for it in runs])
    need("time")
    run(f"env time -f %M -o memory segscope plan --node n1 '{given.network('world.yaml')}'")
    print(f"Memory to plan a node of world.yaml: {int(Path('memory').read_text()) / 1000:.0f} MB")
