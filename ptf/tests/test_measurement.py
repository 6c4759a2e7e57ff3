import functools
import struct
from dataclasses import replace
from itertools import product

from segscope_ptf import base
from segscope_ptf.base import EAST, Out, sid
from segscope_ptf.packets import DST4, DST6, O_FLAG, PAYLOADS, SRC4, SRC6, V4, V6, Mpls, Upper, through, udp
from segscope_ptf.switch import entry, number

SECONDS = 1_800_000_000
PUNTS = {861: base.PUNT_STAMP, 862: base.PUNT_STAMP, 50862: base.PUNT_STAMP, 863: base.PUNT_LOCAL}


def stamp(length, offset=0, t2=b""):
    data = bytes(range(1, length + 1))
    return data[:offset] + t2 + data[offset + len(t2) :]


class Tsf(base.RouterTest):
    needs = ("my_sid", "rx_clock_epoch")

    def set_time(self, fraction, elapsed=0, ntp=False):
        """The tables count NTP's fraction in 30 bits, and the packet in 32."""
        unit, scale = (1 << 30, 4) if ntp else (10**9, 1)
        self.stop_clock("rx", SECONDS, fraction, unit, elapsed)
        times = (divmod(fraction + elapsed + play, unit) for play in range(self.switch.clock_play + 1))
        self.times = {struct.pack("!II", SECONDS + carry, rest * scale) for carry, rest in times}

    def check_stamped(self, before, after, length=44, offset=16):
        """Each makes a packet of the STAMP packet that ends it. Gives T2."""
        self.send(before(stamp(length)))
        role, got = self.receive()
        t2 = got[offset - length :][:8]
        self.assertIn(t2, self.times)
        self.assertEqual((role, got), (EAST, Out(EAST, after(stamp(length, offset, t2)).after_hop()).frame()))
        return t2

    def check_insert(self, own, count, *place):
        def packet(data):
            return through(own, *[DST6] * count, payload=udp(SRC6, DST6, data), reduced=True)

        self.check_stamped(packet, lambda data: packet(data).after_segment(), *place)

    def check_encaps(self, own, kind, src, dst, *place):
        def inner(data):
            return kind(dst, udp(src, dst, data))

        def towards(*csids):
            return lambda data: V6(sid(*csids), inner(data))

        self.check_stamped(towards(*own), inner, *place)
        self.check_stamped(towards(*own, "2"), towards("2"), *place)

    def check_modes(self, ntp):
        """Insert mode and encaps mode, at both offsets, as a full SID and as a C-SID."""
        for offset, length in ((16, 44), (32, 112)):
            own = ["1", str(offset)]
            self.local_sid(own, "end_tsf", csids=2, offset=offset, ntp=ntp)
            for count in range(1, 7):
                self.check_insert(sid(*own), count, length, offset)
            self.check_encaps(own, V4, SRC4, DST4, length, offset)
            self.check_encaps(own, V6, SRC6, DST6, length, offset)


class Ptp(Tsf):
    def runTest(self):
        self.set_time(999_999_000 - self.switch.clock_play, elapsed=999)
        self.check_modes(ntp=0)


class PtpAcrossASecond(Tsf):
    def runTest(self):
        self.set_time(999_999_000, elapsed=1000)
        self.check_modes(ntp=0)


class Ntp(Tsf):
    def runTest(self):
        self.set_time(3 << 28, elapsed=1 << 29, ntp=True)
        self.check_modes(ntp=1)


class TsfCorners(Tsf):
    def runTest(self):
        def check(datagram, length=44):
            def packet(data):
                return through(sid("1", "f"), DST6, payload=datagram(data))

            return self.check_stamped(packet, lambda data: packet(data).after_segment(), length)

        def plain(data):
            return udp(SRC6, DST6, data)

        def unchecked(data):
            return Upper(17, bytes(plain(data))[:6] + bytes(2) + data)

        self.local_sid(["1", "f"], "end_tsf", csids=2, offset=16, ntp=0)
        self.check_drop(through(sid("1", "f"), DST6, payload=plain(stamp(44))), "no_clock")
        self.set_time(5)

        short = through(sid("1", "f"), DST6, payload=plain(stamp(23)))
        self.check(short, Out(EAST, short.after_segment().after_hop()))
        check(plain, 24)
        t2 = check(unchecked)

        # With this source port and this T2, the sum comes to 0, and is sent as 0xffff.
        port = int.from_bytes(bytes(udp(SRC6, DST6, stamp(44, 16, t2), sport=0))[6:8], "big")
        self.assertEqual(bytes(udp(SRC6, DST6, stamp(44, 16, t2), sport=port))[6:8], b"\xff\xff")
        cancelling = functools.cache(lambda data: udp(SRC6, DST6, data, sport=port))
        # A Tofino gives that T2 to one packet in 1024.
        self.assertTrue(any(check(cancelling) == t2 for _ in range(30_000)))


class OwnTestPackets(Tsf):
    """The controller puts 12 bytes behind the sequence number, and the switch gives the packet its time instead."""

    def runTest(self):
        self.set_time(5)
        for kind, src, dst in ((V4, SRC4, DST4), (V6, SRC6, DST6)):

            def packet(time, kind=kind, src=src, dst=dst):
                return kind(dst, udp(src, dst, stamp(44, 4, time)))

            plain = base.arriving(packet(bytes(8)))
            modes = {base.ROUTE_WITH_PTP: Out(EAST, packet(b"")).frame(), base.SEND_WITH_PTP: plain}
            # Beside both data planes, a Tofino 2 has no room for these.
            for mode, start in () if self.switch.target == "tofino2" and self.switch.has("label") else modes.items():
                self.switch.packet_out(mode, plain[:-40] + bytes(12) + plain[-40:], self.ports[EAST])
                role, got = self.receive()
                self.assertIn(got[-40:-32], self.times)
                self.assertEqual((role, got), (EAST, start[:14] + bytes(packet(got[-40:-32]))))
            self.switch.packet_out(base.ROUTE_TIMED, plain)
            self.expect(Out(EAST, packet(bytes(8))))

        self.end("1", csids=1)
        for dst, (port, reason) in product([base.ADDRESS, sid("1")], PUNTS.items()):
            self.send(V6(dst, udp(SRC6, dst, stamp(44), dport=port)))
            self.expect_punt(reason, V6(dst, udp(SRC6, dst, stamp(44), dport=port)))


class NetworkActions(Tsf):
    needs = ("label", "rx_clock_epoch")

    def runTest(self):
        def labelled(sub_stack, data, below=(16002,)):
            words = b"".join(word.to_bytes(4, "big") for word in (4 << 12 | 64, *sub_stack))
            rest = bytes(Mpls(below, V6(payload=udp(SRC6, DST6, data))))
            return base.frame(base.MAC, base.peer_mac(base.WEST), 0x8847, words + rest)

        def swapped(data):
            return Mpls((30002,), V6(payload=udp(SRC6, DST6, data)))

        if not self.switch.has_action("mna_label"):
            self.skipTest("the program has no MNA")
        self.set_time(5)
        self.label(16002, {EAST: 30002})
        self.switch.insert(entry("local_label_1", {"label": 4}, "mna_label", offset=16, ntp=0))
        # RFC 9994's format B with opcode 115: ingress to egress at the bottom of the stack, and Select.
        self.check_stamped(
            lambda data: labelled([0xE6000100], data, ()), lambda data: V6(payload=udp(SRC6, DST6, data))
        )
        self.send(labelled([0xE6000400], stamp(44)))
        role, got = self.receive()
        self.assertIn(got[-28:-20], self.times)
        self.assertEqual(
            (role, got), (EAST, Out(EAST, replace(swapped(stamp(44, 16, got[-28:-20])), top_ttl=63)).frame())
        )
        # Opcode 120, without U and with it.
        self.check(labelled([0xF0000400], stamp(44)), Out(EAST, replace(swapped(stamp(44)), top_ttl=63)))
        self.check_drop(labelled([0xF0000408], stamp(44)), "network_action")


class SetOFlag(base.RouterTest):
    needs = ("o_flag_list",)

    def runTest(self):
        source, segments = number(base.ADDRESS), {"dst": number(sid("2")), "segment_0": number(DST6)}
        self.switch.insert(
            entry("policy_ipv4", {}, "steer", 1, segment_list=7, next_hop=base.NEXT_HOP_PORT + EAST),
            entry("segment_list", {"segment_list": 7}, "encaps_srh_1", src=source, segments_left=1, **segments),
        )
        outer = V6(sid("2"), V4().after_hop(), src=base.ADDRESS, entries=(DST6,), segments_left=1)
        self.check(V4(), Out(EAST, outer, any_flow_label=True))
        self.switch.insert(entry("o_flag_list", {"segment_list": 7}, "set_o_flag", 1))
        self.check(V4(), Out(EAST, replace(outer, flags=O_FLAG), any_flow_label=True))


class OFlag(base.RouterTest):
    needs = ("o_flag_list",)

    def runTest(self):
        self.end("1", csids=1)
        for payload, first in product(PAYLOADS, [sid("1"), sid("1", "1")]):
            packet = replace(through(first, sid("2"), payload=payload), flags=O_FLAG)
            self.check(packet, Out(EAST, packet.after_segment().after_hop()))
            self.expect_punt(base.PUNT_OAM, packet)
        transit = replace(through(sid("2"), DST6), flags=O_FLAG)
        self.check(transit, Out(EAST, transit.after_hop()))

        self.check_drop(replace(packet, hop_limit=1), "hop_limit")
        self.expect_punt(base.PUNT_OAM, replace(packet, hop_limit=1))

        self.switch.limit("oam_meter", 0, burst=1, rate=1)
        self.send(packet)
        self.send(packet)
        self.expect(*[Out(EAST, packet.after_segment().after_hop())] * 2)
        self.expect_punt(base.PUNT_OAM, packet)
