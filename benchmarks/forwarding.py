"""Probes a second through one midpoint, over veth. The switch has one core, and the sender the other."""

import asyncio
import os
import socket
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import IPv6Address, IPv6Network
from pathlib import Path

import finsy

from .support import ADDRESS, BMV2, Given, Skipped, need, report, run, switch, write

SECONDS = 3
# In flight. No socket's buffer overflows with so few, so none is lost.
WINDOW = 128
OWN_MAC, NEXT_MAC, SINK = "02:00:00:00:00:0b", "02:00:00:00:00:0c", "fcbb:bb00:3::"
PROBE = b"".join(
    [
        bytes.fromhex(OWN_MAC.replace(":", "") + "02000000000a86dd"),
        struct.pack("!IHBB", 6 << 28, 80, 0, 64) + IPv6Address("fcbb:bb00:1::").packed + IPv6Address(SINK).packed,
        bytes([43, 4, 0x32, 36]) + bytes(36),
        bytes([59, 4, 4, 0, 0, 0, 0, 0]) + IPv6Address(SINK).packed + bytes([128, 14]) + bytes(14),
    ]
)
# The option, with interface 3 in its newest MCD.
RECORDED = bytes([0x32, 36, 0, 0x30])
ONLY_PATH_TRACING, EVERY_FEATURE = "profile: { features: [path-tracing] }", ""


@contextmanager
def cabled(kind: str) -> Iterator[None]:
    run("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
    run("for n in 2 3; do ip link add s$n type veth peer name h$n; ip link set s$n up; ip link set h$n up; done")
    cores = os.sched_getaffinity(0)
    try:
        with switch(kind, "-i 2@s2 -i 3@s3", f"taskset -c {max(cores)}"):
            os.sched_setaffinity(0, {min(cores)})
            yield
    finally:
        os.sched_setaffinity(0, cores)
        run("ip link del s2; ip link del s3")


def arrived() -> int:
    return int(Path("/proc/net/dev").read_text().split("h3:")[1].split()[1])


def rate() -> float:
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as near:
        near.bind(("h2", 0))
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as far:
            far.bind(("h3", 0x86DD))
            far.settimeout(10)
            near.send(PROBE)
            if RECORDED not in (frame := far.recv(2000)):
                raise RuntimeError(f"the switch did not record the hop: {frame.hex()}")
        before, sent, started = arrived(), 0, time.perf_counter()
        while time.perf_counter() < started + SECONDS:
            for _ in range(WINDOW - (sent - (arrived() - before))):
                sent += bool(near.send(PROBE))
        return (arrived() - before) / (time.perf_counter() - started)


def ours(kind: str, profile: str) -> float:
    file = f"""version: 1\n{profile}
nodes:
  a: {{ locator: fcbb:bb00:1::/48 }}
  b: {{ locator: fcbb:bb00:2::/48, mac: {OWN_MAC}, switch: {{ kind: {kind}, address: {ADDRESS} }} }}
  c: {{ locator: {SINK}/48 }}
links: [{{ between: [a/1, b/2] }}, {{ between: [b/3, c/1] }}]"""
    with cabled(kind):
        run(f"segscope run {write('net.yaml', file)} --once")
        return rate()


async def program_theirs() -> None:
    def entry(table: str, key: dict[str, object], action: str, **params: object) -> finsy.P4TableEntry:
        return finsy.P4TableEntry(table, match=finsy.Match(key), action=finsy.Action(action, **params))

    options = finsy.SwitchOptions(p4info=Path("peer.txtpb"), p4blob=Path("peer.json"), device_id=0)
    async with finsy.Switch("peer", ADDRESS, options) as peer:
        await peer.insert(
            [
                entry("l2_firewall", {"dst_addr": OWN_MAC}, "NoAction"),
                entry("routing_v6", {"dst_addr": IPv6Network(f"{SINK}/48")}, "set_next_hop", next_hop=NEXT_MAC),
                entry("unicast", {"dst_addr": NEXT_MAC}, "set_output_port", port_num=3),
                entry("egress_port_map", {"egress_port": 3}, "act_port_map", port_id=3),
            ]
        )


def theirs() -> float:
    with cabled("bmv2"):
        asyncio.run(program_theirs())
        return rate()


def midpoint(given: Given) -> None:
    need(*BMV2)
    if not given.path_tracing:
        raise Skipped("it needs --path-tracing")
    flags = "-DTARGET_BMV2 -DCPU_PORT=255 -o peer.json --p4runtime-files peer.txtpb"
    run(f"p4c-bm2-ss {flags} '{given.path_tracing}/p4src/main.p4'")
    runs = [(ours("bmv2", ONLY_PATH_TRACING), ours("bmv2", EVERY_FEATURE), theirs()) for _ in range(given.runs)]
    for place, name in enumerate(["only Path Tracing", "every feature"]):
        report(f"A midpoint with {name}, to path-tracing/p4", "probes a second", [(it[place], it[2]) for it in runs])


def embedded(given: Given) -> None:
    need(*BMV2)
    runs = [(ours("embedded", EVERY_FEATURE), ours("bmv2", EVERY_FEATURE)) for _ in range(given.runs)]
    report("The embedded switch, to BMv2", "packets a second", runs)
