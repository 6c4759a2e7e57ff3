from dataclasses import replace
from itertools import product

from segscope_ptf import base
from segscope_ptf.base import EAST, NORTH, Out, sid
from segscope_ptf.packets import DST4, DST6, O_FLAG, PAYLOADS, SRC4, SRC6, V4, V6, Upper, mcd, through, udp
from segscope_ptf.switch import entry

SECONDS = 1_800_000_000


class Midpoint(base.RouterTest):
    def runTest(self):
        nanoseconds, port = 987_654_321, {"port": self.ports[EAST]}
        self.stop_clock("tx", 0, nanoseconds)
        self.switch.insert(entry("trace_interface", port, "push_mcd", interface_id=1, shift=8))
        self.switch.insert(entry("trace_load", port, "set_load", load=13))
        self.end("1", csids=1)
        full = bytes(range(1, 37))
        for shift, payload in product(range(8, 23), PAYLOADS):
            self.switch.modify(entry("trace_interface", port, "push_mcd", interface_id=0xABC, shift=shift))
            pushed = mcd(0xABC, 13, nanoseconds >> shift & 0xFF) + full[:33]
            transit, endpoint = V6(sid("2"), payload), through(sid("1"), sid("2"), payload=payload)
            self.check(transit.as_probe(full), Out(EAST, transit.as_probe(pushed).after_hop()))
            self.check(endpoint.as_probe(full), Out(EAST, endpoint.as_probe(pushed).after_segment().after_hop()))

        # Neither an option of another length, nor a port without an ID, records anything.
        self.check(V6().as_probe(bytes(44)), Out(EAST, V6().as_probe(bytes(44)).after_hop()))
        self.route("3fff::/20", base.NEXT_HOP_PORT + NORTH)
        self.check(V6("3fff::1").as_probe(), Out(NORTH, V6("3fff::1").as_probe().after_hop()))


def stamp(length, offset=0, t2=b""):
    data = bytes(range(1, length + 1))
    return data[:offset] + t2 + data[offset + len(t2) :]


class Tsf(base.RouterTest):
    def check_modes(self, t2, ntp):
        """Insert mode and encaps mode, at both offsets, as a full SID and as a C-SID."""
        for offset, length in ((16, 44), (32, 112)):
            own = ["1", str(offset)]
            self.local_sid(own, "end_tsf", csids=2, offset=offset, ntp=ntp)
            sent, stamped = stamp(length), stamp(length, offset, t2)
            for count in range(1, 7):
                before, after = (
                    through(sid(*own), *[DST6] * count, payload=udp(SRC6, DST6, data), reduced=True)
                    for data in (sent, stamped)
                )
                self.check(before, Out(EAST, after.after_segment().after_hop()))
            for kind, src, dst in ((V4, SRC4, DST4), (V6, SRC6, DST6)):
                before, after = (kind(dst, udp(src, dst, data)) for data in (sent, stamped))
                self.check(V6(sid(*own), before), Out(EAST, after.after_hop()))
                self.check(V6(sid(*own, "2"), before), Out(EAST, V6(sid("2"), after).after_hop()))


class Ptp(Tsf):
    def runTest(self):
        self.stop_clock("rx", SECONDS, 999_999_000, elapsed=999)
        self.check_modes(SECONDS.to_bytes(4, "big") + (999_999_999).to_bytes(4, "big"), ntp=0)


class PtpAcrossASecond(Tsf):
    def runTest(self):
        self.stop_clock("rx", SECONDS, 999_999_000, elapsed=1000)
        self.check_modes((SECONDS + 1).to_bytes(4, "big") + bytes(4), ntp=0)


class Ntp(Tsf):
    def runTest(self):
        self.stop_clock("rx", SECONDS, 3 << 28, unit=1 << 30, elapsed=1 << 29)
        self.check_modes((SECONDS + 1).to_bytes(4, "big") + (1 << 30).to_bytes(4, "big"), ntp=1)


class TsfCorners(base.RouterTest):
    def runTest(self):
        def packet(datagram):
            return through(sid("1", "f"), DST6, payload=datagram)

        def check(before, after):
            self.check(packet(before), Out(EAST, packet(after).after_segment().after_hop()))

        self.local_sid(["1", "f"], "end_tsf", csids=2, offset=16, ntp=0)
        self.check_drop(packet(udp(SRC6, DST6, stamp(44))), "no_clock")
        self.stop_clock("rx", SECONDS, 5)
        t2 = SECONDS.to_bytes(4, "big") + (5).to_bytes(4, "big")

        short = udp(SRC6, DST6, stamp(23))
        check(short, short)
        check(*(udp(SRC6, DST6, data) for data in (stamp(24), stamp(24, 16, t2))))

        # A checksum of 0 stays 0, and a sum that comes to 0 is sent as 0xffff.
        datagrams = (bytes(udp(SRC6, DST6, data)) for data in (stamp(44), stamp(44, 16, t2)))
        check(*(Upper(17, datagram[:6] + bytes(2) + datagram[8:]) for datagram in datagrams))
        cancel = bytes(udp(SRC6, DST6, stamp(42, 16, t2) + bytes(2)))[6:8]
        before, after = (udp(SRC6, DST6, data + cancel) for data in (stamp(42), stamp(42, 16, t2)))
        self.assertEqual(bytes(after)[6:8], b"\xff\xff")
        check(before, after)


class OFlag(base.RouterTest):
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
