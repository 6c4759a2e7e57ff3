from dataclasses import replace

from segscope_ptf import base
from segscope_ptf.base import EAST, MAC, NORTH, OUTSIDE, WEST, Out, arriving, frame, sid
from segscope_ptf.packets import NOTHING, PAYLOADS, V4, V6, filler, through
from segscope_ptf.switch import entry, lpm


class Forwarding(base.RouterTest):
    def runTest(self):
        for packet in [*PAYLOADS, *(V4(options=b"\x01" * size) for size in range(4, 44, 4))]:
            self.check(packet, Out(EAST, packet.after_hop()))
        for packet in (V4(ttl=2), V6(hop_limit=2)):
            self.check(packet, Out(EAST, packet.after_hop()))


class Transit(base.RouterTest):
    """What the parser cannot read still passes unchanged."""

    def runTest(self):
        for count in range(1, 12):
            packet = replace(through(*[sid("2")] * count), tlvs=filler(16 * count), options=filler(8 * count - 2))
            self.check(packet, Out(EAST, packet.after_hop()))


class Ecmp(base.RouterTest):
    def runTest(self):
        self.next_hop(99, self.towards(EAST), self.towards(NORTH))
        self.route("3fff::/20", 99)
        taken = {}
        for label in [*range(32)] * 2:
            packet = V6("3fff::1", NOTHING, flow_label=label)
            self.send(packet)
            role, got = self.receive()
            self.assertTrue(Out(taken.setdefault(label, role), packet.after_hop()).is_met_by(role, got))
        self.assertEqual(set(taken.values()), {EAST, NORTH})


class Drops(base.RouterTest):
    def runTest(self):
        self.switch.insert(entry("route_ipv4", {"dst": lpm("203.0.113.0/24")}, "no_neighbor"))
        self.check_drop(V4("203.0.113.9"), "no_neighbor")
        self.check_drop(V4("10.0.0.1"), "no_route")
        self.check_drop(V6("3fff::1"), "no_route")
        for packet in (V4(ttl=1), V4(ttl=0), V6(hop_limit=1), V6(hop_limit=0)):
            self.check_drop(packet, "hop_limit")
        for src in ("0.0.0.0", "127.0.0.1", "169.254.1.1", "224.0.0.1", "255.255.255.255"):
            self.check_drop(V4(src=src), "bad_source")
        for src in ("::", "::1", "fe80::2", "febf::2", "ff02::1"):
            self.check_drop(V6(src=src), "bad_source")
        for packet in PAYLOADS:
            self.check_drop(packet, "unknown_port", base.UNCABLED)
            self.check_drop(packet, "monitor_port", base.MONITOR)
            self.check_drop(frame(MAC + 1, MAC + 2, packet.ether_type, bytes(packet)), "wrong_mac")
            self.check_drop(arriving(packet)[:30], "malformed")
        self.check_drop(frame(MAC, MAC + 2, 0x0806, bytes(46)), "not_ip")
        corrupt = bytearray(arriving(V4()))
        corrupt[24] ^= 1
        self.check_drop(bytes(corrupt), "bad_checksum")


class Edge(base.RouterTest):
    def runTest(self):
        for payload in PAYLOADS:
            self.check(payload, Out(EAST, payload.after_hop()), role=OUTSIDE)
            self.check_drop(V6(sid("2"), payload), "edge_sid", OUTSIDE)
            self.check_drop(frame(MAC, MAC + 2, 0x8847, b"\x03\xe8\x41\x40" + bytes(payload)), "edge_label", OUTSIDE)
        self.check_drop(V6().as_probe(), "edge_probe_in", OUTSIDE)
        self.check_drop(V6(options=filler(8) + V6().as_probe().options), "edge_hop_by_hop", OUTSIDE)

        self.route("3fff::/20", base.NEXT_HOP_PORT + OUTSIDE)
        self.check(V6("3fff::1"), Out(OUTSIDE, V6("3fff::1").after_hop()))
        self.check_drop(V6("3fff::1").as_probe(), "edge_probe_out")


class PacketIo(base.RouterTest):
    def runTest(self):
        hello = frame(0x01_80_C2_00_00_15, MAC + 2, 46, b"\xfe\xfe\x03\x83" + bytes(42))
        self.send(hello, NORTH)
        self.expect_punt(base.PUNT_MULTICAST, hello, NORTH)
        self.send(V6(base.ADDRESS, hop_limit=1))
        self.expect_punt(base.PUNT_LOCAL, V6(base.ADDRESS, hop_limit=1))

        self.switch.packet_out(base.SEND, hello, self.ports[WEST])
        self.expect(Out(WEST, hello))
        for packet in PAYLOADS:
            self.switch.packet_out(base.ROUTE, arriving(packet))
            self.expect(Out(EAST, packet.after_hop()))
        # Only the controller's port may speak for the controller.
        self.check_drop(self.ports[EAST].to_bytes(2, "big") + bytes(10) + b"\x88\xb5" + hello, "not_ip")


class PuntRate(base.RouterTest):
    def runTest(self):
        self.switch.limit("punt_meter", base.PUNT_LOCAL, burst=1, rate=1)
        self.send(V6(base.ADDRESS))
        self.send(V6(base.ADDRESS))
        self.expect_punt(base.PUNT_LOCAL, V6(base.ADDRESS))
        self.expect_drop("punt_rate")


class BetweenRouters(base.RouterTest):
    """IS-IS and link echoes count only from a router's port."""

    def runTest(self):
        self.switch.modify(entry("ingress_port", {"port": self.ports[NORTH]}, "from_router", ecmp_salt=7))
        all_iss, request, reply = 0x09_00_2B_00_00_05, 0x03_53_52_00_00_01, 0x03_53_52_00_00_02
        for group, action, params in [
            (all_iss, "punt", {"reason": base.PUNT_ISIS}),
            (request, "reflect", {"src_mac": MAC, "dst_mac": reply}),
        ]:
            match = {"dst": (group, 2**48 - 1), "from_router": (1, 1)}
            self.switch.insert(entry("my_mac", match, action, priority=2, **params))
        hello = frame(all_iss, MAC + 2, 46, b"\xfe\xfe\x03\x83" + bytes(42))
        echo = frame(request, MAC + 2, 0x9000, bytes(range(46)))
        self.send(hello, NORTH)
        self.expect_punt(base.PUNT_ISIS, hello, NORTH)
        self.check(echo, Out(NORTH, frame(reply, MAC, 0x9000, bytes(range(46)))), role=NORTH)
        for packet in (hello, echo):
            self.send(packet, WEST)
            self.expect_punt(base.PUNT_MULTICAST, packet, WEST)


class Mtu(base.RouterTest):
    def runTest(self):
        for packet, table, field in [(V4(), "mtu_ipv4", "total_length"), (V6(), "mtu_ipv6", "payload_length")]:
            length = len(bytes(packet)) - (40 if field == "payload_length" else 0)
            for port, too_big_from in [(NORTH, length), (EAST, length + 1), (EAST, length)]:
                self.check(packet, Out(EAST, packet.after_hop()))
                match = {"port": self.ports[port], field: (too_big_from, 0xFFFF)}
                self.switch.insert(entry(table, match, "too_big", priority=1, mtu=1280))
            self.check_drop(packet, "too_big")


class Reports(base.RouterTest):
    """The controller gets a dropped packet that it has asked for, within its meter. It is counted either way."""

    def runTest(self):
        index = base.DROP_REASONS.index("no_route") + 1
        report = {"port": self.switch.cpu_port, "reason": base.PUNT_DROPPED + index, "meter_index": 0}
        self.switch.insert(entry("icmp_error", {"drop": index}, "report", priority=0, **report))
        self.check_drop(V4(ttl=1), "hop_limit")
        self.check_drop(V4("10.0.0.1"), "no_route")
        self.expect_punt(base.PUNT_DROPPED + index, V4("10.0.0.1"))
        self.switch.limit("icmp_meter", 0, burst=1, rate=1)
        self.check_drop(V6("3fff::1"), "no_route")
        self.check_drop(V6("3fff::2"), "no_route")
        self.expect_punt(base.PUNT_DROPPED + index, V6("3fff::1"))
