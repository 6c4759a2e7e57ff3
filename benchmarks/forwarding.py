"""Probes a second through one midpoint, over veth. The switch has one core, and the sender the other."""

import asyncio
import ctypes
import os
import socket
import statistics
import struct
import time
from contextlib import ExitStack
from ipaddress import IPv6Address, IPv6Network
from pathlib import Path

import finsy

from .support import BMV2, Given, Skipped, need, report, run, switch, write

# The switches take turns of so many seconds, since a shared machine's speed changes from one second to the next.
TURN, TURNS = 0.1, 10
# Probes in flight. They rise, since BMv2 stays slower once it has held many packets.
WINDOWS = [8, 16, 32, 128, 512]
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

# For sendmmsg, since with a call for each probe Python would be slower than the embedded switch.
LIBC, BYTES = ctypes.CDLL(None), ctypes.create_string_buffer(PROBE)
IOVEC = ctypes.create_string_buffer(struct.pack("PN", ctypes.addressof(BYTES), len(PROBE)))
MESSAGE = struct.pack("PIPNPNi0PI0P", 0, 0, ctypes.addressof(IOVEC), 1, 0, 0, 0, 0)
MESSAGES = ctypes.create_string_buffer(MESSAGE * max(WINDOWS))


class Midpoint:
    """A switch between two veths, for as long as `running` lasts."""

    def __init__(self, running: ExitStack, number: int, kind: str, profile: str | None) -> None:
        """With no profile, it gets the peer's program."""
        address, core = f"127.0.0.1:{9559 + number}", max(os.sched_getaffinity(0))
        near, self.far = f"near{number}", f"far{number}"
        run("echo 1 > /proc/sys/net/ipv6/conf/default/disable_ipv6")
        for end in near, self.far:
            run(f"ip link add {end} type veth peer name s{end} && ip link set {end} up && ip link set s{end} up")
            running.callback(run, f"ip link del {end}")
        running.enter_context(switch(kind, f"-i 2@s{near} -i 3@s{self.far}", f"taskset -c {core}", address))
        if profile is None:
            asyncio.run(program_theirs(address))
        else:
            program_ours(address, kind, profile)
        self.near = running.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.near.bind((near, 0))
        with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as far:
            far.bind((self.far, 0x86DD))
            far.settimeout(10)
            self.near.send(PROBE)
            if RECORDED not in (frame := far.recv(2000)):
                raise RuntimeError(f"the switch did not record the hop: {frame.hex()}")

    def arrived(self) -> int:
        return int(Path("/proc/net/dev").read_text().split(f" {self.far}:")[1].split()[1])

    def rate(self, window: int) -> float:
        before, sent, started = self.arrived(), 0, time.perf_counter()
        while time.perf_counter() < started + TURN:
            room = min(window, window - (sent - (self.arrived() - before)))
            sent += max(0, LIBC.sendmmsg(self.near.fileno(), MESSAGES, room, 0))
        rate = (self.arrived() - before) / (time.perf_counter() - started)
        # What is still in flight would be at the next switch's cost. Some may have been lost.
        while self.arrived() - before < sent and time.perf_counter() < started + 2 * TURN:
            pass
        return rate


def rates(*switches: tuple[str, str | None]) -> list[list[float]]:
    """Of each switch, for each window."""
    cores = os.sched_getaffinity(0)
    with ExitStack() as running:
        midpoints = [Midpoint(running, number, *it) for number, it in enumerate(switches)]
        os.sched_setaffinity(0, {min(cores)})
        running.callback(os.sched_setaffinity, 0, cores)
        turns = [[[it.rate(window) for it in midpoints] for _ in range(TURNS)] for window in WINDOWS]
    return [[statistics.mean(turn[place] for turn in it) for it in turns] for place in range(len(switches))]


def compare(title: str, runs: list[tuple[list[float], list[float]]]) -> None:
    report(f"{title}, each at its best", "probes a second", [(max(one), max(other)) for one, other in runs])
    report(f"The same with {WINDOWS[-1]} in flight", "probes a second", [(one[-1], other[-1]) for one, other in runs])


def program_ours(address: str, kind: str, profile: str) -> None:
    file = f"""version: 1\n{profile}
nodes:
  a: {{ locator: fcbb:bb00:1::/48 }}
  b: {{ locator: fcbb:bb00:2::/48, mac: {OWN_MAC}, switch: {{ kind: {kind}, address: {address} }} }}
  c: {{ locator: {SINK}/48 }}
links: [{{ between: [a/1, b/2] }}, {{ between: [b/3, c/1] }}]"""
    run(f"segscope run {write('net.yaml', file)} --once")


async def program_theirs(address: str) -> None:
    def entry(table: str, key: dict[str, object], action: str, **params: object) -> finsy.P4TableEntry:
        return finsy.P4TableEntry(table, match=finsy.Match(key), action=finsy.Action(action, **params))

    options = finsy.SwitchOptions(p4info=Path("peer.txtpb"), p4blob=Path("peer.json"), device_id=0)
    async with finsy.Switch("peer", address, options) as peer:
        await peer.insert(
            [
                entry("l2_firewall", {"dst_addr": OWN_MAC}, "NoAction"),
                entry("routing_v6", {"dst_addr": IPv6Network(f"{SINK}/48")}, "set_next_hop", next_hop=NEXT_MAC),
                entry("unicast", {"dst_addr": NEXT_MAC}, "set_output_port", port_num=3),
                entry("egress_port_map", {"egress_port": 3}, "act_port_map", port_id=3),
            ]
        )


def midpoint(given: Given) -> None:
    need(*BMV2)
    if not given.path_tracing:
        raise Skipped("it needs --path-tracing")
    flags = "-DTARGET_BMV2 -DCPU_PORT=255 -o peer.json --p4runtime-files peer.txtpb"
    run(f"p4c-bm2-ss {flags} '{given.path_tracing}/p4src/main.p4'")
    runs = [rates(("bmv2", ONLY_PATH_TRACING), ("bmv2", EVERY_FEATURE), ("bmv2", None)) for _ in range(given.runs)]
    for place, name in enumerate(["only Path Tracing", "every feature"]):
        compare(f"A midpoint with {name}, to path-tracing/p4", [(it[place], it[2]) for it in runs])


def embedded(given: Given) -> None:
    need(*BMV2)
    runs = [rates(("embedded", EVERY_FEATURE), ("bmv2", EVERY_FEATURE)) for _ in range(given.runs)]
    compare("The embedded switch, to BMv2", [(it[0], it[1]) for it in runs])
