"""A test case that starts from one programmed router."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import finsy
import ptf
from ptf import testutils
from ptf.base_tests import BaseTest

from .packets import V4, V6, Mpls
from .switch import DEADLINE, ECHO, NEXT_HOP_CONTROLLER, connect, entry, lpm, number

# Ports by their role. They are the six of the port map, in the order of their numbers.
WEST, EAST, NORTH, OUTSIDE, MONITOR, UNCABLED = range(6)
ROLES = ("WEST", "EAST", "NORTH", "OUTSIDE", "MONITOR", "UNCABLED")

BLOCK = "fc00:0"
ADDRESS = "2001:db8::1"
MAC = 0x02_00_00_00_00_01
RECIRCULATION_PORT = 510  # BMv2's. `switch.recirculation_port` is right for every target.

# The next hop of a port is its role plus this.
NEXT_HOP_RECIRCULATE, NEXT_HOP_PORT = 2, 10
SESSION_OAM, SESSION_FAN_OUT = 254, 255
PUNT_LOCAL, PUNT_MULTICAST, PUNT_ECHO, PUNT_OAM, PUNT_ISIS, PUNT_LINK_ECHO, PUNT_PROBE, PUNT_STAMP = range(8)
PUNT_DROPPED = 0x80  # plus the index of the reason
SEND, ROUTE, PROBE, ROUTE_IN_VRF, ROUTE_TIMED = 0, 1, 3, 4, 5
SEND_WITH_PTP, ROUTE_WITH_PTP, SEND_WITH_NTP, ROUTE_WITH_NTP = 0x10, 0x11, 0x20, 0x21
IMPLICIT_NULL = 3

# In the order of their indexes, from 1.
DROP_REASONS = (
    "unknown_port", "monitor_port", "wrong_mac", "not_ip", "malformed", "bad_checksum", "edge_sid", "edge_label",
    "edge_probe_in", "edge_hop_by_hop", "edge_probe_out", "hop_limit", "no_route", "no_neighbor", "punt_rate",
    "unknown_sid", "bad_srh", "headers_too_long", "segments_left", "upper_layer", "too_many_passes",
    "no_encapsulation", "tap_is_last", "no_clock", "too_big", "unknown_label", "copy_rate", "network_action",
    "bad_source",
)  # fmt: skip
DROP_BY_HOOK = 63


def sid(*csids: str) -> str:
    """The container of these C-SIDs. This router's own is "1", and "2" lies to the east."""
    return ":".join([BLOCK, *csids, *["0"] * (6 - len(csids))])


def peer_mac(role: int) -> int:
    return 0x02_00_00_00_01_00 + role


def frame(dst: int, src: int, ether_type: int, payload: bytes) -> bytes:
    return dst.to_bytes(6, "big") + src.to_bytes(6, "big") + ether_type.to_bytes(2, "big") + payload


def arriving(packet: V4 | V6 | Mpls, role: int = WEST) -> bytes:
    return frame(MAC, peer_mac(role), packet.ether_type, bytes(packet))


@dataclass(frozen=True)
class Out:
    """A packet that must leave by a port. Where the switch made the outer header, it picks the flow label."""

    role: int
    packet: V4 | V6 | Mpls | bytes
    any_flow_label: bool = False

    def is_met_by(self, role: int, got: bytes) -> bool:
        if self.any_flow_label:
            got = got[:15] + bytes([got[15] & 0xF0, 0, 0]) + got[18:]
        return (role, got) == (self.role, self.frame())

    def against(self, got: bytes) -> str:
        wanted = self.frame()
        pairs = enumerate(zip_longest(got, wanted))
        differing = [place for place, (one, other) in pairs if one != other][:12]
        return f"\nwanted at {ROLES[self.role]}: {wanted.hex()}\n  the bytes that differ, from 0: {differing or 'none'}"

    def frame(self) -> bytes:
        if not isinstance(self.packet, V4 | V6 | Mpls):
            return bytes(self.packet)
        return frame(peer_mac(self.role), MAC, self.packet.ether_type, bytes(self.packet))


class RouterTest(BaseTest):
    """WEST, EAST and NORTH are inside the domain. Both test addresses, and the C-SID 2, are routed east."""

    # The case is skipped unless the program has these tables.
    needs: Sequence[str] = ("my_sid",)

    def setUp(self) -> None:
        super().setUp()
        self.dataplane = ptf.dataplane_instance
        self.ports = sorted(port for _, port in ptf.config["port_map"])
        self.switch = connect()
        for table in self.needs:
            if not self.switch.has(table):
                self.skipTest(f"the program has no table {table}")
        self.switch.clear()
        self._admit()

        self.next_hop(NEXT_HOP_CONTROLLER, finsy.P4TableAction("to_controller", port=self.switch.cpu_port))
        loop_port = self.switch.recirculation_port
        if self.switch.has_action("to_recirculation"):
            self.next_hop(NEXT_HOP_RECIRCULATE, finsy.P4TableAction("to_recirculation", port=loop_port))
        for role in (WEST, EAST, NORTH, OUTSIDE, *[MONITOR] * self.switch.has_action("to_monitor")):
            self.next_hop(NEXT_HOP_PORT + role, self.towards(role))
        for prefix in ("198.51.100.0/24", "2001:db8:2::/48", f"{sid('2')}/48"):
            self.route(prefix, NEXT_HOP_PORT + EAST)
        self.route(f"{ADDRESS}/128", NEXT_HOP_CONTROLLER)
        self.route(f"{sid('1')}/48", NEXT_HOP_RECIRCULATE)
        self.session(SESSION_OAM, self.switch.cpu_port)
        self.session(SESSION_FAN_OUT, loop_port)

        # What a failed case left behind must not fail this one. An echo comes back behind all of it.
        self.switch.packet_out(ECHO, b"start")
        while self.switch.packet_ins.get(timeout=DEADLINE)["reason"] != PUNT_ECHO:
            pass
        self.dataplane.flush()
        self._drops = self._read_drops()

    def _admit(self) -> None:
        peers = {WEST: "inside", EAST: "inside", NORTH: "inside", OUTSIDE: "outside"}
        ports = {self.ports[role]: peer for role, peer in peers.items()}
        ports[self.switch.cpu_port] = "controller"
        if self.switch.has_action("from_recirculation"):
            ports[self.switch.recirculation_port] = "recirculation"
        self.switch.insert(
            *(entry("ingress_port", {"port": port}, f"from_{peer}", ecmp_salt=7) for port, peer in ports.items()),
            entry("ingress_port", {"port": self.ports[MONITOR]}, "from_monitor"),
            entry("my_mac", {"dst": (MAC, 2**48 - 1)}, "receive", priority=1),
            entry("my_mac", {"dst": (1 << 40, 1 << 40)}, "punt_multicast", priority=1),
            entry("sid_block", {"dst": lpm(f"{sid()}/32")}, "in_sid_block"),
        )

    def tearDown(self) -> None:
        # `expect` takes whatever comes next, so a stray packet fails the check after it, or this one.
        testutils.verify_no_other_packets(self)
        self.assertTrue(self.switch.packet_ins.empty(), "the controller got a packet too many")
        self.assertEqual(self._read_drops(), self._drops, "a packet too many was dropped")
        super().tearDown()

    def towards(self, role: int) -> Any:
        action = {OUTSIDE: "to_outside", MONITOR: "to_monitor"}.get(role, "to_inside")
        return finsy.P4TableAction(action, port=self.ports[role], src_mac=MAC, dst_mac=peer_mac(role))

    def next_hop(self, next_hop: int, *actions: Any) -> None:
        self.switch.next_hop(next_hop, *actions)

    def route(self, prefix: str, next_hop: int) -> None:
        table = "route_ipv6" if ":" in prefix else "route_ipv4"
        self.switch.insert(entry(table, {"dst": lpm(prefix)}, "set_next_hop", next_hop=next_hop))

    def session(self, session: int, port: int) -> None:
        self.switch.insert(finsy.P4CloneSessionEntry(session, replicas=[(port, 0)]))

    def local_sid(self, own: Sequence[str], action: str, **params: int) -> None:
        self.switch.insert(entry("my_sid", {"sid": lpm(f"{sid(*own)}/{32 + 16 * len(own)}")}, action, **params))

    def end(self, *own: str, csids: int = 0, psp: int = 0, usp: int = 0, usd: int = 0, via: int | None = None) -> None:
        """End, or with `via` End.X."""
        adjacency = {} if via is None else {"next_hop": NEXT_HOP_PORT + via}
        self.local_sid(own, "end_x" if adjacency else "end", csids=csids, psp=psp, usp=usp, usd=usd, **adjacency)

    def monitor(self, session: int, remote_sid: str | None = None) -> None:
        """One at MONITOR, or one whose node has this SID and lies to the north."""
        role = NORTH if remote_sid else MONITOR
        params = {"src_mac": MAC, "dst_mac": peer_mac(role)}
        if remote_sid:
            params |= {"src": number(ADDRESS), "sid": number(remote_sid)}
        action = "copy_to_remote_monitor" if remote_sid else "copy_to_local_monitor"
        self.switch.insert(entry("tap_copy", {"monitor": session}, action, priority=0, **params))
        self.session(session, self.ports[role])

    def copy_options(self, session: int, snap: int = 0, ioam: int = 0, strip: int = 0) -> None:
        """For a monitor that lies to the north. Its index is its session, and it has no rate."""
        params = {"index": session, "snap": snap, "ioam": ioam} | ({"strip": strip} if self.switch.has("label") else {})
        self.switch.insert(entry("copy_options", {"monitor": session}, "set_copy_options", 0, **params))
        self.switch.limit("copy_meter", session, burst=10**6, rate=10**6)
        if snap and self.switch.is_tofino:
            # A chip's session counts the bridged metadata and the Ethernet header towards its length.
            bridged = 25 + 4 * self.switch.has("my_sid") + self.switch.has("label") + self.switch.has("binding")
            replicas, length = [(self.ports[NORTH], 0)], bridged + 14 + snap
            self.switch.modify(finsy.P4CloneSessionEntry(session, replicas=replicas, packet_length_bytes=length))

    def label(self, label: int, outgoing: Mapping[int, int | None]) -> None:
        """Gives each role the label that it wants, or with None pops. The label is also its next hop."""
        members = (
            {"port": self.ports[role], "dst_mac": peer_mac(role), "label": IMPLICIT_NULL if out is None else out}
            for role, out in outgoing.items()
        )
        self.next_hop(label, *(finsy.P4TableAction("to_label", src_mac=MAC, **member) for member in members))
        self.switch.insert(entry("label", {"label": label}, "switch_label", next_hop=label))

    def tap_label(self, label: int, session: int) -> None:
        for place in range(1, 6):
            self.switch.insert(entry(f"local_label_{place}", {"label": label}, f"tap_label_{place}", monitor=session))

    def labelled_monitor(self, session: int, labels: Sequence[int], indicator: Sequence[int] = ()) -> None:
        """One at MONITOR, or one that these labels lead to in the north. `indicator` has whole entries."""
        role = NORTH if labels else MONITOR
        for has_rest in (0, 1):
            entries = [*(label << 12 | 64 for label in labels), *indicator]
            if entries and not has_rest:
                entries[-1] |= 1 << 8
            params = {"src_mac": MAC, "dst_mac": peer_mac(role)}
            params |= {f"entry_{place}": value for place, value in enumerate(entries, 1)}
            action = f"copy_under_labels_{len(entries)}" if entries else "copy_to_local_monitor"
            self.switch.insert(entry("tap_labels", {"monitor": session, "has_rest": has_rest}, action, 0, **params))
        if all(known.session_id != session for known in self.switch.read(finsy.P4CloneSessionEntry())):
            self.session(session, self.ports[role])

    def stop_clock(self, clock: str, seconds: int, fraction: int, unit: int = 10**9, elapsed: int = 0) -> None:
        """Makes "rx", "tx" or "copy" give one time for a minute, to which the switch adds at most its `clock_play`."""
        self.switch.packet_out(ECHO, b"now")
        now = self.switch.packet_ins.get(timeout=DEADLINE)["rx_time"] >> self.switch.epoch_shift
        start = {"start_fraction": fraction, "start_fraction_less_second": (fraction - unit) % 2**32}
        # A midpoint's clock can do without seconds.
        start |= {"start_seconds": seconds} if clock != "tx" or seconds else {}
        action = "set_tx_whole_epoch" if clock == "tx" and seconds else f"set_{clock}_epoch"
        epochs = ({"epoch": epoch % 2**19} for epoch in range(now, now + 120))
        self.switch.insert(*(entry(f"{clock}_clock_epoch", e, action, 0, **start) for e in epochs))
        digits = ({"digit": digit} for digit in range(64))
        self.switch.insert(*(entry(f"{clock}_clock_fine", d, f"set_{clock}_fine", worth=elapsed) for d in digits))

    def send(self, packet: V4 | V6 | Mpls | bytes, role: int = WEST) -> None:
        """Anything but one of our packets is taken for a whole frame, as one of scapy is."""
        data = arriving(packet, role) if isinstance(packet, V4 | V6 | Mpls) else bytes(packet)
        testutils.send_packet(self, self.ports[role], data)

    def receive(self) -> tuple[int, bytes]:
        """The next frame from any port, and that port's role."""
        result = self.dataplane.poll(timeout=DEADLINE)
        if not isinstance(result, self.dataplane.PollSuccess):
            drops = self._read_drops()
            new, self._drops = drops - self._drops, drops
            self.fail(f"no packet came out; the switch dropped {dict(new) or 'none'}")
        return self.ports.index(result.port), bytes(result.packet)

    def expect(self, *outs: Out) -> None:
        """These come next, in any order, and equal in every byte."""
        missing = list(outs)
        while missing:
            role, got = self.receive()
            met = [out for out in missing if out.is_met_by(role, got)]
            if not met:
                self.fail(f"got at {ROLES[role]}: {got.hex()}" + "".join(out.against(got) for out in missing))
            missing.remove(met[0])

    def expect_punt(self, reason: int, packet: V4 | V6 | Mpls | bytes, role: int = WEST) -> None:
        punt = self.switch.packet_ins.get(timeout=DEADLINE)
        wanted = packet if isinstance(packet, bytes) else arriving(packet, role)
        self.assertEqual((punt["reason"], punt["ingress_port"], punt.payload), (reason, self.ports[role], wanted))

    def _read_drops(self) -> Counter[str]:
        drops: Counter[str] = Counter()
        for cell in self.switch.read(finsy.P4CounterEntry("drops"), finsy.P4CounterEntry("egress_drops")):
            if cell.packet_count:
                drops["hook" if cell.index == DROP_BY_HOOK else DROP_REASONS[cell.index - 1]] += cell.packet_count
        return drops

    def expect_drop(self, reason: str) -> None:
        deadline = time.monotonic() + DEADLINE
        while (drops := self._read_drops()) == self._drops and time.monotonic() < deadline:
            pass
        new, self._drops = drops - self._drops, drops
        self.assertEqual(new, {reason: 1})

    def check(self, packet: V4 | V6 | Mpls | bytes, *outs: Out, role: int = WEST) -> None:
        self.send(packet, role)
        self.expect(*outs)

    def check_drop(self, packet: V4 | V6 | Mpls | bytes, reason: str, role: int = WEST) -> None:
        self.send(packet, role)
        self.expect_drop(reason)
